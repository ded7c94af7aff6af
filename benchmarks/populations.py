"""Measles, seasons and a user's matrix: the time and memory of each, and where SciPy's solvers go wrong.

Any arguments are words, and only the cases whose name has one of them are run.
"""

import resource
import sys
import time
from concurrent.futures import ProcessPoolExecutor
from multiprocessing import get_context

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import eigs, spsolve

import dkqs

WAVE = "(1 + 0.3 * cos(2 * pi * t))"
ONE_SPECIES = {"jumps": {1: f"2 * {WAVE} * N * (1 - N / L)", -1: "N"}, "forcing_period": 1}
ENDEMIC = {
    "reactions": {"0 -> S": "L", "S -> 0": "S", "S + I -> 2 I": f"6 * {WAVE} * S * I / L", "I -> 0": "2 * I"},
    "start": {"S": "L", "I": 1},
    "activity": "I",
    "until": "I == 0",
    "forcing_period": 1,
}


def two_populations(side: int, R0: float) -> tuple[sparse.csr_array, np.ndarray]:
    """Make the generator of two logistic populations on a square grid, and mark where one has died out."""
    N = np.arange(side, dtype=float)
    one = sparse.diags_array([N[1:], (R0 * N * (1 - N / (side - 1)))[:-1]], offsets=[-1, 1])
    moves = sparse.csr_array(sparse.kronsum(one, one))
    return moves - sparse.diags_array(moves.sum(axis=1)), np.outer(N, N).ravel() == 0


def grid(side: int, R0: float) -> dict:
    matrix, is_end = two_populations(side, R0)
    return {"rule": {"matrix": matrix, "ends": np.flatnonzero(is_end)}}


CASES = {
    "measles, L = 300,000": lambda: {
        "L": 300_000,
        "rule": "endemic",
        "parameters": {"R0": 15, "mu": 1 / 70 / 52},
    },
    "one species with seasons, L = 10^4": lambda: {"L": 10**4, "rule": ONE_SPECIES},
    "endemic with seasons, L = 600": lambda: {"L": 600, "rule": ENDEMIC},
    "a matrix of 10^6 states": lambda: grid(1000, 1.5),
}


def solved(name: str) -> str:
    dkqs.solve("exact", 20, rule=ENDEMIC)  # compiles
    point = CASES[name]()
    start = time.perf_counter()
    result = dkqs.solve("exact", **point)
    seconds = time.perf_counter() - start
    gigabytes = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1e6
    return f"{name}: ln tau = {result.log_tau:.7f} in {seconds:.0f} s and {gigabytes:.1f} GB"


def beside_scipy(side: int = 100) -> None:
    """Print relative errors. The two populations are independent, so each alone gives the true lifetime."""
    print("ln tau   dkqs      eigs      spsolve (the mean time from the QS state)")
    for R0 in (1.3, 1.6, 1.9, 2.1, 2.3, 2.5, 2.7, 3, 6):
        tau = dkqs.solve("exact", side - 1, rule="sis", parameters={"R0": R0}).tau / 2
        ours = dkqs.solve("exact", **grid(side, R0))
        matrix, is_end = two_populations(side, R0)
        inner = sparse.csc_array(matrix[~is_end][:, ~is_end])
        by_eigs = -1 / eigs(inner, 1, sigma=0)[0][0].real
        by_spsolve = ours.distribution[~is_end] @ spsolve(-inner, np.ones(inner.shape[0]))
        errors = (f"{abs(found / tau - 1):<10.1e}" for found in (ours.tau, by_eigs, by_spsolve))
        print(f"{np.log(tau):<9.1f}{''.join(errors)}")


if __name__ == "__main__":
    words = sys.argv[1:] or [""]
    for name in (name for name in CASES if any(word in name for word in words)):
        with ProcessPoolExecutor(1, get_context("spawn")) as fresh:
            print(fresh.submit(solved, name).result(), flush=True)
    if any(word in "SciPy" for word in words):
        beside_scipy()
