"""Time, peak memory and ratios to dense ARPACK. Each case runs in a new process, after a warm-up."""

import math
import resource
from concurrent.futures import ProcessPoolExecutor
from multiprocessing import get_context

import numpy as np
from numba import njit
from scipy.sparse.linalg import eigs
from timing import best_time

import dkqs
from dkqs.compatibility.version_0_1 import SiteChain
from dkqs.meanfield import pair_critical_p1
from dkqs.models.pair.chain import PairChain

CRITICAL = {"site": 0.5, "pair": pair_critical_p1(0.5)}
SIZES = {"site": [5000, 10**5, 10**8, 10**12], "pair": [200, 10**4, 10**6]}
COMPARED = {"site": (5000, 0.4), "pair": (200, 0.5)}  # L and p2
ACTIVE = [
    ("site", 10**4, 0.9),
    ("site", 10**6, 0.9),
    ("pair", 400, 0.85),
    ("pair", 10**4, CRITICAL["pair"] + 0.03),
]


@njit
def _dense_pair(terms, N, K, gamma, highest, staying):
    W = np.empty((len(N), len(N)))
    for s in range(len(N)):
        c, x, y, u, v, w = terms[:, s]
        along_N, along_K = np.exp(c + x * np.arange(N.max() + 1)), np.exp(y * np.arange(K.max() + 1))
        along_N[highest[s] + 1 :] = 0
        for i in range(len(N)):
            W[s, i] = gamma[i] * along_N[N[i]] * along_K[K[i]] * (u + v * N[i] + w * K[i])
        W[s, s] += staying[s]
    return W.T


def dense_matrix(model: str, L: int, p1: float, p2: float) -> np.ndarray:
    if model == "site":
        return SiteChain(L, p1, p2, cutoff=L).matrix
    # Compiled, for a fair baseline: NumPy takes several times as long to build it.
    chain = PairChain(L, p1, p2)
    return _dense_pair(chain.terms, chain.N, chain.K, np.exp(chain.log_count), chain.highest, chain.staying)


def measure(model: str, L: int, p1: float, p2: float, method: str) -> tuple[float, float, float]:
    def run(L: int) -> float:
        if method != "dense":
            return dkqs.solve(model, L, p1, p2, method=method).discretisation_error
        eigs(dense_matrix(model, L, p1, p2), k=2)
        return math.nan

    run(1000 if model == "site" or L > 400 else 20)
    seconds, error = best_time(lambda: run(L))
    return seconds, resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1024, error


def report(model: str, L: int, p1: float, p2: float = 0.5, method: str = "auto") -> float:
    with ProcessPoolExecutor(1, get_context("spawn")) as pool:
        seconds, megabytes, error = pool.submit(measure, model, L, p1, p2, method).result()
    print(
        f"{model} L={L:<7.0e} p1={p1:.4f} p2={p2} {method:6} {seconds:8.3f} s {megabytes:6.0f} MB  "
        f"error {error:.0e}",
        flush=True,
    )
    return seconds


def main() -> None:
    for model, sizes in SIZES.items():
        p1, (L, p2) = CRITICAL[model], COMPARED[model]
        seconds = {size: report(model, size, p1) for size in sizes}
        growth = math.log(seconds[sizes[-1]] / seconds[sizes[-2]], sizes[-1] / sizes[-2])
        print(f"  time grows as L^{growth:.2f}")
        auto = report(model, L, p1, p2)
        for method in ("dense", "direct"):
            print(f"  auto is {report(model, L, p1, p2, method) / auto:.1f} times as fast as {method}")
    for case in ACTIVE:
        report(*case)


if __name__ == "__main__":
    main()
