"""One result, or one run in time, in one panel."""

from __future__ import annotations

from collections.abc import Callable
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import ArrayLike

from dkqs.figures.in_time import SERIES
from dkqs.figures.lifetimes import mean_label
from dkqs.figures.nodes import ACTIVITY
from dkqs.figures.snapshots import draw_snapshot
from dkqs.figures.style import as_text, in_own_axes, legend, plain_ticks, symbol

if TYPE_CHECKING:
    from matplotlib.axes import Axes

    from dkqs.arrays import Array
    from dkqs.numerics.evolution import Evolution
    from dkqs.numerics.result import Result

FAINTEST = 1e-4  # of the peak of p(N); less would not show on a linear axis
FEW = 40  # values of N, which are still marked one by one
NEARLY_ALL = 0.99  # of the runs; if so many survive, their survival shows nothing
LABELS_IN_TIME = {name: label for name, (label, _, _) in SERIES.items()}
LABELS_IN_TIME |= {exponent: label for _, exponent, label in SERIES.values()}


def _band(axes: Axes, x: ArrayLike, y: Array, errors: Array | None, **style: Any) -> None:
    (line,) = axes.plot(x, y, **style)
    if errors is not None:
        axes.fill_between(x, y - errors, y + errors, color=line.get_color(), alpha=0.25, linewidth=0)


def _distribution(axes: Axes, result: Result, **style: Any) -> None:
    if result.distribution is not None and len(result.distribution) < FEW:
        axes.bar([as_text(str(state)) for state in result.distribution.index], result.distribution, **style)
        axes.set(xlabel="state", ylabel="chance")
        return
    density = result.p_N / result.dN
    (visible,) = np.nonzero(density > FAINTEST * density.max())
    shown = slice(max(0, visible[0] - 1), visible[-1] + 2)
    marks = {"marker": "o", "markersize": 4} if len(visible) < FEW else {}
    errors = None if result.p_N_err is None else result.p_N_err[shown]
    _band(axes, result.N[shown], density[shown], errors, **marks | style)
    axes.set(xlabel="$N$", ylabel="$p(N)$")


def _profile(axes: Axes, result: Result, **style: Any) -> None:
    assert result.profile is not None
    if result.degrees is None:
        _band(axes, np.arange(1, len(result.profile) + 1), result.profile, result.profile_err, **style)
        axes.set(xlabel="site", ylabel="density")
    else:
        axes.errorbar(result.degrees, result.profile, result.profile_err, **{"fmt": "o"} | style)
        axes.set(xlabel="degree $k$", ylabel=ACTIVITY)


def _snapshot(axes: Axes, result: Result) -> None:
    assert result.snapshot is not None
    names = "".join(result.means or "01")
    draw_snapshot(axes, result.snapshot, names, has_legend=len(names) > 2)


def _route(axes: Axes, result: Result, **style: Any) -> None:
    assert result.route is not None
    means = result.route.filter(like="means.")
    if len(means.columns) > 2 or len(result.covariance or ()) > 1:
        for column, values in means.items():
            axes.plot(result.route["t"], values, **{"label": as_text(column.removeprefix("means."))} | style)
        axes.set_ylabel("mean number")
    else:
        axes.plot(result.route["t"], result.route["mean_N"], **style)
        axes.set_ylabel(symbol("mean_N"))
    axes.set_xlabel("time before the end")


# Each picture, with the attribute that it needs.
PICTURES: dict[str, tuple[Callable[..., None], str]] = {
    "distribution": (_distribution, "p_N"),
    "profile": (_profile, "profile"),
    "snapshot": (_snapshot, "snapshot"),
    "route": (_route, "route"),
}


def _chosen(what: str | None, known: list[str]) -> str:
    if what is not None and what not in known:
        raise ValueError(f"it has no {what!r} to plot, but {', '.join(map(repr, known))}")
    return what or known[0]


@in_own_axes
def plot_result(axes: Axes, result: Result, what: str | None, **style: Any) -> None:
    """Draw one of the pictures that the result has, which by default is the first."""
    held = {name: getattr(result, attribute) for name, (_, attribute) in PICTURES.items()}
    known = [name for name, values in held.items() if values is not None and len(values)]
    draw, _ = PICTURES[_chosen(what, known)]
    draw(axes, result, **style)
    legend(axes)


@in_own_axes
def plot_evolution(axes: Axes, evolution: Evolution, what: str | None, **style: Any) -> None:
    """Draw one series against the time. Times whose steps keep growing get logarithmic axes."""
    columns = evolution.columns()
    t = columns.pop("t")
    default = "survival" if evolution.survival[-1] < NEARLY_ALL else "mean_N"
    name = _chosen(what or default, [name for name in columns if not name.endswith("_err")])
    values, errors = columns[name], columns.get(f"{name}_err")
    steps = np.diff(t[t > 0])
    is_logarithmic = len(steps) > 1 and steps[-1] > 10 * steps[0]
    shown = t > 0 if is_logarithmic else t >= 0
    _band(axes, t[shown], values[shown], None if errors is None else errors[shown], **style)
    axes.set(xlabel="$t$", ylabel=LABELS_IN_TIME.get(name) or mean_label(name))
    if is_logarithmic:
        axes.set_xscale("log")
    if is_logarithmic and name in ("survival", "activity", "mean_N", "R2"):
        axes.set_yscale("log")
        plain_ticks(axes.yaxis)
    legend(axes)
