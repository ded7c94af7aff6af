"""How often 68% intervals hold the truth, on the synthetic families and the small systems of the tests.

Usage: intervals.py [SEEDS] [FIRST_SEED] [WORDS]; only the cases whose name has the words are run.
"""

import sys
import warnings
from collections.abc import Callable
from concurrent.futures import ProcessPoolExecutor
from functools import partial
from pathlib import Path
from typing import NamedTuple

import numpy as np

import dkqs
from dkqs.fss.series import active_lifetime

sys.path.insert(0, str(Path(__file__).parent.parent / "tests"))
import physics  # noqa: E402
from families import (  # noqa: E402
    activated,
    counted,
    decay,
    essential,
    family,
    marginal,
    on_one_grid,
    several,
    vortices,
)

FAR = 4  # errors
THREE = (16, 32, 64)
LARGE = (32, 64, 128, 256, 512)
FINE = {"sizes": THREE, "span": 0.15, "values": 21}
# Each makes a table and its truth from a seed.
COLLAPSES = {
    "no correction, 1% noise": partial(family, noise=0.01),
    "no correction, 3% noise, no dy": partial(family, shape="peak", noise=0.03),
    "correction, 0.3% noise": partial(family, correction="power", noise=0.003),
    "correction, 1% noise": partial(family, shape="peak", correction="power", noise=0.01),
    "correction with ln L, 0.2% noise": partial(family, correction="log", noise=0.002),
    "correction hidden by 4% noise": partial(family, correction="power", noise=0.04),
    "correction in x hidden by 2% noise": partial(family, shape="step", noise=0.02, distortion="stretch"),
    "correction, three sizes": partial(
        family, correction="power", noise=0.005, sizes=THREE, distortion="stretch"
    ),
    "cumulant, varying noise, no dy": partial(on_one_grid, shape="cumulant", noise=0.02),
    "peak, varying noise, no dy": partial(on_one_grid, shape="susceptibility", noise=0.03, y_exponent=-1.75),
    "nonlinear fields, no dy": partial(on_one_grid, shape="order", noise=0.01, y_exponent=0.2, bend=0.8),
    "nonlinear fields, peak": partial(
        on_one_grid, shape="susceptibility", noise=0.02, y_exponent=-1.75, bend=0.8
    ),
    "counts with dy = 0": counted,
    "a power of ln L in x": partial(
        family, shape="step", noise=0.002, sizes=(32, 64, 128, 256, 512), distortion="logarithm"
    ),
    "time series": partial(decay, noise=0.01),
    "time series, correlated": partial(decay, noise=0.01, memory=0.9),
    "two observables, shared noise": partial(several, shared=0.6),
}
# Each is fitted with its own form, and as a power law. The last entry has the options of the first fit.
LOG = {"form": "log"}
BKT = {"form": "bkt"}
FORMS = {
    "logarithms, 0.2% noise": (marginal, LOG),
    "logarithms, a peak, 0.5% noise": (partial(marginal, shape="peak", noise=0.005), LOG),
    "logarithms and 1/ln L": (partial(marginal, shape="order", noise=0.001, additive=0.5), LOG),
    "L/xi on both sides": (essential, BKT),
    "L/xi, disordered side only": (partial(essential, shape="power", y_exponent=-1.75, first=0.1), BKT),
    "vortices, stiffness": (vortices, BKT | {"y_exponent": 0}),
    "vortices, magnetisation": (partial(vortices, observable="M"), BKT),
    "logarithms, small sizes": (partial(marginal, shape="order", sizes=(8, 12, 16, 24, 32, 48, 64)), LOG),
    "vortices, large sizes, 1% noise": (partial(vortices, observable="M", noise=0.01, sizes=LARGE), BKT),
    "activated": (activated, {"form": {"x": "ln(t) / L^psi", "y": "y * L^a"}}),
}
CROSSINGS = {
    "smooth": partial(on_one_grid, shape="steep", noise=0.02, **FINE),
    "smooth, no dy": partial(on_one_grid, shape="steep", noise=0.02, **FINE),
    "steep, coarse grid": partial(on_one_grid, shape="steep", noise=0.003, sizes=THREE, values=81),
    "two crossings": partial(on_one_grid, shape="hump", noise=0.01, sizes=THREE, values=81),
    "cumulant, varying noise, no dy": partial(
        on_one_grid, shape="cumulant", noise=0.02, sizes=THREE, values=81
    ),
    "counts with dy = 0": counted,
}

