"""Sites that differ: simulations beside uniform ones, on one core, and an exact solve of patches.

EoN is timed if it is installed (pip install EoN).
"""

import time
import warnings

import numpy as np
from timing import best_time

import dkqs
from dkqs.api import point_of
from dkqs.models.backends import simulated
from dkqs.models.simulation.walker import Walker

ROUNDS = 5  # in turn with the baselines, since a shared cache changes these speeds within seconds
NODES = 10**5
REGULAR = {"family": "random_regular", "degree": 6}
DILUTED = {
    "transitions": {"1 -> 0": 1, "10 -> 11": "lambda * second(present) / k"},
    "attributes": {"present": "bernoulli(0.8)"},
}
# Each node recovers and infects at its own pace, from 1 to 1,000.
PACED = {
    "transitions": {"1 -> 0": "10^pace", "10 -> 11": "lambda * 10^pace"},
    "attributes": {"pace": "uniform(0, 3)"},
}
PATCHES = {"transitions": {"1 -> 0": "e / area", "10 -> 11": "c * area * w"}, "attributes": {"area": "given"}}


class Run:
    """One replica in its QS state. Each active site recovers at its rate, and is activated as often."""

    def __init__(self, L: int, rule: object, rate: float, **space: object) -> None:
        self.point = point_of("simulation", L, rule=rule, parameters={"lambda": rate}, **space)
        kind, process = simulated(self.point)
        self.walker = Walker(kind(process, L, np.random.SFC64(0)))
        self.walker.begin(8, None, 1e4 * self.walker.system.attempt_time)
        self.recovery = 10 ** process.rates(L).attributes["pace"] if rule is PACED else None
        for _ in range(5):
            self.walker.advance(self.walker.next_span(np.inf))

    def changes_a_second(self) -> float:
        span = self.walker.next_span(np.inf)
        seconds, tally = best_time(lambda: self.walker.advance(span), 1)
        if self.recovery is None:
            return 2 * tally.integrals["totals"][1] / seconds
        return 2 * tally.integrals["profiles"][0] @ self.recovery / seconds


def of_eon(run: Run) -> float:
    """From the difference between two runs, so that its setting up does not count."""
    import EoN
    import networkx

    rates = run.point.process.rates(NODES)
    graph = networkx.from_scipy_sparse_array(
        rates.graph.forward.matrix(run.recovery[rates.sources]), create_using=networkx.DiGraph
    )
    networkx.set_node_attributes(graph, dict(enumerate(run.recovery)), "recovery")
    start = np.flatnonzero(run.walker.system.field.sites).tolist()

    def timed(span: float) -> tuple[float, int]:
        began = time.perf_counter()
        weights = {"transmission_weight": "weight", "recovery_weight": "recovery"}
        t, *_ = EoN.fast_SIS(graph, run.point.values[0], 1.0, start, tmax=span, **weights)
        return time.perf_counter() - began, len(t)

    seconds, changes = np.subtract(timed(0.5), timed(0.05))
    return changes / seconds


def compare(label: str, ours: Run, uniform: Run) -> float:
    speeds = np.array([(ours.changes_a_second(), uniform.changes_a_second()) for _ in range(ROUNDS)])
    ratios = speeds[:, 0] / speeds[:, 1]
    print(
        f"{label}: {np.median(speeds[:, 0]):.3g} changes a second, "
        f"{np.median(ratios):.2f} ({ratios.min():.2f} to {ratios.max():.2f}) of the uniform one's",
        flush=True,
    )
    return float(np.median(speeds[:, 0]))


def simulations() -> None:
    for L in (32, 256):  # each a little above its threshold
        diluted, clean = Run(L, DILUTED, 2.15, lattice="square"), Run(L, "contact", 1.68, lattice="square")
        compare(f"diluted contact process, square, L = {L}", diluted, clean)
    paced = Run(NODES, PACED, 0.4, graph=REGULAR)
    speed = compare(
        "SIS with rates over three decades", paced, Run(NODES, "network_sis", 0.25, graph=REGULAR)
    )
    try:
        print(f"  that is {speed / of_eon(paced):.0f} times EoN's fast_SIS", flush=True)
    except ImportError:
        print("  EoN is not installed")


def patches(count: int = 22) -> None:
    rng = np.random.default_rng(1)
    nodes = {
        "area": rng.lognormal(0, 0.6, count),
        "x": rng.uniform(0, 8, count),
        "y": rng.uniform(0, 8, count),
    }
    graph = {"nodes": nodes, "coordinates": ["x", "y"], "weight": "exp(-d / 2)"}
    start = time.perf_counter()
    result = dkqs.solve("exact", rule=PATCHES, parameters={"e": 1, "c": 0.4}, graph=graph)
    print(f"{count} patches, exactly: ln tau = {result.log_tau:.4f} in {time.perf_counter() - start:.0f} s")


if __name__ == "__main__":
    warnings.simplefilter("ignore")
    simulations()
    patches()
