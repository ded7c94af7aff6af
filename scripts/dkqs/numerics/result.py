"""A solved point, and the moments that describe it."""

import math
from dataclasses import dataclass, field, fields
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import ArrayLike, NDArray
from scipy.interpolate import make_interp_spline

from dkqs import typeset
from dkqs.arrays import Array
from dkqs.cautions import Caution, HasCautions, codes_of
from dkqs.numerics.chain import Solution
from dkqs.numerics.joint import Joint
from dkqs.summaries import html_table, number

if TYPE_CHECKING:
    import pandas as pd
    from matplotlib.axes import Axes

BY_NAME = ("means.", "covariance.", "ends.")  # how their columns begin; no parameter's name has a dot
MOST_STATES = 5  # of a matrix, in a notebook's table
LONG_LIFETIME = "no absorption was seen, so tau has only a lower bound; the model 'splitting' gives it"


def moments(N: NDArray, p: Array) -> dict[str, float]:
    """Compute the mean, m = <N^2>/<N>^2, skewness and excess kurtosis; those two need a spread."""
    mean = float(p @ N)
    second, third, fourth = (float(p @ (N - mean) ** order) for order in (2, 3, 4))
    found = {"mean_N": mean, "m": math.nan, "skewness": math.nan, "kurtosis": math.nan}
    if mean:
        found["m"] = 1 + second / mean / mean
    if second**2 > 0 and np.ptp(N[p != 0]) > 0:
        found["skewness"] = third / second**1.5
        found["kurtosis"] = fourth / second**2 - 3
    return found


