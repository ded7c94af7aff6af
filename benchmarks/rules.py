"""Users' rules: exact rings, simulations against dedicated loops (one core), populations and clusters.

An argument, such as 28, adds a contact-process ring of that size.
"""

import os
import resource
import sys
import warnings

import numpy as np
from numba import njit
from timing import best_time

import dkqs
from dkqs.models.simulation.walker import WARM_UP

LAMBDA = 3.3
CONTACT = {"rule": "contact", "parameters": {"lambda": LAMBDA}}
ELEMENTARY = {"rule": "elementary_18", "parameters": {"alpha": 0.75}}
POPULATIONS = {
    "steps of 1, critical": {"rule": "sis", "parameters": {"R0": 1}},
    "steps of 1, active": {"rule": "sis", "parameters": {"R0": 1.5}},
    "steps of 1, subcritical": {"rule": "sis", "parameters": {"R0": 0.8}},
    "binomial, L trials": {"rule": {"next": "binomial(L, 1.8 * N / (L + N))"}},
    "binomial, L - N trials": {"rule": {"next": "binomial(L - N, 1 - exp(-1.7 * N / L))"}},
}


def solve(name: str, L: int, **point: object) -> None:
    seconds = best_time(lambda: dkqs.solve("exact", L, **point), budget=1)[0]
    peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1024
    print(f"exact, {name}, L={L}: {seconds:.1f} s, peak so far {peak:.0f} MB", flush=True)


@njit
def contact_loop(L: int, span: float, rng: np.random.Generator) -> float:
    """The usual list of occupied sites, with mean waits and a histogram of N. It never
    lets the last one die.
    """
    is_occupied, occupied, histogram = np.ones(L, np.bool_), np.arange(L), np.zeros(L + 1)
    N, time, death = L, 0.0, 1 / (1 + LAMBDA)
    while time < span:
        wait = death / N
        time += wait
        histogram[N] += wait
        draw = rng.random() * N
        pick = int(draw)
        site, share = occupied[pick], draw - pick
        if share < death:
            if N > 1:
                N -= 1
                is_occupied[site], occupied[pick] = False, occupied[N]
            continue
        site += 1 if share < (1 + death) / 2 else -1
        site += L if site < 0 else -L if site == L else 0
        if not is_occupied[site]:
            is_occupied[site], occupied[N] = True, site
            N += 1
    return histogram @ np.arange(L + 1.0) / time


def simulations() -> None:
    os.environ["OMP_NUM_THREADS"] = "1"
    warnings.simplefilter("ignore")  # these runs are too short to relax
    for point in (CONTACT, ELEMENTARY):
        dkqs.solve("simulation", 20, steps=10**5, **point)  # compiles
    for L in (1000, 16384):
        steps = 4 * 10**9 // L
        plain, general = (
            best_time(
                lambda L=L, steps=steps, point=point: dkqs.solve("simulation", L, steps=steps, **point), 2
            )[0]
            for point in ({"p1": 0.72, "p2": 0.72}, ELEMENTARY)
        )
        print(f"elementary automaton, L={L}: {plain / general:.2f} of Domany-Kinzel's updates a second")
    for L in (200, 2000):
        span, rng = 4 * 10**7 // L, np.random.Generator(np.random.SFC64(0))
        seconds, result = best_time(
            lambda L=L, span=span: dkqs.solve("simulation", L, steps=span, **CONTACT), 3
        )
        baseline, mean_N = best_time(lambda L=L, span=span, rng=rng: contact_loop(L, span, rng), 3)
        # Events come in proportion to N, which differs a little between runs so short.
        ratio = (1 + WARM_UP) * result.mean_N / seconds / (mean_N / baseline)
        print(f"contact process, L={L}: {ratio:.2f} of a dedicated loop's events a second", flush=True)


if __name__ == "__main__":
    for point in (CONTACT, ELEMENTARY, *POPULATIONS.values()):
        dkqs.solve("exact", 12 if point in (CONTACT, ELEMENTARY) else 5000, **point)  # compiles
    solve("contact process", 24, **CONTACT)
    solve("three parents", 24, **ELEMENTARY)
    for name, point in POPULATIONS.items():
        solve(name, 10**6, **point)
    for rule, vary in (("elementary_18", "alpha"), ("contact", "lambda")):
        seconds = best_time(lambda rule=rule, vary=vary: dkqs.meanfield.cluster_threshold(rule, 12, vary), 1)[
            0
        ]
        print(f"12-site threshold of {rule}: {seconds:.0f} s", flush=True)
    for size in sys.argv[1:]:
        solve("contact process", int(size), **CONTACT)
    simulations()
