"""How often the 68% intervals of a collapse hold the truth, on the synthetic families of the tests."""

import sys
from concurrent.futures import ProcessPoolExecutor
from pathlib import Path

import numpy as np

import dkqs

sys.path.insert(0, str(Path(__file__).parent.parent / "tests"))
from families import family  # noqa: E402

NAMES = ("p_c", "inv_nu", "y_exponent")
SEEDS = range(1000, 1080)
# Shape, correction, noise, whether the error bars are given, and whether a correction is asked for.
CASES = [
    ("order", "none", 0.01, True, "auto"),
    ("peak", "none", 0.03, False, "auto"),
    ("order", "power", 0.04, True, "auto"),
    ("order", "power", 0.04, True, True),
    ("order", "power", 0.003, True, "auto"),
    ("order", "log", 0.002, True, "auto"),
]


def covered(case: tuple, seed: int) -> list[bool]:
    table, truth = family(seed, *case[:3])
    try:
        found = dkqs.collapse(table if case[3] else table.drop(columns="dy"), correction=case[4]).estimates
    except dkqs.UnsupportedFit:
        return [False] * 3  # a refusal counts as a miss
    return [
        abs(found[name].value - value) < found[name].error for name, value in zip(NAMES, truth, strict=True)
    ]


if __name__ == "__main__":
    with ProcessPoolExecutor() as pool:
        for case in CASES:
            shares = np.mean(list(pool.map(covered, [case] * len(SEEDS), SEEDS)), axis=0)
            print(
                *case, *(f"{name} {share:.0%}" for name, share in zip(NAMES, shares, strict=True)), flush=True
            )
