"""What every fit takes and returns."""

import json
from dataclasses import dataclass, field
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np
import pandas as pd

from dkqs.meanfield import Array

if TYPE_CHECKING:
    from matplotlib.figure import Figure

RESAMPLES = 200
FRAMES = ("data", "points", "drift")


class UnsupportedFit(ValueError):
    """The data cannot support the fit; the message says what to add."""


class Estimate(NamedTuple):
    value: float
    error: float


UNKNOWN = Estimate(np.nan, np.nan)


@dataclass(frozen=True, eq=False)
class Fit:
    """Each estimate is also an attribute, as `fit.p_c` and `fit.p_c_err`.

    `quality` is chi^2 per degree of freedom for noisy data, and the RMS residual for exact data.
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

    def __getattr__(self, name: str) -> Any:
        if "choices" in vars(self) and name in (values := self.summary()):
            return values[name]
        raise AttributeError(name)

    def __repr__(self) -> str:
        return f"Fit({self.summary()})"

    def summary(self) -> dict[str, Any]:
        numbers: dict[str, float] = {}
        for name, (value, error) in self.estimates.items():
            numbers |= {name: float(value), f"{name}_err": float(error)}
        return {**numbers, "quality": self.quality, "sizes": self.sizes, **self.choices, "note": self.note}

    def to_record(self) -> dict[str, Any]:
        """One row of a table: the frames' columns as lists, and the rest as JSON."""
        rest = {name: value for name, value in vars(self).items() if name not in FRAMES}
        lists = {
            f"{name}.{key}": column.tolist() for name in FRAMES for key, column in getattr(self, name).items()
        }
        return {"fit": json.dumps(rest), **lists}

    @classmethod
    def from_record(cls, record: dict[str, Any]) -> "Fit":
        parts = json.loads(record["fit"])
        parts["estimates"] = {name: Estimate(*pair) for name, pair in parts["estimates"].items()}
        for name in FRAMES:
            own = {
                key: value for key, value in record.items() if key.startswith(f"{name}.") and np.ndim(value)
            }
            parts[name] = pd.DataFrame({key.removeprefix(f"{name}."): value for key, value in own.items()})
        return cls(**parts)

    def figure(self) -> "Figure":
        from dkqs.figures.fits import fit_figure  # matplotlib is slow to import

        return fit_figure(self)


def drift_table(by_smallest_size: dict[float, dict[str, Estimate]]) -> pd.DataFrame:
    rows = [(name, L, *estimate) for L, found in by_smallest_size.items() for name, estimate in found.items()]
    return pd.DataFrame(rows, columns=["quantity", "smallest_L", "value", "error"])


def sizes_of(L: Any) -> list[float]:
    return [int(size) if size % 1 == 0 else float(size) for size in np.unique(L)]


def interval(samples: Array) -> Array:
    """Half the width of the central 68% of the samples, along the first axis."""
    low, high = np.nanpercentile(samples, [15.87, 84.13], axis=0)
    return (high - low) / 2


def checked_table(table: pd.DataFrame, columns: tuple[str, ...] = ("L", "p", "y")) -> pd.DataFrame:
    """These columns in any letter case, and dy unless it is absent or all 0, as sorted distinct rows."""
    found = {}
    for name in (*columns, "dy"):
        matches = (
            [name] if name in table else [key for key in table if str(key).strip().lower() == name.lower()]
        )
        if len(matches) == 1:
            found[name] = pd.to_numeric(table[matches[0]], errors="coerce").to_numpy(float, na_value=np.nan)
        elif matches or name != "dy":
            raise ValueError(
                f"the table needs one column {name!r}; it has {', '.join(map(str, table.columns))}"
            )
    if "dy" in found and not found["dy"].any():
        del found["dy"]
    for name, values in found.items():
        positive = name in ("L", "dy")
        if (bad := ~np.isfinite(values) | (positive & (values <= 0))).any():
            raise ValueError(
                f"row {table.index[bad.argmax()]}: {name} must be a finite{', positive' * positive} number"
            )
    return pd.DataFrame(found).drop_duplicates().sort_values(list(found), ignore_index=True)
