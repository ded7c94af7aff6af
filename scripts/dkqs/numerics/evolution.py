"""Time evolution conditioned on survival. Continuous time is uniformised (Jensen's method)."""

from collections.abc import Iterable
from dataclasses import dataclass, field
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike, NDArray
from scipy.special import gammaln, xlogy

from dkqs.arrays import Array
from dkqs.cautions import Caution, HasCautions
from dkqs.errors import NoQSStateError
from dkqs.numerics.chain import Chain
from dkqs.numerics.result import moments
from dkqs.summaries import html_table, number

if TYPE_CHECKING:
    import pandas as pd
    from matplotlib.axes import Axes

STEPS_AT_ONCE = 300  # on average, in continuous time; their Poisson weights are then good to 1e-13
SERIES = ("t", "survival", "survival_err", "mean_N", "mean_N_err", "m", "m_err", "R2", "R2_err")
MOST_SHOWN = 6  # times, in a notebook's table
EFFECTIVE = ("delta", "eta", "z")


def _scatter(left_out: Array) -> Array:
    """Compute the jackknife's error along the first axis. It is NaN where some estimate is not finite."""
    with np.errstate(invalid="ignore"):
        return left_out.std(axis=0) * np.sqrt(len(left_out) - 1)


@dataclass(frozen=True, eq=False)
class Evolution(HasCautions):
    """Series in time, given survival. `dkqs.evolve` returns it.

    Attributes:
        t: The times.
        N, p_N: `p_N[i, j]` is the probability of `N[j]`, given survival to `t[i]`.
        survival: The probability of not being absorbed by then.
        gamma: The probability of absorption in the next step, or its rate in continuous time. A simulation,
            or a mean over realisations, gives its mean from each time to the next.
        mean_N, m, skewness, kurtosis: The moments of N, given survival.
        means: The mean total of each state or species given survival, by its name.
        survival_err, mean_N_err, m_err, means_err: Standard errors, for a simulation.
        R2, R2_err: For a simulation from a seed, the variance of the place of what N counts, over all runs
            together. It is NaN once a run has reached the far side of the ring.
        realisations: Of a mean over them, a data frame with the series of each.
        cautions: Each `Caution` that limits what it can be trusted for.
    """

    t: NDArray
    N: NDArray
    p_N: Array
    survival: Array
    gamma: Array
    mean_N: Array
    m: Array
    skewness: Array
    kurtosis: Array
    survival_err: Array | None = None
    mean_N_err: Array | None = None
    m_err: Array | None = None
    batches: Array | None = None  # of a simulation: [batch, survival or unconditional <N>, time]
    R2: Array | None = None
    R2_err: Array | None = None
    R2_left_out: Array | None = None  # [batch that is left out, time]
    means: dict[str, Array] | None = None
    means_err: dict[str, Array] | None = None
    cautions: list[Caution] = field(default_factory=list)
    realisations: "pd.DataFrame | None" = None

    def _written(self, name: str, index: int) -> str:
        errors = getattr(self, f"{name}_err")
        return number(getattr(self, name)[index], None if errors is None else errors[index])

    def __repr__(self) -> str:
        last = ", ".join(f"{name}={self._written(name, -1)}" for name in ("survival", "mean_N"))
        return f"Evolution({len(self.t)} times up to {self.t[-1]:g}, when {last})"

    def _repr_html_(self) -> str:
        rows = [["t", "survival", "⟨N⟩", "m"]]
        for index in np.unique(np.linspace(0, len(self.t) - 1, MOST_SHOWN).round().astype(int)):
            values = [self._written(name, index) for name in ("survival", "mean_N", "m")]
            rows.append([f"{self.t[index]:g}", *values])
        title = f"{len(rows) - 1} of {len(self.t)} times; the moments are given survival"
        return html_table(title, rows, self.cautions)

    def to_frame(self) -> "pd.DataFrame":
        """The table of `columns`, with a row for each time."""
        import pandas as pd  # which is slow to import

        return pd.DataFrame(self.columns())

    def plot(self, ax: "Axes | None" = None, what: str | None = None, **style: Any) -> "Axes":
        """Draw one series against the time, with its errors, and return the axes.

        Args:
            ax: Your own axes, or None for a new figure.
            what: One of the `columns`. The default is `survival`, or `mean_N` if 99% survive to the end.
            **style: For matplotlib, such as `label` or `color`.
        """
        from dkqs.figures.results import plot_evolution  # matplotlib is slow to import

        return plot_evolution(ax, self, what, **style)

    def effective_exponents(self, ratio: float = 4.0) -> dict[str, Array]:
        """Local slopes between t/ratio and t, on logarithmic axes.

        Args:
            ratio: Of the two times; the earlier one is the nearest that there is.

        Returns:
            The arrays `t`, `delta` = -d ln(survival)/d ln t and `eta` = d ln(survival mean_N)/d ln t. In a
            decay from the full ring, the density falls as t^eta. A simulation adds `delta_err` and `eta_err`.
            From a seed it also adds `z` = 2 / (d ln R2/d ln t), and `z_err`.
        """
        earlier = np.searchsorted((self.t[1:] + self.t[:-1]) / 2, self.t / ratio)
        later = np.flatnonzero((self.t[earlier] > 0) & (earlier < np.arange(len(self.t))))
        earlier = earlier[later]

        def slopes(series: Array) -> Array:
            with np.errstate(divide="ignore", invalid="ignore"):
                return np.log(series[..., later] / series[..., earlier]) / np.log(
                    self.t[later] / self.t[earlier]
                )

        found = {
            "t": self.t[later],
            "delta": -slopes(self.survival),
            "eta": slopes(self.survival * self.mean_N),
        }
        if self.batches is not None:
            left_out = slopes(self.batches.sum(axis=0) - self.batches)
            found["delta_err"], found["eta_err"] = _scatter(left_out)
        if self.R2 is not None and self.R2_left_out is not None:
            with np.errstate(divide="ignore", invalid="ignore"):
                found["z"] = 2 / slopes(self.R2)
                found["z_err"] = _scatter(2 / slopes(self.R2_left_out))
        return found

    def columns(self) -> dict[str, Array]:
        """List its series as the columns of a table, with a row for each time.

        `activity` is the mean N over all runs, the ended ones too. The effective exponents are `delta_eff`,
        `eta_eff` and `z_eff`. A simulation's `gamma`, which is a mean, is called `gamma_to_next`.
        """
        found = {name: series for name in SERIES if (series := getattr(self, name)) is not None}
        for name, series in (self.means or {}).items():
            found[f"means.{name}"] = series
            if self.means_err:
                found[f"means.{name}_err"] = self.means_err[name]
        found["gamma" if self.batches is None else "gamma_to_next"] = self.gamma
        found |= {"skewness": self.skewness, "kurtosis": self.kurtosis}
        found["activity"] = np.where(self.survival > 0, self.survival * self.mean_N, 0.0)
        if self.batches is not None:
            totals = self.batches[:, 1]
            relative = totals.std(axis=0, ddof=1) / np.maximum(totals.mean(axis=0), np.finfo(float).tiny)
            found["activity_err"] = found["activity"] * relative / np.sqrt(len(totals))
        exponents = self.effective_exponents()
        has_exponent = np.isin(self.t, exponents.pop("t"))
        for name, values in sorted(exponents.items()):
            exponent, _, error = name.partition("_")
            column = found[f"{exponent}_eff{'_err' * bool(error)}"] = np.full(len(self.t), np.nan)
            column[has_exponent] = values + 0.0  # which leaves no -0.0
        return found


