"""How often 68% intervals hold the truth, on the synthetic families of the tests.

Usage: intervals.py [SEEDS] [FIRST_SEED] [WORDS]; only the cases whose name has the words are run.
"""

import sys
from concurrent.futures import ProcessPoolExecutor
from functools import partial
from pathlib import Path

import numpy as np

import dkqs

sys.path.insert(0, str(Path(__file__).parent.parent / "tests"))
from families import counted, decay, family, on_one_grid, several  # noqa: E402

FAR = 4  # errors
THREE = (16, 32, 64)
FINE = {"sizes": THREE, "span": 0.15, "values": 21}
# Each makes a table and its truth from a seed.
COLLAPSES = {
    "no correction, 1% noise": partial(family, noise=0.01),
    "no correction, 3% noise, no dy": partial(family, shape="peak", noise=0.03),
    "correction, 0.3% noise": partial(family, correction="power", noise=0.003),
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


def made(case: str, make: partial, seed: int) -> tuple:
    table, truth = make(seed)
    return table.drop(columns="dy") if "no dy" in case else table, truth


def of_collapse(case: str, seed: int) -> list[tuple[np.ndarray, bool]]:
    """The distances from the truth in errors, and whether they came with a caution. A refusal is NaN."""
    table, truth = made(case, COLLAPSES[case], seed)
    try:
        fit = dkqs.collapse(table)
    except dkqs.UnsupportedFit:
        return [(np.nan * truth, True)]
    values, errors = np.array(list(fit.estimates.values())[: len(truth)]).T
    return [(np.abs(values - truth) / errors, bool(fit.cautions))]


def of_crossings(case: str, seed: int) -> list[tuple[np.ndarray, bool]]:
    table, truth = made(case, CROSSINGS[case], seed)
    return [
        (np.abs([one.p.value - truth[0]]) / one.p.error, bool(one.caution or one.reason))
        for one in dkqs.crossings(table)
    ]


if __name__ == "__main__":
    count, first, words = (sys.argv[1:] + ["100", "7000", ""][len(sys.argv) - 1 :])[:3]
    seeds = range(int(first), int(first) + int(count))
    print(f"{'':48}covered       refused cautioned  uncautioned and over {FAR} errors off")
    with ProcessPoolExecutor() as pool:
        for kind, measure, cases in (
            ("collapse", of_collapse, COLLAPSES),
            ("crossings", of_crossings, CROSSINGS),
        ):
            for case in (case for case in cases if words in f"{kind}: {case}"):
                results = [one for found in pool.map(partial(measure, case), seeds) for one in found]
                pulls, cautioned = (np.array(column) for column in zip(*results, strict=True))
                covered = " ".join(
                    f"{share:4.0%}" for share in np.mean(pulls < 1, axis=0)
                )  # a refusal misses
                far = np.sum((pulls > FAR).any(axis=1) & ~cautioned)
                print(
                    f"{kind + ': ' + case:48}{covered:14}{np.isnan(pulls[:, 0]).mean():7.0%}"
                    f"{cautioned.mean():9.0%}{far:7} of {np.sum(~cautioned)}",
                    flush=True,
                )
