"""The interface of version 0.1, in which every point was one of the Domany-Kinzel rule, on top of today's."""

from collections.abc import Callable, Iterator, Mapping, MutableMapping
from dataclasses import dataclass, replace
from functools import partial
from pathlib import Path
from types import ModuleType
from typing import Any

from pydantic import create_model

from dkqs import api
from dkqs.files import whole_file
from dkqs.models import model, registry
from dkqs.models.exact.automaton import AutomatonChain
from dkqs.models.pair import nodes as pair_nodes
from dkqs.models.pair.chain import PairChain
from dkqs.models.population import nodes as site_nodes
from dkqs.models.population.chain import PopulationChain
from dkqs.models.population.laws import TwoParents
from dkqs.numerics import result
from dkqs.numerics.chain import Chain, Solution
from dkqs.rules import domany_kinzel
from dkqs.rules.processes import Automaton
from dkqs.rules.rule import Rule
from dkqs.rules.shipped import as_rule
from dkqs.settings import Settings

SOLVER_OPTIONS = ("method", "a", "tol", "max_steps")


class SiteChain(PopulationChain):
    def __init__(self, L: int, p1: float, p2: float, cutoff: int | None = None) -> None:
        super().__init__(TwoParents(L, p1, p2), cutoff)


class ExactChain(AutomatonChain):
    def __init__(self, L: int, p1: float, p2: float) -> None:
        super().__init__(Automaton((0.0, p1, p1, p2)), L)


def check_point(model: str, L: int, p1: float, p2: float, method: str) -> None:
    api.checked_point(model, L, (p1, p2), None, None, {"method": method})


check_site_size = partial(check_point, "site", method="direct")
check_exact_size = partial(check_point, "exact", method="auto")
check_simulation_size = partial(check_point, "simulation", method="auto")


def summarise(model: str, L: int, p1: float, p2: float, solution: Solution) -> result.Result:
    return replace(result.summarise(solution, L), model=model, p1=p1, p2=p2)


def save(figure: Any, folder: Path, name: str) -> None:
    with whole_file(folder / f"{name}.pdf") as partial_pdf:
        figure.savefig(partial_pdf, format="pdf", metadata={"CreationDate": None})
    figure.set_layout_engine("none")  # it is done, and is the slowest part
    with whole_file(folder / f"{name}.png") as partial_png:
        figure.savefig(partial_png, format="png", dpi=150)


def cost(point: model.Point) -> model.Cost:
    return point.model.cost(point)


@dataclass(frozen=True)
class OldModel:
    module: Any  # has `check_size(L, p1, p2)`
    chain: Callable[..., Chain] | None = None
    sample: Callable[..., result.Result] | None = None  # in place of a chain
    nodes: Any = None  # solves large rings
    options: tuple[str, ...] = SOLVER_OPTIONS
    critical_p1: Callable[[float], float] | None = None
    density: Callable[[float, float], float] | None = None
    takes_gamma: bool = False

    def solver(self, L: int, p1: float, p2: float, method: str) -> ModuleType:
        if method == "auto" and self.nodes and self.nodes.applies(L, p1, p2):
            return self.nodes
        return self.module


class _Adapter(model.Model):
    """A model that a program has added to MODELS."""

    def __init__(self, name: str, entry: OldModel) -> None:
        self.name = name
        self.entry = entry
        fields: dict[str, Any] = {
            key: (one.annotation, one) for key, one in registry.Options.model_fields.items()
        }
        self.options = create_model("Options", __base__=Settings, **fields)

    def check(self, point: model.Point) -> None:
        if point.rule != as_rule(None):
            raise ValueError(f"the model {self.name!r} solves only the rule domany_kinzel")
        self.entry.module.check_size(point.L, *point.values)

    def critical_value(self, rule: Rule, name: str, others: Mapping[str, float]) -> float | None:
        if self.entry.critical_p1 and name == "p1":
            return self.entry.critical_p1(others["p2"])
        return None

    def chain(self, point: model.Point) -> Chain:
        if self.entry.chain is None:
            return super().chain(point)
        extras = {"overflow": point.options.overflow, "gamma": None} if self.entry.takes_gamma else {}
        return self.entry.chain(point.L, *point.values, **extras)

    def solve(self, point: model.Point, table: model.SharedTable | None = None) -> result.Result:
        if self.entry.sample:
            return self.entry.sample(point.L, *point.values, point.options)
        return super().solve(point)


def _solver(name: str, method: str, **functions: Any) -> ModuleType:
    module = ModuleType(name)
    vars(module).update(check_size=partial(check_point, name, method=method), **functions)
    return module


def _site_on_nodes(L: int, p1: float, p2: float) -> bool:
    return TwoParents(L, p1, p2).first_cutoff > site_nodes.MAX_LITERAL_STATES


def _simulate(L: int, p1: float, p2: float, options: Any) -> result.Result:
    return api.solve("simulation", L, p1, p2, steps=options.steps, seed=options.seed)


def _entry_of_newer(name: str) -> OldModel:
    """A model that version 0.1 did not have, in the form of that version."""
    own_options = tuple(registry.MODELS[name].options.model_fields)

    def sample(L: int, p1: float, p2: float, options: Any) -> result.Result:
        given = options.model_dump(include=set(own_options), exclude_unset=True)
        return api.solve(name, L, p1, p2, **given)

    return OldModel(_solver(name, "auto"), sample=sample, options=own_options)


class _Models(MutableMapping):
    """The old registry. It finds a newer model by name, but lists none: old loops expect p(N) of each."""

    def __init__(self, entries: dict[str, OldModel]) -> None:
        self.entries = entries

    def __getitem__(self, name: str) -> OldModel:
        if name in self.entries:
            return self.entries[name]
        return _entry_of_newer(name)

    def __setitem__(self, name: str, entry: OldModel) -> None:
        self.entries[name] = entry
        registry.MODELS[name] = _Adapter(name, entry)

    def __delitem__(self, name: str) -> None:
        del registry.MODELS[name]
        self.entries.pop(name, None)

    def __iter__(self) -> Iterator[str]:
        return iter(self.entries)

    def __len__(self) -> int:
        return len(self.entries)


MODELS = _Models(
    {
        "site": OldModel(
            _solver("site", "direct"),
            SiteChain,
            nodes=_solver("site", "auto", applies=_site_on_nodes),
            critical_p1=domany_kinzel.site_critical_p1,
            density=domany_kinzel.site_density,
        ),
        "pair": OldModel(
            _solver("pair", "direct"),
            PairChain,
            nodes=pair_nodes,
            options=(*SOLVER_OPTIONS, "overflow"),
            critical_p1=domany_kinzel.pair_critical_p1,
            density=domany_kinzel.pair_density,
            takes_gamma=True,
        ),
        "exact": OldModel(_solver("exact", "auto"), ExactChain),
        "simulation": OldModel(_solver("simulation", "auto"), sample=_simulate, options=("steps", "seed")),
    }
)


def get_model(name: str) -> OldModel:
    registry.get_model(name)  # which names the choices
    return MODELS[name]


def fits_a_strip(process: object) -> bool:
    """Whether the model `mps` takes the process, by what absorbs and what N counts."""
    return getattr(process, "fits_a_strip", False)