class StartingSites(NamedTuple):
    """One configuration, as a start."""

    values: NDArray


class StartingStates(NamedTuple):
    """The chance of each of a chain's states at the start. With the chance that is left it has ended."""

    p: Array


Start = StartingSites | StartingStates | ArrayLike


def as_distribution(initial: ArrayLike, largest: int) -> Array:
    """Turn one N into a distribution over N, or check a given distribution."""
    try:
        given = np.asarray(initial, dtype=float)
    except (TypeError, ValueError):
        raise ValueError(f"initial must be one N or a distribution of N, got {initial!r}") from None
    if given.ndim == 0:
        if not (0 <= given <= largest and given % 1 == 0):
            raise ValueError(f"initial N must be a whole number from 0 to {largest}, got {initial!r}")
        return np.append(np.zeros(int(given)), 1.0)
    if not (given >= 0).all() or abs(given.sum() - 1) > 1e-12:
        raise ValueError("the initial distribution must be non-negative and sum to 1")
    return given


def _on_states(chain: Chain, given: Array, L: int) -> tuple[Array, Array]:
    """Spread a distribution of N over the states. Also return those of its entries that some state has."""
    share = chain.share_of_N() * np.ones(len(chain.N))
    if given.ndim == 2 and chain.Z is not None and given.shape == (L + 1, L + 1):
        of_pair = np.zeros(given.shape)
        np.add.at(of_pair, (chain.N, chain.Z), share)
        return given[chain.N, chain.Z] * share / of_pair[chain.N, chain.Z], given[of_pair > 0]
    if given.ndim == 1 and len(given) <= L + 1:
        given = np.pad(given, (0, max(0, chain.N.max() + 1 - len(given))))
        return given[chain.N] * share, given[np.unique(chain.N)]
    raise ValueError("initial must be one N, an array over N = 0 ... L, or (pair) one over [N, Z]")