# No setting was chosen with these systems in view. Each is fitted as solved, and with noise added.
SYSTEMS = {
    f"{name}, {kind}": (system, kind == "noisy")
    for name, system in physics.JUDGED_ON.items()
    for kind in ("exact", "noisy")
}
CRITICAL = [case for case, (system, _) in SYSTEMS.items() if "tau" in system.limits]
WITH_M = [case for case in CRITICAL if "m" in SYSTEMS[case][0].limits]
SIMULATED = ["site percolation", "bond percolation"]


class Outcome(NamedTuple):
    """Of one fit."""

    pulls: np.ndarray  # the distances from the truth, in errors; NaN for a refusal
    cautions: list[str]


def made(case: str, make: Callable, seed: int) -> tuple:
    table, truth = make(seed)
    return table.drop(columns="dy") if "no dy" in case else table, truth


def collapsed(table, truth: np.ndarray, **options) -> list[Outcome]:
    try:
        fit = dkqs.collapse(table, **options)
    except dkqs.UnsupportedFit:
        return [Outcome(np.nan * truth, ["refused"])]
    values, errors = np.array(list(fit.estimates.values())[: len(truth)]).T
    return [Outcome(np.abs(values - truth) / errors, fit.cautions)]


def of_collapse(case: str, seed: int) -> list[Outcome]:
    return collapsed(*made(case, COLLAPSES[case], seed))


def of_right_form(case: str, seed: int) -> list[Outcome]:
    make, options = FORMS[case]
    table, truth = made(case, make, seed)
    return collapsed(table, truth[:3], **options)


def of_wrong_form(case: str, seed: int) -> list[Outcome]:
    """Only logarithms leave a 1/nu to find; else that or z is 0 or infinite, and any value is far off."""
    make, options = FORMS[case]
    table, truth = made(case, make, seed)
    if options != LOG:
        truth = np.array([truth[0], np.inf])
    return collapsed(table, truth[:2])


def of_crossings(case: str, seed: int) -> list[Outcome]:
    table, truth = made(case, CROSSINGS[case], seed)
    return [
        Outcome(np.abs([one.p.value - truth[0]]) / one.p.error, list(filter(None, [one.caution, one.reason])))
        for one in dkqs.crossings(table)
    ]


def extrapolated(fit_of: Callable, truth: float) -> list[Outcome]:
    try:
        fit = fit_of()
    except dkqs.UnsupportedFit:
        return [Outcome(np.array([np.nan]), ["refused"])]
    value, error = next(iter(fit.estimates.values()))
    return [Outcome(np.array([abs(value - truth) / error]), fit.cautions)]


def of_series(table, name: str, truth: float) -> list[Outcome]:
    if name == "log_tau":
        return extrapolated(lambda: active_lifetime(table.loc[:, table.any()], lambda L: L), truth)
    return extrapolated(partial(dkqs.limit if name == "m" else dkqs.power_law, table), truth)


def of_solved_series(case: str, seed: int) -> list[Outcome]:
    system, is_noisy = SYSTEMS[case]
    return of_series(*physics.series(system, seed, is_noisy))


def of_simulated_series(case: str, seed: int) -> list[Outcome]:
    return of_series(*physics.simulated_series(physics.JUDGED_ON[case], seed))


