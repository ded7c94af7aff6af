"""The crossings of the curves of successive sizes, as in Binder, Z. Phys. B 43, 119 (1981)."""

from typing import Any

import numpy as np
import pandas as pd
from pydantic import Field, field_validator

from dkqs.cautions import Caution
from dkqs.fss.fit import RESAMPLES, UNKNOWN, UnsupportedFit, as_a_fit, sizes_of
from dkqs.fss.noise import noise_of_curves
from dkqs.fss.precision import faint_noise, is_nearly_exact
from dkqs.fss.table import prepared, with_sizes
from dkqs.fss.two_curves import (
    MIN_VALUES,
    Crossing,
    NoisyCurve,
    OutOfRange,
    TooClose,
    exact_crossing,
    noisy_crossing,
    shared_grid,
)
from dkqs.numerics.threads import serial_blas
from dkqs.reading.account import Account
from dkqs.reading.arrays import takes_arrays
from dkqs.settings import Settings

AS_EXACT = "there is no dy, and the curves are so smooth that they count as exact"
ENOUGH = 0.7  # the share of the pairs that must cross, for sizes to be far enough apart
SMOOTH_AS_EXACT = 3e-6  # noise, of the range of y; the smoothing cannot measure much less


class CrossingOptions(Settings):
    """The options for finding crossings and their limit."""

    p_range: tuple[float, float] | None = Field(
        default=None, description="where to look, as `[2.2, 2.35]`; everywhere if left out"
    )
    sizes: list[float] | None = Field(default=None, description="the sizes to use; all if left out")
    y_exponent: float = Field(default=0, description="the curves are y L^y_exponent")
    falling: bool | None = Field(
        default=None,
        description="`yes` if the larger size's curve falls through the smaller's; `no` if it rises",
    )
    shift_exponent: float | None = Field(
        default=None,
        gt=0,
        description="the power of 1/L with which the crossings approach p_c; fitted if left out",
    )
    extrapolate: bool | None = Field(
        default=None, description="`no` asks for the crossings alone, without their limit"
    )
    seed: int = Field(default=0, ge=0, description="of the resampling")

    @field_validator("p_range")
    @classmethod
    def _ordered(cls, ends: tuple[float, float] | None) -> tuple[float, float] | None:
        if ends and ends[0] >= ends[1]:
            raise ValueError(f"the lower bound must come first, got {ends}")
        return ends


class Crossings(list[Crossing]):
    """The crossing of each pair of successive sizes, with an account of the table."""

    data: pd.DataFrame  # with y L^y_exponent as y
    read: Account
    note: str

    @property
    def cautions(self) -> list[Caution]:
        """The distinct cautions of all the crossings."""
        return list(dict.fromkeys(one for crossing in self for one in crossing.cautions))


def _noisy_curves(data: pd.DataFrame, known_errors: bool, notes: list[str]) -> dict[float, NoisyCurve]:
    """Smooth each size's curve. There are none if the rows have no dy and show no noise."""
    if not known_errors:
        if all(is_nearly_exact(rows) for _, rows in data.groupby("L")):
            notes.append(AS_EXACT)
            return {}
        data = data.assign(dy=noise_of_curves(data))
    curves = {}
    for L, rows in data.groupby("L"):
        if rows["p"].nunique() >= MIN_VALUES:
            curves[L] = NoisyCurve.through(rows, known_errors)
    if known_errors:
        return curves
    if all(curve.smooth.factor < SMOOTH_AS_EXACT for curve in curves.values()):
        notes.append(AS_EXACT)
        return {}
    notes.append("there is no dy, so the noise is estimated from the scatter")
    return curves


