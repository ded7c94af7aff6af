"""Time, peak memory and ratios to dense ARPACK. Each case runs in a new process, after a warm-up."""

import math
import resource
import time
from concurrent.futures import ProcessPoolExecutor
from multiprocessing import get_context

import numpy as np
from scipy.sparse.linalg import eigs

import dkqs
from dkqs.meanfield import pair_critical_p1
from dkqs.models.pair import PairChain, _spread
from dkqs.models.site import SiteChain

CRITICAL = {"site": 0.5, "pair": pair_critical_p1(0.5)}
SIZES = {"site": [5000, 10**5, 10**8, 10**12], "pair": [200, 10**4, 10**6]}
COMPARED = {"site": 5000, "pair": 200}
ACTIVE = [("site", 10**4, 0.9), ("site", 10**6, 0.9), ("pair", 400, 0.85)]


def dense_matrix(model: str, L: int, p1: float) -> np.ndarray:
    if model == "site":
        return SiteChain(L, p1, 0.5, cutoff=L).matrix
    # One source at a time through the compiled kernel: much faster than building it in NumPy.
    chain = PairChain(L, p1, 0.5)
    W = np.diag(chain.staying)
    for s, row in enumerate(W):
        Q = _spread(L, chain.sources[s : s + 1], np.ones(1), np.zeros(1, int), chain.highest[s : s + 1])
        row += chain.gamma * Q[chain.K, chain.Z]
    return W.T


def measure(model: str, L: int, p1: float, method: str) -> tuple[float, float, float]:
    dkqs.solve(model, 1000 if model == "site" or L > 400 else 20, CRITICAL[model] - 0.01, 0.5)
    dkqs.solve("site", 5000, 0.5, 0.5)
    start, error = time.perf_counter(), math.nan
    if method == "dense":
        eigs(dense_matrix(model, L, p1), k=2)
    else:
        error = dkqs.solve(model, L, p1, 0.5, method=method).discretisation_error
    return time.perf_counter() - start, resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1024, error


def report(model: str, L: int, p1: float, method: str = "auto") -> float:
    with ProcessPoolExecutor(1, get_context("spawn")) as pool:
        seconds, megabytes, error = pool.submit(measure, model, L, p1, method).result()
    print(
        f"{model} L={L:<7.0e} p1={p1:.4f} {method:6} {seconds:8.3f} s {megabytes:6.0f} MB  error {error:.0e}",
        flush=True,
    )
    return seconds


def main() -> None:
    for model, sizes in SIZES.items():
        p1, L = CRITICAL[model], COMPARED[model]
        seconds = {size: report(model, size, p1) for size in sizes}
        growth = math.log(seconds[sizes[-1]] / seconds[sizes[-2]], sizes[-1] / sizes[-2])
        print(f"  time grows as L^{growth:.2f}")
        for method in ("dense", "direct"):
            print(f"  auto is {report(model, L, p1, method) / seconds[L]:.1f} times as fast as {method}")
    for case in ACTIVE:
        report(*case)


if __name__ == "__main__":
    main()
