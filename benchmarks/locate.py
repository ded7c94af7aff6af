"""Searches with the default options, and their kernels against those of the QS simulation in the same run."""

import sys
import time

import numpy as np

import dkqs
from dkqs.models.backends import system_class
from dkqs.models.simulation.spaces.large_rings import large_ring
from dkqs.rules.shipped import as_rule
from dkqs.typeset import with_error

# The parameter, and a value near the threshold for the kernels.
SEARCHES = {
    "site_percolation": ("p", 0.7055),
    "bond_percolation": ("p", 0.6447),
    "contact": ("lambda", 3.298),
    "pair_contact": ("p", 0.0771),
    "elementary_6": ("alpha", 0.2825),
}
SITES, TIME = 2**14, 1000


def kernel_ratio(name: str, p: float) -> float:
    """The time of the QS simulation's kernel over that of a search's, for the same decay."""
    process = as_rule(name).at((p,))
    sites = np.random.default_rng(0).integers(2, size=SITES, dtype=np.uint8)
    system = system_class(process)(process, SITES, np.random.SFC64(0))
    system.load(system.record_of(sites))
    ring = large_ring(process, sites, np.random.SFC64(0))
    seconds = []
    for advance in (system.run, ring.advance):
        advance(1)  # compiles
        start = time.perf_counter()
        advance(TIME)
        seconds.append(time.perf_counter() - start)
    return seconds[0] / seconds[1]


if __name__ == "__main__":
    for name in sys.argv[1:] or SEARCHES:
        vary, near = SEARCHES[name]
        ratio = kernel_ratio(name, near)
        start = time.perf_counter()
        fit = dkqs.locate(name, vary)
        print(
            f"{name}: {with_error(fit.p_c, fit.p_c_err)} in {time.perf_counter() - start:.0f} s, "
            f"from {fit.method}; "
            f"its kernel is {ratio:.1f} times as fast as the simulation's\n  {fit!r}, {fit.universality}",
            flush=True,
        )