def initial_distribution(chain: Chain, initial: Start, L: int) -> Array | None:
    """Place the start on the chain's states, or return None if its cut-off is too low for that.

    It sums to less than 1 if some of the rings with the given N are absorbing.
    """
    if isinstance(initial, StartingStates):
        return initial.p.copy()
    if isinstance(initial, StartingSites):
        p = placed = chain.at_sites(initial.values)
    else:
        largest = max(L, chain.N.max())
        p, placed = _on_states(chain, as_distribution(initial, largest), largest)
    if abs(placed.sum() - 1) <= 1e-12:
        return p
    if not chain.complete and chain.N.max() < L:
        return None
    raise ValueError("the initial distribution has weight on absorbing or impossible states")


def poisson_weights(mean: float) -> Array:
    """List the chances of 0, 1, ... steps of a uniformised chain. The rest weigh under 1e-17."""
    counts = np.arange(int(mean + 9 * np.sqrt(mean)) + 20)
    return np.exp(xlogy(counts, mean) - mean - gammaln(counts + 1))


def _advanced(chain: Chain, p: Array, span: float) -> Array:
    """Advance p by one step, or by a span of continuous time, in which the steps are Poisson's."""
    if chain.rate is None:
        return chain.step(p)
    total = np.zeros(len(p))
    for weight in poisson_weights(chain.rate * span):
        total += weight * p
        p = chain.step(p)
    return total


def _stops(chain: Chain, times: NDArray) -> NDArray:
    """List the times at which p is normalised and checked, so often that it cannot underflow."""
    if chain.rate is None:
        return np.arange(times[-1] + 1)
    return np.union1d(times, np.arange(0, times[-1], STEPS_AT_ONCE / chain.rate))


def evolve_chain(chain: Chain, initial: Start, L: int, times: NDArray) -> Evolution:
    """Evolve a start on L sites, given survival, through times that rise from 0."""
    if not len(chain.N):
        raise ValueError("nothing can evolve: every configuration is absorbing")
    p = initial_distribution(chain, initial, L)
    stops = _stops(chain, times)
    absorption = np.exp(chain.log_absorption) * (chain.rate or 1)
    history = []
    gamma = []
    survival = []
    observables = chain.observables()
    means = []
    surviving = 1.0
    for t, span, is_wanted in zip(stops, np.diff(stops, prepend=0), np.isin(stops, times), strict=True):
        if p is not None:
            p = _advanced(chain, p, span) if span else p
            if not p.any():
                raise NoQSStateError(f"nothing survives step {t}")
            surviving *= p.sum()
            p /= p.sum()
        if p is None or chain.truncation(p) > chain.max_truncation:
            return evolve_chain(chain.enlarged(p), initial, L, times)
        if is_wanted:
            N, p_N, _ = chain.marginal(p)
            history.append(p_N)
            gamma.append(absorption @ p)
            survival.append(surviving)
            means.append([p @ values for values in observables.values()])
    series = moment_series(N, history)
    series["means"] = dict(zip(observables, np.transpose(means), strict=True)) or None
    return Evolution(times, N, np.array(history), np.array(survival), np.array(gamma), **series)


def mean_gamma(survival: Array, times: NDArray) -> Array:
    """Average gamma from each time to the next: a rate if the times are real, and else a chance in a step."""
    lost = 1 - survival[1:] / survival[:-1]
    spans = np.diff(times)
    if times.dtype.kind == "f":
        return np.append(-np.log1p(-lost) / spans, np.nan)
    return np.append(1 - (1 - lost) ** (1 / spans), np.nan)


def moment_series(N: NDArray, history: Iterable[Array]) -> dict[str, Any]:
    """Compute each moment of N over a history of distributions."""
    shapes = [moments(N, p_N) for p_N in history]
    return {name: np.array([shape[name] for shape in shapes]) for name in shapes[0]}
