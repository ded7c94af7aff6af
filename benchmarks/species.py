"""Several species: the time and memory of exact solves, and the reactions that a simulation makes a second.

rebop is timed if it is installed (pip install rebop). The argument `large` adds L = 10^4.
"""

import os
import resource
import sys
import time
from concurrent.futures import ProcessPoolExecutor
from multiprocessing import get_context

from timing import best_time

import dkqs
from dkqs.models.simulation.walker import WARM_UP

ENDEMIC = {"rule": "endemic", "parameters": {"mu": 1, "R0": 3}}
# Four species with one conserved total. Its lifetime is so short that no state can be left out.
THREE_FREE = {
    "reactions": {
        "A + B -> 2 A": "A * B / L",
        "B + C -> 2 B": "B * C / L",
        "C + D -> 2 C": "C * D / L",
        "D + A -> 2 D": "D * A / L",
        "A + C -> 2 A": "A * C / L / 2",
        "C + A -> B + D": "A * C / L / 2",
    },
    "start": {"A": "L - 3", "B": 1, "C": 1, "D": 1},
    "activity": "A",
    "until": "A == 0 or B == 0 or C == 0 or D == 0",
}
SIMULATED_L, SPAN = 1000, 40_000
EVENTS_A_STEP = 8 / 3 * SIMULATED_L  # at the fixed point


def solved(L: int, point: dict) -> str:
    dkqs.solve("exact", 600, **ENDEMIC)  # compiles
    start = time.perf_counter()
    result = dkqs.solve("exact", L, **point)
    seconds = time.perf_counter() - start
    gigabytes = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1e6
    cost = f"{seconds:.1f} s, {gigabytes:.1f} GB"
    return f"L = {L}: ln tau = {result.log_tau:.7f} on {result.states_kept:,} states, {cost}"


def of_ours() -> float:
    os.environ["OMP_NUM_THREADS"] = "1"
    dkqs.solve("simulation", SIMULATED_L, steps=SPAN // 10, **ENDEMIC)
    seconds, _ = best_time(lambda: dkqs.solve("simulation", SIMULATED_L, steps=SPAN, **ENDEMIC), 2)
    return EVENTS_A_STEP * SPAN * (1 + WARM_UP) / seconds


def of_rebop() -> float:
    import rebop

    model = rebop.Gillespie()
    model.add_reaction(SIMULATED_L, [], ["S"])
    model.add_reaction(1, ["S"], [])
    model.add_reaction(6 / SIMULATED_L, ["S", "I"], ["I", "I"])
    model.add_reaction(2, ["I"], [])
    start = dict.fromkeys("SI", SIMULATED_L // 3)
    seconds, _ = best_time(lambda: model.run(start, tmax=SPAN, nb_steps=10), 2)
    return EVENTS_A_STEP * SPAN / seconds


if __name__ == "__main__":
    cases = [("endemic", 2000, ENDEMIC), ("three free species", 125, {"rule": THREE_FREE})]
    for name, L, point in cases + [("endemic", 10**4, ENDEMIC)] * ("large" in sys.argv):
        with ProcessPoolExecutor(1, get_context("spawn")) as fresh:
            print(f"{name}, {fresh.submit(solved, L, point).result()}", flush=True)
    ours = of_ours()
    try:
        ratio = f"{ours / of_rebop():.2f} of rebop's"
    except ImportError:
        ratio = "and rebop is not installed"
    print(f"simulation of endemic: {ours:.2g} reactions a second, {ratio}")
