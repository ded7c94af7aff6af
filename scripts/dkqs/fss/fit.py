"""The result of every fit, and the helpers that build it."""

import json
from collections.abc import Callable
from dataclasses import dataclass, field, replace
from itertools import starmap, zip_longest
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np
import pandas as pd

from dkqs.arrays import Array
from dkqs.cautions import Caution, as_plain_data, issues_cautions, restored
from dkqs.cautions.caution import Arguments, Outcome
from dkqs.numerics.faults import in_our_words
from dkqs.reading.account import Account, column_names
from dkqs.summaries import html_table, number
from dkqs.typeset import plain, span

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

RESAMPLES = 200  # which leaves an error uncertain by less than a tenth of itself
FRAMES = ("data", "points", "drift", "runs", "nodes")
ASSUMED = "assumed"  # among the choices, what the numbers take for granted
NAMES = "names"  # and what p and y are called
CODES = "cautions.code"  # a column of a stored fit; the dot keeps it apart from any parameter


class UnsupportedFit(ValueError):
    """The data cannot support the fit; the message says what to add."""


def as_a_fit(function: Callable[Arguments, Outcome]) -> Callable[Arguments, Outcome]:
    """Decorate a public fit: it issues its cautions, and a failure of NumPy becomes an UnsupportedFit."""
    return issues_cautions(in_our_words("the fit", UnsupportedFit)(function))


class Estimate(NamedTuple):
    """A value with one standard error."""

    value: float
    error: float


UNKNOWN = Estimate(np.nan, np.nan)


