"""The paper's nine figures, and one that sets its models beside the automaton."""

from __future__ import annotations

from collections.abc import Callable
from typing import TYPE_CHECKING

import numpy as np

from dkqs.figures.style import dashed, draw_scaled, draw_series, label, marked, new_figure, styled, symbol
from dkqs.paper.tables import FailedPoint, PaperRun
from dkqs.rules.domany_kinzel import PUBLISHED_THRESHOLDS

if TYPE_CHECKING:
    from matplotlib.figure import Figure

SITE = PUBLISHED_THRESHOLDS["site_percolation"]
BOND = PUBLISHED_THRESHOLDS["bond_percolation"]
# Shown for comparison only. The third is from Tretyakov et al., cond-mat/9509061, and the last is exact.
PUBLISHED = ((SITE, SITE), (BOND, BOND * (2 - BOND)), (0.8092, 0), (0.5, 1))
COMPARED = ("site", "pair", "exact", "simulation")


def fig1_phase_diagram(run: PaperRun) -> Figure:
    """Critical lines of the two approximations, and of the automaton from exact rings and simulation."""
    figure, axes = new_figure()
    for index, model in enumerate(("site", "pair")):
        p2, p1 = run.curve(f"{model}_critical_line")
        axes.plot(p1, p2, label=f"{model} approximation", **dashed(index + 1))
    line = run.estimates("exact_line", "p_c")
    axes.errorbar(
        line["value"],
        line["p2"],
        xerr=line["error"],
        fmt=".-",
        label="exact rings, extrapolated",
        clip_on=False,
    )
    simulated = [name for name, table in run.studies.items() if (table["model"] == "simulation").all()]
    crossings = run.fits[run.fits["study"].isin(simulated)].query("quantity == 'crossing_p1'")
    points = crossings.groupby(["study", "p2"]).tail(1)  # those of the largest sizes
    style = {"linestyle": "none", "clip_on": False, "markersize": 7}
    axes.errorbar(
        points["value"], points["p2"], xerr=points["error"], label="simulation", **style, **marked(3)
    )
    axes.plot(*zip(*PUBLISHED, strict=True), "kx", label="published", **style)
    axes.text(0.33, 0.5, "absorbing", ha="center")
    axes.text(0.88, 0.5, "active", ha="center")
    axes.set(xlim=(0.15, 1), ylim=(0, 1), xlabel="$p_1$", ylabel="$p_2$")
    axes.legend(loc="lower left", fontsize=9)
    return figure


def fig2_evolution(run: PaperRun) -> Figure:
    """Site model, L = 100, p1 = p2 = ½: the distribution given survival, starting from N = 50."""
    figure, axes = new_figure()
    history = run.evolution.query("initial_N == 50 and t in [1, 2, 5, 10, 20, 100]")
    for index, (_, row) in enumerate(history.iterrows()):
        axes.plot(np.arange(1, len(row.p_N) + 1), row.p_N, label=label(row, ["t"]), **dashed(index))
    final = run.point("site_critical", L=100)
    axes.plot(final.N, final.p_N, "k.", label="QS")
    axes.set(xlim=(0, 60), ylim=(0, None), xlabel="$N$", ylabel="$p_t(N)/S_t$")
    axes.legend(ncols=3).set_loc("upper right")
    axes.set_ylim(0, 1.15 * axes.get_ylim()[1])
    return figure


def fig3_relaxation(run: PaperRun) -> Figure:
    """Relaxation of the run of Fig. 2. Dotted lines are the QS values."""
    figure, grid = new_figure(2, 2)
    history = run.evolution.query("initial_N == 50 and 0 < t <= 100")
    final = run.point("site_critical", L=100)
    for axes, names in zip(grid.flat, (["gamma"], ["mean_N"], ["m"], ["skewness", "kurtosis"]), strict=True):
        for index, name in enumerate(names):
            axes.plot(history["t"], history[name], label=name, **dashed(index))
            axes.axhline(final[name], color="k", linestyle=":", linewidth=0.8)
        axes.set(xlim=(0, 100), xlabel="$t$", ylabel=symbol(names[0]) if len(names) == 1 else "$S$, $K$")
    grid[1, 1].legend()
    return figure


def fig4_distributions(run: PaperRun) -> Figure:
    """Site model, L = 100: QS distributions across the phase diagram."""
    figure, grid = new_figure(1, run.studies["site_shapes"]["p2"].nunique())
    for axes, (p2, rows) in zip(np.atleast_1d(grid), run.studies["site_shapes"].groupby("p2"), strict=True):
        for index, (_, row) in enumerate(rows.iterrows()):
            axes.plot(row.N, row.p_N, label=label(row, ["p1"]), **dashed(index))
        axes.set(xlim=(0, 100), ylim=(0, 0.35), xlabel="$N$", ylabel=r"$\bar p(N)$", title=f"$p_2$ = {p2:g}")
        axes.legend(ncols=2, loc="upper center")
    return figure


def _transition(run: PaperRun, model: str) -> Figure:
    figure, axes = new_figure()
    table = run.studies[f"{model}_transition"]
    draw_series(axes, table, "p1", "rho", ["L"], linewidth=0.8)
    axes.plot(*run.curve(f"{model}_density"), "k", label="mean field")
    axes.set(xlim=(table["p1"].min(), table["p1"].max()), ylim=(0, 1.45 * table["rho"].max()))
    axes.legend(loc="upper right", ncols=2)
    inset = axes.inset_axes((0.11, 0.56, 0.36, 0.41))
    draw_series(inset, table, "p1", "m", ["L"], markersize=2, linewidth=0.8)
    inset.tick_params(labelsize=9)
    inset.xaxis.labelpad = inset.yaxis.labelpad = 0
    return figure


