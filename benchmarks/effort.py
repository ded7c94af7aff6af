"""The time that searches take on one core, over their `effort`. An argument multiplies the efforts."""

import os
import sys
import time
import warnings

import dkqs

FOUR_PARENTS = {"offsets": [[0, 0], [1, 0], [0, 1], [1, 1]]}
REGULAR = {"graph": {"family": "random_regular", "degree": 6}, "L": 2000}
SEARCHES = {
    "contact, ring": ("contact", "lambda", {}),
    "elementary_18": ("elementary_18", "alpha", {}),
    "contact, square": ("contact", "lambda", {"lattice": "square"}),
    "sirs, square": ("sirs", "lambda", {"lattice": "square", "parameters": {"r": 1}}),
    "bonds, four parents": ("bond_percolation", "p", {"lattice": FOUR_PARENTS}),
    "SIS, regular graph": ("network_sis", "lambda", REGULAR),
}
SHORTEST = 0.1  # minutes


def seconds_of(rule: str, vary: str, more: dict, effort: float) -> float:
    began = time.process_time()
    dkqs.locate(rule, vary, effort=effort, tol=1e-6, **more)
    return time.process_time() - began


if __name__ == "__main__":
    os.environ["OMP_NUM_THREADS"] = "1"
    warnings.simplefilter("ignore")
    effort = SHORTEST * float(sys.argv[1]) if len(sys.argv) > 1 else SHORTEST
    for name, search in SEARCHES.items():
        seconds = seconds_of(*search, effort)
        print(f"{name:22}{seconds:6.1f} s for {60 * effort:g} s, or {seconds / 60 / effort:.2f}", flush=True)
