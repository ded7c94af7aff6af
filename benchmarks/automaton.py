"""The exact step and the simulation (one core) against NumPy. An argument, such as 28, adds a solve."""

import os
import resource
import sys
import warnings

import numpy as np
from timing import best_time

import dkqs
from dkqs.compatibility.version_0_1 import ExactChain
from dkqs.models.simulation.walker import WARM_UP

P = 0.7055


def numpy_sweep(p: np.ndarray, L: int) -> np.ndarray:
    """One step on all 2^L rings, a site at a time, for each value of the old first site."""
    rule = np.array([[1, 1 - P, 1 - P], [0, P, P]])
    image = np.zeros_like(p)
    for first in range(2):
        x, other = p.reshape(2, -1) * (np.arange(2) == first)[:, None], np.empty_like(p)
        for site in range(L):
            rights = [first] if site == L - 1 else [0, 1]
            old, new = (array.reshape(2**site, 2, len(rights), -1) for array in (x, other))
            for index, right in enumerate(rights):
                for value in range(2):
                    off, on = rule[value, right : right + 2]
                    new[:, value, index] = off * old[:, 0, index] + on * old[:, 1, index]
            x, other = other, x
        image += x.ravel()
    return image


def exact(L: int = 24) -> None:
    chain = ExactChain(L, P, P)
    uniform = np.full(2**L, 2.0**-L)
    ours, image = best_time(lambda: chain.step(chain.size * uniform[0]))
    baseline, expected = best_time(lambda: numpy_sweep(uniform, L))
    np.testing.assert_allclose(image / chain.size, expected[chain.orbits.smallest[1:]], rtol=1e-12)
    print(f"exact step L={L}: {ours:.3f} s, NumPy sweep {baseline:.1f} s, ratio {baseline / ours:.0f}")


def exact_solve(L: int) -> None:
    seconds, result = best_time(lambda: dkqs.solve("exact", L, P, P), budget=1)
    peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1024
    print(f"exact solve L={L}: {seconds:.1f} s, {result.steps} steps, peak so far {peak:.0f} MB", flush=True)


def numpy_run(L: int, steps: int) -> None:
    rng, sites, chance = np.random.default_rng(0), np.ones(L, np.uint8), np.array([0, P, P])
    for _ in range(steps):
        sites = (rng.random(L) < chance.take(sites + np.roll(sites, -1))).view(np.uint8)


def simulation() -> None:
    os.environ["OMP_NUM_THREADS"] = "1"
    warnings.simplefilter("ignore")  # these runs are too short to relax
    for L in (64, 1000, 16384, 131072):
        steps, few = 10**10 // max(L, 1000), 10**7 // max(L, 1000)
        seconds = best_time(lambda L=L, steps=steps: dkqs.solve("simulation", L, P, P, steps=steps))[0]
        ours = L * steps * (1 + WARM_UP) / seconds
        baseline = L * few / best_time(lambda L=L, few=few: numpy_run(L, few))[0]
        print(f"simulation L={L}: {ours:.1e} sites/s, NumPy {baseline:.1e}, ratio {ours / baseline:.0f}")


if __name__ == "__main__":
    dkqs.solve("exact", 18, P, P)
    for size in (24, *map(int, sys.argv[1:])):
        exact_solve(size)
    exact()
    simulation()