@dataclass(frozen=True, eq=False)
class Result(HasCautions):
    """The QS state at one point. `dkqs.solve` returns it; results/README.md defines its scalars.

    Attributes:
        mean_N, rho, m, skewness, kurtosis: The moments of N.
        alpha, gamma, tau, log_tau, tau_R: The survival and relaxation.
        mean_steps: In discrete time, the mean number of steps to the end, 1/gamma. It is about tau + 1/2.
        N, p_N, dN: `p_N[i]` is the weight of the `dN[i]` integers that `N[i]` stands for. `dN` is 1 unless
            N is on nodes.
        p_NZ: The joint distribution [N, Z] of an exact ring of 0 and 1, or of a pair model on all its states.
        profile: For `mps`, which has no distribution of N, the density at each site of the strip. On a graph,
            each node's chance of being active.
        profiles, profiles_err: There too, the chance of each state at each site or node, by the state's name.
        nodes, degrees: On a graph, the names and the degrees of the nodes, in the order of `profile`.
        attributes: The value of each attribute at each site, in that order too. A lattice whose sites differ
            has a `profile`, and its sites are in the order of a flattened array.
        realisations: Of a mean over them, a data frame with the values of each. The mean's `log_tau` is that
            of the logarithms, so its `tau` is the typical lifetime. Its profiles are those of the first.
        route: Of `splitting`, a data frame of the typical way to the likeliest end: the time `t` before it,
            which is negative, `mean_N`, and the means as `means.S`.
        route_profile, route_snapshots: At each of those times, a graph's profile, or a plane's states.
        graph: What was read of the graph, in sentences.
        sites, chi: The number of sites, or a population's scale; and Var N / <N>.
        means: The mean total of each state or species, by its name. A simulation also has `means_err`,
            `chi_err`, `covariance_err` and `ends_err`.
        joint, covariance: Of several species, their `Joint` distribution, and the covariances by two names.
        period: The period with which several species relax.
        by_phase: With seasons, a data frame through one period: the time `t`, `mean_N`, the means as
            `means.S`, and the rate of extinction `gamma`. The other values are averages over the period.
        distribution: Of a `matrix`, the chance of each state, as a pandas Series.
        ends: The share of each way to end, by its name, such as `all S`, `no I` or `mixed` on sites.
        snapshot: In the plane, the states of one configuration of the QS state, or of a part of it.
        rule, parameters: What was solved. For the Domany-Kinzel rule, `p1` and `p2` repeat the parameters.
        cautions: Each `Caution` that limits what it can be trusted for.
    """

    model: str
    L: int
    p1: float | None
    p2: float | None
    mean_N: float
    rho: float
    m: float
    skewness: float
    kurtosis: float
    alpha: float
    gamma: float
    tau: float
    log_tau: float
    tau_R: float
    residual: float
    steps: int
    N: NDArray
    p_N: Array
    dN: Array
    discretisation_error: float = 0.0
    mean_Z: float | None = None
    p_NZ: Array | None = None
    # Simulation only.
    mean_N_err: float | None = None
    rho_err: float | None = None
    m_err: float | None = None
    skewness_err: float | None = None
    kurtosis_err: float | None = None
    mean_Z_err: float | None = None
    log_tau_err: float | None = None
    p_N_err: Array | None = None
    absorptions: int | None = None
    log_tau_lower_bound: float | None = None
    relaxed: bool | None = None
    rule: str | None = None
    parameters: dict[str, float] | None = None
    # Strips only; they also have the errors of mean_N, rho, m and log_tau.
    tau_R_err: float | None = None
    profile: Array | None = None
    profile_err: Array | None = None
    states_kept: int | None = None
    means: dict[str, float] | None = None
    means_err: dict[str, float] | None = None
    sites: int | None = None
    chi: float | None = None
    chi_err: float | None = None
    snapshot: NDArray | None = None
    nodes: list[str] | None = None
    degrees: NDArray | None = None
    graph: str | None = None
    # Species only.
    joint: Joint | None = None
    covariance: dict[tuple[str, str], float] | None = None
    covariance_err: dict[tuple[str, str], float] | None = None
    ends: dict[str, float] | None = None
    ends_err: dict[str, float] | None = None
    period: float | None = None
    cautions: list[Caution] = field(default_factory=list)
    profiles: dict[str, Array] | None = None
    profiles_err: dict[str, Array] | None = None
    mean_steps: float | None = None
    by_phase: "pd.DataFrame | None" = None
    distribution: "pd.Series | None" = None
    attributes: dict[str, Array] | None = None
    realisations: "pd.DataFrame | None" = None
    route: "pd.DataFrame | None" = None
    route_profile: Array | None = None
    route_snapshots: NDArray | None = None

    def _point(self) -> str:
        parameters = "".join(f", {name}={value:g}" for name, value in (self.parameters or {}).items())
        sites = f" ({self.sites} sites)" if self.sites not in (None, self.L) else ""
        return f"{self.model}, {self.rule}, L={self.L}{sites}{parameters}"

    def _written(self, *names: str) -> dict[str, str]:
        """Write those of these values that the model gives, each to the digits that its error allows."""
        values: dict[str, Any] = self.scalars() | self.columns_of_means()
        values["tau_err"] = self.tau * (self.log_tau_err or 0)
        if self.distribution is not None:  # of a matrix, whose N only numbers the states
            values |= dict.fromkeys(("mean_N", "rho", "m"), math.nan)
        return {
            name: number(values[name], values.get(f"{name}_err"), self.discretisation_error)
            for name in names
            if math.isfinite(values.get(name, math.nan))
        }

    def __repr__(self) -> str:
        found = ", ".join(map("=".join, self._written("rho", "m", "log_tau", "tau_R").items()))
        advice = self.advice and f"; {self.advice}"
        return f"Result({self._point()}: {found}{advice})"

    def _repr_html_(self) -> str:
        names = ["mean_N", "rho", "m", "tau", "log_tau", "log_tau_lower_bound", "tau_R", "period"]
        if len(self.means or ()) > 2 or len(self.covariance or ()) > 1:
            names += [f"means.{name}" for name in self.means or ()]
        if len(self.ends or ()) > 1:
            names += [f"ends.{name}" for name in self.ends or ()]
        rows = [(typeset.plain(name), text) for name, text in self._written(*names).items()]
        if self.distribution is not None:
            likeliest = self.distribution.nlargest(MOST_STATES)
            rows += [(f"chance of {state}", number(chance)) for state, chance in likeliest.items()]
        return html_table(self._point(), rows, [self.advice, *self.cautions])

    def to_frame(self) -> "pd.DataFrame":
        """One row with the point, the scalars and their errors, so that `pandas.concat` makes a table.

        A parameter with the name of a result has `parameter_` in front.
        """
        import pandas as pd  # which is slow to import

        found = {name: value for name, value in self.scalars().items() if name not in ("p1", "p2")}
        found |= self.columns_of_means() | {"cautions": codes_of(self.cautions)}
        point = {name: found.pop(name, None) for name in ("model", "rule", "L")}
        for name, value in (self.parameters or {}).items():
            point[f"parameter_{name}" if name in found or name in point else name] = value
        return pd.DataFrame([point | found])

    def plot(self, ax: "Axes | None" = None, what: str | None = None, **style: Any) -> "Axes":
        """Draw it in one panel, and return the axes.

        Args:
            ax: Your own axes, or None for a new figure.
            what: The `distribution` of N, the `profile`, a `snapshot` or the `route`. The default is the
                first of these that the result has.
            **style: For matplotlib, such as `label` or `color`.
        """
        from dkqs.figures.results import plot_result  # matplotlib is slow to import

        return plot_result(ax, self, what, **style)

    @property
    def advice(self) -> str:
        """A sentence on how to get the lifetime, if a simulation has only bounded it."""
        return LONG_LIFETIME if math.isnan(self.log_tau) else ""

    def probability(self, N: ArrayLike) -> Array:
        """The distribution at any integers, also where the solve was on nodes.

        Args:
            N: Whole numbers.

        Returns:
            p(N), which is 0 beyond the states that were kept and where it underflows.
        """
        wanted = np.asarray(N, dtype=float)
        if not len(self.N):
            raise ValueError(f"the model {self.model!r} gives no distribution of N")
        if (wanted % 1 != 0).any():
            raise ValueError("N must be whole numbers")
        density = self.p_N / self.dN
        if (self.dN == 1).all():
            return np.interp(wanted, self.N, density, left=0, right=0)
        # Where the nodes from the two ends overlap, two can nearly coincide.
        known = (self.p_N > 1e-300) & (np.diff(self.N, prepend=0) > 0.1)
        nodes = self.N[known]
        inside = (wanted > nodes[0] - 0.5) & (wanted < nodes[-1] + 0.5)
        spline = make_interp_spline(nodes, np.log(density[known]), k=7)
        return np.where(inside, np.exp(spline(np.where(inside, wanted, nodes[0]))), 0.0)

    def scalars(self) -> dict[str, str | int | float]:
        """The fields that are single numbers or words, by name."""
        values = {one.name: getattr(self, one.name) for one in fields(self)}
        return {name: value for name, value in values.items() if isinstance(value, str | int | float)}

    def columns_of_means(self) -> dict[str, float]:
        """Flatten `means`, `covariance` and `ends` to columns, such as `means.S_err` and `covariance.I.S`."""
        columns = {}
        for kind in ("means", "covariance", "ends"):
            errors = getattr(self, f"{kind}_err")
            for key, value in (getattr(self, kind) or {}).items():
                names = [key] if isinstance(key, str) else list(key)
                if names == sorted(names):
                    column = ".".join([kind, *names])
                    columns[column] = value
                    if errors:
                        columns[f"{column}_err"] = errors[key]
        return columns


