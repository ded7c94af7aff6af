"""What a model declares, and the point that it is asked to solve."""

from collections.abc import Mapping
from functools import lru_cache
from typing import Any, NamedTuple

from numpy.typing import ArrayLike, NDArray

from dkqs.checkpoints import name_of
from dkqs.errors import NoQSStateError
from dkqs.models.starts import start_of_chain
from dkqs.numerics.chain import Chain
from dkqs.numerics.evolution import Evolution, StartingSites, evolve_chain
from dkqs.numerics.options import SolverOptions
from dkqs.numerics.result import Result, summarise
from dkqs.numerics.solvers import solve_chain
from dkqs.rules.process import Process
from dkqs.rules.rule import Rule
from dkqs.rules.spaces import RING, Space, on_lattice
from dkqs.settings import Settings

SharedTable = dict[str, NDArray]


class Point(NamedTuple):
    """All that defines a result, apart from the model's revision."""

    model: "Model"
    rule: Rule
    L: int
    values: tuple[float, ...]  # of the rule's parameters, in their order
    options: Any  # an instance of the model's `options`
    space: Space = RING
    realisations: int = 1  # over which it is the mean; a family of graphs may have its own number
    realisation: int = 0  # of what is drawn; or the first of those

    @property
    def sites(self) -> int:
        """The number of sites, or a population's scale."""
        return self.space.sites(self.L)

    @property
    def parameters(self) -> dict[str, float]:
        return dict(zip(self.rule.parameters, self.values, strict=True))

    @property
    def process(self) -> Process:
        return self.rule.endless_or_not(self.values, self.space, self.realisation)

    def name_with(self, *more: object) -> str:
        """Name a folder after these values, and all of the point but L and the options."""
        later = [self.realisation] if self.realisation else []
        content = name_of(self.rule.identity, self.space, self.values, *more, *later)
        return f"{self.model.name}_r{self.model.revision}_{content}"

    def __str__(self) -> str:
        values = [f"{name} = {value:.12g}" for name, value in self.parameters.items()]
        values += [f"realisation {self.realisation}"] * bool(self.realisation)
        return ", ".join([f"L = {self.L}{on_lattice(self.space)}", *values])


class Cost(NamedTuple):
    """What a solve takes, roughly. `benchmarks/resources.py` checks the models' formulas."""

    seconds: float  # on one thread
    megabytes: float  # beyond Python and the compiler
    most_threads: int = 1
    most_jobs: int = 0  # that can share it at a time, through its checkpoints
    most_seconds: float = 0  # if `seconds` is only a guess, and this is a bound
    has_fixed_parts: bool = False  # whether it is one piece of `most_jobs` like parts


class Corrections(NamedTuple):
    """What is known of a model's corrections to scaling; the analyses fit the rest."""

    omega: float | None = None
    with_logarithm: bool = False  # whether L^-omega ln L comes with L^-omega
    crossing_shift: float | None = None  # the power of 1/L with which crossings approach the critical point
    asymptotic_from: int = 0  # smaller rings give only effective values
    are_regular: bool = False  # whether exact values on successive small rings can be extrapolated

    def in_dimension(self, dimension: int) -> "Corrections":
        """The powers are known for the number of sites, L^dimension. Only rings have many small sizes."""
        if dimension == 1:
            return self
        return self._replace(
            omega=self.omega and self.omega * dimension,
            crossing_shift=self.crossing_shift and self.crossing_shift * dimension,
            are_regular=False,
        )


# A correction L^-1/2 to m, over a slope L^1/2, shifts a crossing by 1/L.
MEAN_FIELD = Corrections(omega=0.5, with_logarithm=True, crossing_shift=1)
MOMENTS = ("mean_N", "rho", "m", "chi", "skewness", "kurtosis")


