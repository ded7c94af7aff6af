"""SIS on networks: changes of state a second on one core, memory on ten million edges, and a search.

dynSIS is timed if it is installed (pip install dynSIS, which needs libgfortran).
An argument names a graph's file to search.
"""

import os
import resource
import sys
import tempfile
import time
import warnings
from collections import defaultdict
from concurrent.futures import ProcessPoolExecutor
from multiprocessing import get_context
from pathlib import Path

import numpy as np
import pyarrow as pa
from numba import njit
from pyarrow import csv
from scipy import sparse
from timing import best_time

import dkqs
from dkqs.models.simulation.walker import WARM_UP
from dkqs.rules.networks import as_network
from dkqs.typeset import with_error

NODES = 10**5
MOST_EDGES = 10**7
ROUNDS = 5  # in turn with the baselines, since a shared cache changes these speeds by half within seconds
REGULAR = {"family": "random_regular", "degree": 6}
CASES = ((REGULAR, 0.21), ({"family": "barabasi_albert", "m": 3}, 0.07))


@njit
def regular_loop(neighbours: np.ndarray, rate: float, span: float, rng: np.random.Generator) -> int:
    """The usual list of infected nodes, with mean waits and a histogram of N. Returns its changes."""
    nodes, degree = neighbours.shape
    is_infected = np.arange(nodes) < nodes // 20
    infected = np.arange(nodes).astype(np.int32)
    histogram = np.zeros(nodes + 1)
    healing = 1 / (1 + rate * degree)
    N = nodes // 20
    now = 0.0
    changes = 0
    while now < span:
        wait = healing / N
        now += wait
        histogram[N] += wait
        draw = rng.random() * N
        pick = int(draw)
        share = draw - pick
        if share < healing:
            if N > 1:
                N -= 1
                is_infected[infected[pick]] = False
                infected[pick] = infected[N]
                changes += 1
            continue
        other = neighbours[infected[pick], int((share - healing) / (1 - healing) * degree)]
        if not is_infected[other]:
            is_infected[other] = True
            infected[N] = other
            N += 1
            changes += 1
    return changes


def sis(family: dict, nodes: int, rate: float, steps: int) -> dkqs.Result:
    return dkqs.solve(
        "simulation", nodes, rule="network_sis", parameters={"lambda": rate}, graph=family, steps=steps
    )


def of_ours(family: dict, rate: float) -> float:
    """Each node heals at the rate 1, and is infected as often."""
    sis(family, NODES, rate, 100)  # compiles, and draws the graph
    steps = 30_000
    seconds, result = best_time(lambda: sis(family, NODES, rate, steps), 2)
    return 2 * result.mean_N * steps * (1 + WARM_UP) / seconds


def of_loop(rate: float) -> float:
    neighbours = as_network(REGULAR).graph(NODES).forward.targets.reshape(NODES, -1)
    rng = np.random.Generator(np.random.SFC64(0))
    regular_loop(neighbours, rate, 1.0, rng)
    seconds, changes = best_time(lambda: regular_loop(neighbours, rate, 10_000.0, rng), 2)
    return changes / seconds


def of_dynsis(family: dict, rate: float) -> float:
    """From the difference between two runs, so that its reading of the graph does not count."""
    import dynSIS

    os.environ["PATH"] += os.pathsep + str(Path(sys.executable).parent)  # where its program is
    edges = sparse.triu(as_network(family).graph(NODES).forward.matrix()).tocoo()

    def run(path: Path, span: int) -> tuple[float, float]:
        settings = dynSIS.SimulationArgs(
            network=("fortran-edgelist", str(path), True),
            tmax=span,
            n_samples=1,
            use_qs=True,
            time_scale="uniform",
            initial_condition=("fraction", 0.05),
        )
        seconds, result = best_time(lambda: dynSIS.run_simulation(settings, rate).temporal, 1)
        return seconds, 2 * NODES * np.trapezoid(result.rho_avg, result.t)

    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder, "edges.txt")
        np.savetxt(path, np.column_stack(edges.coords) + 1, fmt="%d")
        seconds, changes = np.subtract(run(path, 1500), run(path, 100))
    return changes / seconds


def simulations() -> None:
    os.environ["OMP_NUM_THREADS"] = "1"
    for family, rate in CASES:
        found = defaultdict(list)
        trouble = ""
        for _ in range(ROUNDS):
            ours = of_ours(family, rate)
            found["changes a second"].append(ours)
            if family == REGULAR:
                found["of a dedicated loop's"].append(ours / of_loop(rate))
            try:
                found["times dynSIS's"].append(ours / of_dynsis(family, rate))
            except Exception as error:
                trouble = f"; dynSIS does not run here: {error!r}"
        figures = [
            f"{np.median(values):.3g} ({min(values):.3g} to {max(values):.3g}) {name}"
            for name, values in found.items()
            if values
        ]
        print(f"{family['family']}: {', '.join(figures)}{trouble}", flush=True)
    del os.environ["OMP_NUM_THREADS"]


def write_largest(path: Path) -> None:
    """Ten million weighted edges between random nodes, whose ids have gaps."""
    rng = np.random.default_rng(1)
    sources, targets = 7 * rng.integers(0, 2_000_000, (2, MOST_EDGES))
    weights = rng.integers(1, 20, MOST_EDGES) / 10
    csv.write_csv(pa.table({"source": sources, "target": targets, "weight": weights}), path)


def largest(path: Path | None) -> str:
    """Without a file, the graph is drawn."""
    warnings.simplefilter("ignore")
    start = time.perf_counter()
    if path:
        rule = {"transitions": {"1 -> 0": 1, "10 -> 11": "0.105 * w"}}
        dkqs.solve("simulation", rule=rule, graph={"file": str(path), "repeats": "sum"}, steps=100)
    else:
        sis(REGULAR, 3_333_334, 0.21, 100)
    seconds = time.perf_counter() - start
    gigabytes = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1e6
    origin = "read" if path else "drawn"
    return f"10^7 edges, {origin} and run for 100 steps: {seconds:.0f} s, in {gigabytes:.1f} GB"


def memories() -> None:
    with (
        tempfile.TemporaryDirectory() as folder,
        ProcessPoolExecutor(1, get_context("spawn"), max_tasks_per_child=1) as fresh,
    ):
        path = Path(folder, "edges.csv")
        fresh.submit(write_largest, path).result()
        for line in fresh.map(largest, (None, path)):
            print(line, flush=True)


def search(path: str) -> None:
    start = time.perf_counter()
    fit = dkqs.locate("network_sis", "lambda", graph=path)
    print(f"{path}: {with_error(fit.p_c, fit.p_c_err)} in {time.perf_counter() - start:.0f} s. {fit.note}")


if __name__ == "__main__":
    warnings.simplefilter("ignore")  # these runs are too short to relax
    memories()
    simulations()
    for argument in sys.argv[1:]:
        search(argument)