class _Pairs:
    """Finds the crossings of pairs of sizes."""

    def __init__(self, data: pd.DataFrame, curves: dict[float, NoisyCurve], options: CrossingOptions) -> None:
        self.by_size = list(data.groupby("L"))
        self.curves = curves
        self.options = options
        self.rng = np.random.default_rng(options.seed)
        # Neighbouring crossings share a curve, and so the noise of its rows.
        # Without the two spare rows, a seed would give other numbers than those that users have stored.
        self.of_rows = self.rng.normal(size=(len(data) + 2, RESAMPLES))
        self.were_too_close = False

    def apart(self, stride: int) -> list[Crossing]:
        """Find the crossing of each size with the one `stride` places above it."""
        falling = self.options.falling
        found = []
        for (L1, small), (L2, large) in zip(self.by_size, self.by_size[stride:], strict=False):
            own = self.rng.normal(size=(2, RESAMPLES))
            try:
                grid = shared_grid([small, large], self.options.p_range)
                if self.curves:
                    crossing = noisy_crossing(
                        self.curves[L1], self.curves[L2], grid, falling, self.of_rows, own
                    )
                else:
                    crossing = exact_crossing([small, large], grid, falling)
            except UnsupportedFit as reason:
                self.were_too_close |= isinstance(reason, TooClose)
                crossing = Crossing(sizes_of([L1, L2]), UNKNOWN, UNKNOWN, reason=str(reason))
                crossing.is_out_of_range = isinstance(reason, OutOfRange)
            found.append(crossing)
        return found


def _share_found(crossings: list[Crossing]) -> float:
    return float(np.mean([not crossing.reason for crossing in crossings]))


def _of_nearest_sizes(pairs: _Pairs, notes: list[str]) -> list[Crossing]:
    """Cross neighbouring sizes, unless most are too close and sizes further apart do cross."""
    of_neighbours = pairs.apart(1)
    if _share_found(of_neighbours) >= 0.5 or not pairs.were_too_close:
        return of_neighbours
    for stride in range(2, len(pairs.by_size)):
        if _share_found(found := pairs.apart(stride)) >= ENOUGH:
            notes.append(
                f"neighbouring sizes are too close to cross, so sizes {stride} places apart are paired"
            )
            return found
    return of_neighbours


def _scaled(data: pd.DataFrame, y_exponent: float) -> pd.DataFrame:
    factor = data["L"] ** y_exponent
    return data.assign(**{name: data[name] * factor for name in {"y", "dy"} & set(data)})


def _crossings(table: Any, options: CrossingOptions) -> Crossings:
    given = prepared(table)
    printed = with_sizes(given.data.rename(columns={"t": "p"}), options.sizes).reset_index(drop=True)
    data = _scaled(printed, options.y_exponent)
    if data["L"].nunique() < 2:
        raise UnsupportedFit("a crossing needs at least 2 sizes: add sizes, or check where L was read")
    if data.groupby("L")["p"].nunique().max() < MIN_VALUES:
        raise UnsupportedFit(f"a crossing needs {MIN_VALUES} values of p a size: add some")
    curves = {}
    if not given.declared_exact:
        curves = _noisy_curves(data, "dy" in data, given.notes)
    with_errors = data
    if not curves:
        noise = np.concatenate([faint_noise(rows) for _, rows in printed.groupby("L")])
        with_errors = _scaled(printed.assign(dy=noise), options.y_exponent)

    found = Crossings(_of_nearest_sizes(_Pairs(with_errors, curves, options), given.notes))
    found.data = data
    found.read = given.read
    found.note = "; ".join(given.notes)
    return found


@takes_arrays("L", "p", "y", "dy")
@as_a_fit
def crossings(
    table: Any,
    *,
    y_exponent: float = 0,
    falling: bool | None = None,
    seed: int = 0,
    p_range: tuple[float, float] | None = None,
    sizes: list[float] | None = None,
) -> Crossings:
    """Find where the curves of successive sizes cross.

    Args:
        table: The columns L, p, y and optionally dy; or, in its place, the arrays L, p, y[L, p] and dy.
        y_exponent: The curves are y L^y_exponent.
        falling: Keeps only crossings where the larger size's curve falls (or rises) through the smaller's.
        seed: Of the resampling.
        p_range: Keeps only crossings between these two values of p.
        sizes: Keeps only these sizes.

    Returns:
        A list with `sizes`, `p`, `y` and `cautions` for each pair, or the `reason` why it has no crossing.
        If noise hides the crossings of neighbours, sizes further apart are paired, and its `note` says so.

    Example:
        >>> L, p = np.array([8, 16]), np.linspace(0.4, 0.6, 20)
        >>> round(crossings(L, p, np.tanh((p - 0.5) * L[:, None]), 0)[0].p.value, 6)
        0.5
    """
    with serial_blas():
        options = CrossingOptions(
            y_exponent=y_exponent, falling=falling, seed=seed, p_range=p_range, sizes=sizes
        )
        return _crossings(table, options)