def fig5_site_density(run: PaperRun) -> Figure:
    """Site model, p2 = ½: QS density. Inset: the moment ratio."""
    return _transition(run, "site")


def fig6_moment_ratio(run: PaperRun) -> Figure:
    """The critical moment ratio at p2 = ½. The star is the fitted limit of the site model."""
    figure, axes = new_figure()
    for index, model in enumerate(("pair", "site")):
        table = run.studies[f"{model}_critical"]
        axes.plot(
            table["L"] ** -0.5, table["m"], label=f"{model} approximation", linewidth=0.8, **marked(index)
        )
    limit = run.estimates("site_critical", "m_limit")["value"]
    axes.plot([0] * len(limit), limit, "k*", markersize=10, clip_on=False, label=r"site, $L\to\infty$")
    axes.set(xlim=(0, None), xlabel="$L^{-1/2}$", ylabel="$m$")
    axes.legend()
    return figure


def fig7_scaling(run: PaperRun) -> Figure:
    """Critical site model, p2 = ½, and both processes at L = 10⁵. Inset: L = 2000 and several p2."""
    figure, axes = new_figure()
    draw_scaled(axes, run.studies["site_critical"].query("L in [1000, 10000, 100000, 1e12]"), ["L"])
    axes.plot(*run.curve("scaling_function"), "k", linewidth=0.8, label="scaling function")
    processes = {"contact_process": "contact process", "malthus_verhulst": "Malthus–Verhulst"}
    for index, (name, text) in enumerate(processes.items()):
        axes.plot(
            *run.curve(name), linestyle="none", markevery=(15 * index, 30), label=text, **marked(3 + index)
        )
    axes.set_ylim(0, 0.8)
    axes.legend(loc="lower left", fontsize=9)
    inset = axes.inset_axes((0.54, 0.47, 0.43, 0.5))
    draw_scaled(inset, run.studies["site_over_p2"], ["p2"])
    inset.tick_params(labelsize=9)
    inset.legend(fontsize=8)
    return figure


def fig8_pair_density(run: PaperRun) -> Figure:
    """Pair model, p2 = ½: QS density. Inset: the moment ratio."""
    return _transition(run, "pair")


def fig9_joint_distribution(run: PaperRun) -> Figure:
    """Pair model, L = 100, critical at p2 = ½: the joint QS distribution. Inset: its marginal."""
    figure, axes = new_figure()
    point = run.point("pair_critical", L=100)
    joint = np.ma.masked_equal(point.p_NZ.reshape(101, 101), 0)
    image = axes.imshow(joint.T, origin="lower", aspect="auto", norm="log", vmin=1e-6, interpolation="none")
    figure.colorbar(image, label=r"$\bar p(N, Z)$", extend="min")
    axes.set(xlim=(0, 55), ylim=(-0.5, 50), xlabel="$N$", ylabel="$Z$")
    inset = axes.inset_axes((0.16, 0.69, 0.32, 0.28))
    inset.plot(point.N, point.p_N)
    inset.set(xlim=(0, 55), ylim=(0, None), xlabel="$N$", ylabel=r"$\bar p(N)$")
    inset.tick_params(labelsize=9)
    inset.xaxis.labelpad = 0
    return figure


def models_compared(run: PaperRun) -> Figure:
    """The four models on one ring, L = 16 and p2 = ½. The distributions are at p1 = ¾, the transition."""
    figure, grid = new_figure(2, 2)
    for index, model in enumerate(COMPARED):
        table = run.studies[f"compare_{model}"]
        point = run.point(f"compare_{model}", p1=0.75)
        sampled = model == "simulation"
        style = dashed((index + 1) % 3)
        if sampled:
            style = {**marked(index), "linestyle": "none"}
        for axes, y in zip(grid.flat, ("rho", "m", "log_tau"), strict=False):
            errors = table[f"{y}_err"] if sampled else None
            axes.errorbar(table["p1"], table[y], errors, label=model, **style)
            axes.set(xlabel="$p_1$", ylabel=symbol(y))
        grid[1, 1].errorbar(point.N, point.p_N, point.p_N_err, **style)
    grid[1, 1].set(xlabel="$N$", ylabel=r"$\bar p(N)$")
    grid[0, 0].legend()
    return figure


FIGURES: dict[str, Callable[[PaperRun], Figure]] = {
    draw.__name__: draw
    for draw in (
        fig1_phase_diagram,
        fig2_evolution,
        fig3_relaxation,
        fig4_distributions,
        fig5_site_density,
        fig6_moment_ratio,
        fig7_scaling,
        fig8_pair_density,
        fig9_joint_distribution,
        models_compared,
    )
}


@styled()
def paper_figure(name: str, run: PaperRun) -> Figure:
    """Draw a figure of the paper. If one of its points has failed, it says so in place of its curves."""
    try:
        return FIGURES[name](run)
    except FailedPoint as reason:
        figure, axes = new_figure()
        axes.set_axis_off()
        axes.text(0.5, 0.5, str(reason), ha="center", wrap=True)
        return figure