@dataclass(frozen=True, eq=False)
class Fit:
    """The result of a fit. Each estimate and choice is also an attribute, as `fit.p_c` and `fit.p_c_err`.

    Attributes:
        estimates: The value and error of each quantity.
        quality: chi^2 per degree of freedom for noisy data, and the RMS residual for exact data.
        sizes: Those that were used.
        note, cautions: All remarks as one text, and a `Caution` for each that casts doubt on the numbers.
        read: What was read, and how.
        data, points, drift: The tables that `figure` draws.
        runs: For `locate`, the effective exponents of its large runs, by quantity, p and t.
        nodes: For `locate` on a graph, each node's name, degree and chance of being active at the peak.
    """

    estimates: dict[str, Estimate]
    quality: float
    sizes: list[float]
    data: pd.DataFrame  # L, y, and p and dy if there are any
    points: pd.DataFrame  # L, x, scaled, fitted, residual, used: the data in the form that was fitted
    drift: pd.DataFrame  # quantity, smallest_L, value, error
    labels: tuple[str, ...]  # of x, of scaled and of the raw y
    note: str = ""
    choices: dict[str, Any] = field(default_factory=dict)
    cautions: list[Caution] = field(default_factory=list)  # with which `note` begins
    read: Account = field(default_factory=list)
    covariance_rows: list[list[float]] = field(default_factory=list)
    runs: pd.DataFrame = field(default_factory=pd.DataFrame)
    nodes: pd.DataFrame = field(default_factory=pd.DataFrame)

    @property
    def covariance(self) -> pd.DataFrame:
        """The covariance of a collapse's estimates, systematic errors included; empty for other fits."""
        names = list(self.estimates) if self.covariance_rows else []
        return pd.DataFrame(self.covariance_rows, names, names)

    def cautioned(self, *cautions: Caution) -> "Fit":
        """A copy with these cautions added."""
        note = "; ".join(filter(None, [*cautions, self.note]))
        return replace(self, note=note, cautions=[*cautions, *self.cautions])

    @property
    def names(self) -> dict[str, str]:
        """What `p` and `y` are called: as `named` has set it, or else as in the table that was read."""
        return {"p": "p", "y": "y"} | column_names(self.read) | self.choices.get(NAMES, {})

    def named(self, **names: str) -> "Fit":
        """A copy whose figures use these names for `p` and `y`, as in `fit.named(p="T", y="chi")`."""
        return replace(self, choices=self.choices | {NAMES: self.choices.get(NAMES, {}) | names})

    def details(self) -> dict[str, Any]:
        """Return the account of the input, the choices and the cautions as plain data."""
        details = dict(self.choices)
        if self.covariance_rows:
            details["covariance"] = self.covariance.to_dict()
        return {**details, "read": self.read, **as_plain_data(self.cautions)}

    def __setstate__(self, state: dict[str, Any]) -> None:
        """Unpickle a fit. One of an earlier release gets the defaults of the fields that it lacks."""
        cautions = [restored(text, getattr(text, "code", "")) for text in state.get("cautions", [])]
        vars(self).update(vars(Fit(**state | {"cautions": cautions})))

    def __getattr__(self, name: str) -> Any:
        is_built = "covariance_rows" in vars(self)  # not yet so while it is unpickled
        if is_built:
            values = self.summary()
            if name in values:
                return values[name]
        raise AttributeError(name)

    def __dir__(self) -> list[str]:
        return sorted({*super().__dir__(), *self.summary()})

    def __repr__(self) -> str:
        text = ", ".join(f"{name}={number(*estimate)}" for name, estimate in self.estimates.items())
        if assumed := self.choices.get(ASSUMED):
            text += f"; assuming {assumed}"
        if self.cautions:
            text += "; see .cautions"
        return f"Fit({text})"

    def _repr_html_(self) -> str:
        rows = [(plain(name), number(*estimate)) for name, estimate in self.estimates.items()]
        title = self.choices.get("method") or f"a fit to L = {span(self.sizes)}"
        assumed = self.choices.get(ASSUMED)
        remarks = [self.choices.get("universality", ""), assumed and f"assuming {assumed}", self.note]
        return html_table(title, rows, remarks)

    def to_frame(self) -> pd.DataFrame:
        """The estimates as a table, with a row for each quantity and the columns `value` and `error`."""
        quantities = pd.Index(self.estimates, name="quantity")
        return pd.DataFrame(list(self.estimates.values()), quantities, ["value", "error"])

    def summary(self) -> dict[str, Any]:
        """Everything but the tables, as plain data under the names of the attributes."""
        numbers: dict[str, float] = {}
        for name, (value, error) in self.estimates.items():
            numbers |= {name: float(value), f"{name}_err": float(error)}
        return {**numbers, "quality": self.quality, "sizes": self.sizes, **self.details(), "note": self.note}

    def to_record(self) -> dict[str, Any]:
        """One row of a table: the frames' columns as lists, and the rest as JSON."""
        rest = {name: value for name, value in vars(self).items() if name not in FRAMES}
        record: dict[str, Any] = {"fit": json.dumps(rest), CODES: [one.code for one in self.cautions]}
        for name in FRAMES:
            for key, column in getattr(self, name).items():
                record[f"{name}.{key}"] = column.tolist()
        return record

    @classmethod
    def from_record(cls, record: dict[str, Any]) -> "Fit":
        """The fit that `to_record` stored, as in a row of fit_details.parquet."""
        parts = json.loads(record["fit"])
        parts["estimates"] = {name: Estimate(*pair) for name, pair in parts["estimates"].items()}
        codes = record.get(CODES, [])  # earlier releases stored none
        parts["cautions"] = list(starmap(restored, zip_longest(parts.get("cautions", []), codes)))
        for name in FRAMES:
            prefix = f"{name}."
            columns = {}
            for key, value in record.items():
                if key.startswith(prefix) and np.ndim(value):  # a column that only other fits have is null
                    columns[key.removeprefix(prefix)] = value
            parts[name] = pd.DataFrame(columns)
        return cls(**parts)

    def figure(self, parameter: str | None = None) -> "Figure":
        """A matplotlib figure of the data, the fit, its residuals and its drift with the smallest size.

        Args:
            parameter: What the figure calls the parameter that varies, if not its name in the table.
        """
        from dkqs.figures.fits import fit_figure  # matplotlib is slow to import

        return fit_figure(self.named(p=parameter) if parameter else self)

    def plot(self, ax: "Axes | None" = None, observable: str | None = None) -> "Axes":
        """Draw the main panel alone, and return its axes. `fit.plot().figure.savefig("fit.pdf")` saves it.

        Args:
            ax: Your own axes. By default the figure is a new one, as wide as one column of a journal.
            observable: Which one of a joint fit. A new figure has all by default, and your axes the first.
        """
        from dkqs.figures.fit_panel import draw_panel, panel_figure

        if ax is None:
            return panel_figure(self, observable).axes[0]
        draw_panel(ax, self, observable)
        return ax


def with_limit(points: pd.DataFrame, limit: Estimate) -> pd.DataFrame:
    """Give the points of an extrapolation their row at L = infinity."""
    value, error = limit
    row = {
        "L": np.inf,
        "x": 0.0,
        "scaled": value,
        "dy": error,
        "fitted": value,
        "residual": np.nan,
        "used": True,
    }
    return pd.concat([points[np.isfinite(points["L"])], pd.DataFrame([row])], ignore_index=True)


def drift_table(by_smallest_size: dict[float, dict[str, Estimate]]) -> pd.DataFrame:
    """Tabulate how the estimates move as small sizes are left out, as `Fit.drift`."""
    rows = []
    for L, estimates in by_smallest_size.items():
        for name, (value, error) in estimates.items():
            rows.append((name, L, value, error))
    return pd.DataFrame(rows, columns=["quantity", "smallest_L", "value", "error"])


def sizes_of(L: Any) -> list[float]:
    """The distinct sizes in rising order, as integers where they are whole."""
    sizes: list[float] = []
    for size in np.unique(L):
        if size % 1 == 0:
            sizes.append(int(size))
        else:
            sizes.append(float(size))
    return sizes


def interval(samples: Array) -> Array:
    """Half the width of the central 68% of the samples, along the first axis."""
    low, high = np.nanpercentile(samples, [15.87, 84.13], axis=0)
    return (high - low) / 2