class Model:
    """A level at which rules are solved. A subclass needs only `name`, and `chain` or `solve`.

    Attributes:
        name: What configs and commands call it.
        summary: What it solves, in a few words for the report.
        revision: Of its numerics. Raise it when results change; stored solves are then made again.
        upgrade: What the last revision corrects, in a few words for the user whose solves are made again.
        options: The settings that affect its results.
        observables: The scalars that analyses may fit.
        is_mean_field: Whether it leaves out correlations, and so has the exponents of mean-field theory.
        has_noise: Whether the errors of its results are statistical.
        precision_is_of: What `precision` bounds: the relative error of `mean_N`, or the error of `log_tau`.
        shares_sizes: Whether a size goes on from the one before, so that a point's sizes belong in one job.
    """

    name: str
    summary = "a level of description"
    revision = 1
    upgrade = ""
    options: type[Settings] = SolverOptions
    observables: tuple[str, ...] = (*MOMENTS, "tau", "log_tau", "tau_R")
    is_mean_field = False
    has_noise = False
    precision_is_of = "mean_N"
    shares_sizes = False

    def check(self, point: Point) -> None:
        """Raise ValueError, quickly and without allocating, if the point is past the model's limits.

        Which processes and spaces it takes at all is said in `scope.py`.
        """

    def check_in_time(self, point: Point) -> None:
        """Check a point for `evolve`. Sites need no QS state for that, but a population's cut-off does."""
        try:
            self.check(point)
        except NoQSStateError:
            if self.is_mean_field or not point.rule.is_lattice:
                raise

    def still_holds(self, point: Point, revision: int) -> bool:
        """Whether a result of that earlier revision is right, so that it need not be solved again."""
        return False

    def cost(self, point: Point) -> Cost:
        """The time and memory to ask of a cluster. By default each point gets a job of its own."""
        return Cost(60, 1000)

    def cost_in_time(self, point: Point, initial: Any, times: NDArray, runs: int) -> Cost:
        """The same for `evolve`."""
        return self.cost(point)

    def corrections(self, rule: Rule) -> Corrections:
        """What is known of the corrections to scaling for this rule."""
        return Corrections()

    def critical_value(self, rule: Rule, name: str, others: Mapping[str, float]) -> float | None:
        """The parameter's value on the model's critical line, where that is known in closed form."""
        return None

    def shared_table(self, point: Point) -> str | None:
        """The path under results/ of any table that the workflow makes once for many points."""
        return None

    def checkpoint_name(self, point: Point) -> str | None:
        """The folder of its checkpoints, if it has any. Points that go on from each other share it."""
        return None

    def chain(self, point: Point) -> Chain:
        """The point as a Markov chain."""
        raise ValueError(f"the model {self.name!r} has no distribution to evolve; use 'exact'")

    def solve(self, point: Point, table: SharedTable | None = None) -> Result:
        """The QS state. `table` is the content of `shared_table`, if the caller has it."""
        return summarise(solve_chain(self.chain(point), point.options), point.sites)

    def evolve(self, point: Point, initial: ArrayLike, times: NDArray, runs: int) -> Evolution:
        """The start `initial` at these times. Only a simulation needs the number of `runs`."""
        start: StartingSites | ArrayLike = initial
        if point.rule.is_lattice:
            start = start_of_chain(initial, point.sites)
        return evolve_chain(self.chain(point), start, point.sites, times)

    def own_options(self, given: Mapping[str, Any]) -> Any:
        """Pick the given options that affect this model, with its defaults for the rest."""
        own = {name: given[name] for name in self.options.model_fields if name in given}
        return _interned(self.options(**own))

    def stored_options(self, options: Any) -> dict[str, Any]:
        """List the options that identify a result, as a table has them."""
        return dict(options)

    def options_of_row(self, row: Mapping[str, Any]) -> Any:
        """Read the options from a table's row, which may have results under the names of other options."""
        return self.own_options(row)

    def __repr__(self) -> str:
        return f"<the model {self.name!r}>"


@lru_cache(maxsize=4096)
def _interned(options: Settings) -> Settings:
    """Equal options become one object, which makes a million points quick to compare."""
    return options
