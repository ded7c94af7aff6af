"""The time to an error of 0.1 in ln tau, on all cores, also as a ratio to a plain simulation.

An argument gives the effort in minutes, and further ones choose cases by their numbers.
"""

import sys
import time
import warnings

import dkqs
from dkqs.typeset import with_error

SIS = {"transitions": {"1 -> 0": 1, "10 -> 11": "2 / k"}}
SQUARE = {"rule": "contact", "parameters": {"lambda": 2.5}, "lattice": "square"}
HUBS = {"rule": "network_sis", "parameters": {"lambda": 0.16}, "graph": {"family": "barabasi_albert", "m": 3}}
CASES = {
    "SIS, complete graph (76.379)": {"L": 400, "rule": SIS, "graph": "complete"},
    "contact process, square": {"L": 16, **SQUARE},
    "contact process, larger square": {"L": 24, **SQUARE},
    "SIS, Barabási–Albert graph": {"L": 2000, **HUBS},
    "endemic (206.685)": {"L": 2000, "rule": "endemic", "parameters": {"mu": 1, "R0": 3}},
}


def timed(model: str, **point: object) -> tuple[float, dkqs.Result]:
    start = time.perf_counter()
    result = dkqs.solve(model, **point)
    return time.perf_counter() - start, result


def main(effort: float = 10, *chosen: float) -> None:
    first, *_ = CASES.values()
    timed("simulation", **first, steps=100)  # which compiles
    baseline, _ = timed("simulation", **first, steps=10**5)
    for number, (name, point) in enumerate(CASES.items(), 1):
        if chosen and number not in chosen:
            continue
        timed(
            "splitting", **point | {"L": 6 if "lattice" in point else 120}, precision=1, effort=0.2
        )  # likewise
        seconds, result = timed("splitting", **point, effort=effort)
        codes = [one.code for one in result.cautions]
        print(
            f"{name}, L = {point['L']}: ln tau = {with_error(result.log_tau, result.log_tau_err)} "
            f"in {seconds:.0f} s, or {seconds / baseline:.0f} times 1e5 plain steps",
            *codes,
            flush=True,
        )


if __name__ == "__main__":
    warnings.simplefilter("ignore")
    main(*map(float, sys.argv[1:]))
