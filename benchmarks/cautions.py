"""How often a simulation's cautions are right, on graphs that are too large for its own exact check.

The rule is SIS at 0.05 to 2 times the eigenvalue threshold. The arguments are a seed and the number of runs.
"""

import sys
import warnings
from collections import Counter

import networkx as nx
import numpy as np

import dkqs

WRONG = 4  # errors, in <N>, chi or ln tau


def random_graph(rng: np.random.Generator) -> nx.Graph:
    """Draw a tree, a graph with hubs, a star with a tail, or two cliques on a path, of 11 to 13 nodes."""
    nodes = int(rng.integers(11, 14))
    seed = int(rng.integers(10**6))
    kind = rng.integers(4)
    if kind < 2:
        return nx.barabasi_albert_graph(nodes, int(kind) + 1, seed)
    head = nx.star_graph(6) if kind == 2 else nx.complete_graph(5)
    graph = nx.disjoint_union(head, nx.complete_graph(int(rng.integers(3, 5))))
    nx.add_path(graph, [1, *range(len(graph), nodes), len(head)])
    return graph


def main(seed: int = 0, runs: int = 200) -> None:
    warnings.simplefilter("ignore")
    rng = np.random.default_rng(seed)
    counts: Counter[str] = Counter()
    silent = []
    for run in range(runs):
        graph = random_graph(rng)
        rate = 0.05 * 40 ** rng.random() / np.linalg.eigvalsh(nx.to_numpy_array(graph))[-1]
        point = {"rule": "network_sis", "parameters": {"lambda": rate}, "graph": graph}
        found = dkqs.solve("simulation", steps=int(3e4 * 50 ** rng.random()), seed=run, **point)
        exact = dkqs.solve("exact", **point)
        names = ("mean_N", "chi", "log_tau")
        pulls = [(getattr(found, one) - getattr(exact, one)) / getattr(found, f"{one}_err") for one in names]
        is_wrong = np.abs(pulls).max() > WRONG
        counts[f"{'silent' if found.relaxed else 'cautioned'} and {'wrong' if is_wrong else 'right'}"] += 1
        if found.relaxed:
            silent += pulls
    print(", ".join(f"{count} {outcome}" for outcome, count in sorted(counts.items())))
    print(
        f"the silent are {np.sqrt(np.mean(np.square(silent))):.2f} errors off in the root mean square, ",
        end="",
    )
    print(f"and {np.abs(silent).max():.1f} at most")


if __name__ == "__main__":
    main(*map(int, sys.argv[1:]))