def _log_lifetime(solution: Solution) -> float:
    gamma = math.exp(solution.log_gamma)
    if solution.continuous_time or gamma < 1e-17:  # below that, -ln(1 - gamma) is gamma to rounding
        return -solution.log_gamma
    if gamma < 0.5:
        return -math.log(-math.log1p(-gamma))
    return -math.log(-math.log(solution.alpha))


def summarise(solution: Solution, L: int) -> Result:
    """Make the result of a solution on L sites.

    The caller adds the model, the rule, the parameters, and its own L if that is a side.
    """
    p = solution.p
    N, p_N, dN = solution.marginal
    log_tau = _log_lifetime(solution)
    with np.errstate(over="ignore"):
        tau = float(np.exp(log_tau))
    p_NZ = None
    if solution.Z is not None and solution.Z.dtype.kind == "i":
        p_NZ = np.zeros((L + 1, L + 1))
        np.add.at(p_NZ, (solution.N, solution.Z), p)
    shape = moments(solution.N, p)
    return Result(
        model="",
        L=L,
        p1=None,
        p2=None,
        mean_N=shape["mean_N"],
        rho=shape["mean_N"] / L,
        m=shape["m"],
        skewness=shape["skewness"],
        kurtosis=shape["kurtosis"],
        alpha=solution.alpha,
        gamma=math.exp(solution.log_gamma),
        tau=tau,
        log_tau=log_tau,
        tau_R=solution.tau_R,
        residual=solution.residual,
        steps=solution.steps,
        N=N,
        p_N=p_N,
        dN=dN,
        mean_Z=None if solution.Z is None else float(p @ solution.Z),
        means=solution.means or None,
        p_NZ=p_NZ,
        ends=solution.ends,
    )