def of_logarithm(case: str, seed: int) -> list[Outcome]:
    rng = np.random.default_rng(seed)
    L = np.round(rng.choice([4, 8, 16]) * rng.choice([2**0.5, 2]) ** np.arange(rng.integers(5, 9)))
    exponent, constant, noise = rng.uniform(0, 2), rng.uniform(-0.5, 2), 10 ** rng.uniform(-3.5, -2)
    y = L**exponent * (np.log(L) + constant) ** rng.choice([1, 2 / 3, 1 / 2, 1 / 3, -1 / 2])
    return extrapolated(partial(dkqs.power_law, L, y * rng.normal(1, noise, len(L)), noise * y), exponent)


def of_solved_crossings(case: str, seed: int) -> list[Outcome]:
    system, is_noisy = SYSTEMS[case]
    table, (p_c, *_) = physics.curves(system, seed, is_noisy, "m")
    return extrapolated(lambda: dkqs.extrapolate_crossings(table, dkqs.crossings(table)), p_c)


def of_solved_collapse(case: str, seed: int) -> list[Outcome]:
    system, is_noisy = SYSTEMS[case]
    return collapsed(*physics.curves(system, seed, is_noisy, "rho"))


def summary(outcomes: list[Outcome]) -> str:
    pulls = np.array([one.pulls for one in outcomes])
    cautioned = np.array([bool(one.cautions) for one in outcomes])
    names_form = np.array(["try the form" in " ".join(one.cautions) for one in outcomes])
    is_given = ~np.isnan(pulls[:, 0])
    covered = " ".join(f"{share:4.0%}" for share in np.mean(pulls[is_given] < 1, axis=0))
    cautioned &= is_given
    far = np.sum((pulls > FAR).any(axis=1) & ~cautioned)
    refused = 1 - is_given.mean()
    return (
        f"{covered:14}{refused:7.0%}{cautioned.mean():10.0%}{names_form.mean():8.0%}{far:7} of {len(pulls)}"
    )


def pooled(outcomes: list[Outcome]) -> str:
    """Sum up several cases. All their parameters count alike."""
    given = [one for one in outcomes if not np.isnan(one.pulls[0])]
    covered = np.mean(np.concatenate([one.pulls for one in given] or [[np.nan]]) < 1)
    cautioned = sum(bool(one.cautions) for one in given)
    far = sum((one.pulls > FAR).any() and not one.cautions for one in given)
    return f"{covered:.0%} covered; of {len(given)} results, {cautioned} are cautioned and {far} far"


if __name__ == "__main__":
    warnings.simplefilter("ignore")
    count, first, words = (sys.argv[1:] + ["100", "7000", ""][len(sys.argv) - 1 :])[:3]
    seeds = range(int(first), int(first) + int(count))
    print(f"{'':48}covered       refused cautioned of form  uncautioned and over {FAR} errors off")
    with ProcessPoolExecutor() as pool:
        for kind, measure, cases in (
            ("collapse", of_collapse, COLLAPSES),
            ("right form", of_right_form, FORMS),
            ("wrong form", of_wrong_form, FORMS),
            ("wrong form", of_logarithm, ["a power law with a power of ln L"]),
            ("crossings", of_crossings, CROSSINGS),
            ("physics, series", of_solved_series, SYSTEMS),
            ("physics, simulated", of_simulated_series, SIMULATED),
            ("physics, crossings", of_solved_crossings, WITH_M),
            ("physics, collapse", of_solved_collapse, CRITICAL),
        ):
            of_kind = []
            for case in (case for case in cases if words in f"{kind}: {case}"):
                outcomes = [one for found in pool.map(partial(measure, case), seeds) for one in found]
                print(f"{kind + ': ' + case:48}{summary(outcomes)}", flush=True)
                of_kind += outcomes
            if of_kind:
                print(f"{kind + ', all':48}{pooled(of_kind)}", flush=True)
