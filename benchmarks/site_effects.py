"""The estimate of each site's effect on ln tau against the exact one, on random graphs of 8 to 10 nodes."""

import warnings

import networkx
import numpy as np
import pandas as pd

import dkqs

CASES, SEED = 36, 270412
PATCHES = {"transitions": {"1 -> 0": "1 / area", "10 -> 11": "c * area * w"}, "attributes": {"area": "given"}}
UNLIKE = {
    "transitions": {"1 -> 0": 1, "10 -> 11": "lambda * a * second(b)"},
    "attributes": {"a": "lognormal(0, 0.6)", "b": "lognormal(0, 0.6)"},
}


def random_point(number: int) -> tuple[str, dict]:
    rng = np.random.default_rng([SEED, number])
    nodes = int(rng.integers(8, 11))
    if number % 3 == 0:
        table = {
            "area": rng.lognormal(0, 0.6, nodes),
            "x": rng.uniform(0, 6, nodes),
            "y": rng.uniform(0, 6, nodes),
        }
        graph = {"nodes": table, "coordinates": ["x", "y"], "weight": "exp(-d / 1.5)"}
        return "patches", {"rule": PATCHES, "graph": graph, "parameters": {"c": rng.uniform(0.2, 1.2)}}
    graph = networkx.barabasi_albert_graph(nodes, int(rng.integers(1, 4)), seed=SEED + number)
    point = {"graph": graph, "parameters": {"lambda": rng.uniform(1, 5) * nodes / (2 * graph.size())}}
    if number % 3 == 1:
        return "SIS", point | {"rule": "network_sis"}
    return "SIS, unlike nodes", point | {"rule": UNLIKE, "realisation": SEED + number}


def compared(number: int) -> pd.DataFrame:
    kind, point = random_point(number)
    exact = dkqs.site_effects("exact", **point)["effect"]
    estimate = dkqs.site_effects("simulation", **point, steps=10**4)["estimated_effect"]
    ratios = estimate / exact
    is_first = np.isclose(exact[estimate.index[0]], exact.iloc[0])
    return pd.DataFrame(
        {"kind": kind, "ratio": ratios, "within 2": ratios.between(0.5, 2), "first": is_first}
    )


if __name__ == "__main__":
    warnings.simplefilter("ignore")
    table = pd.concat(map(compared, range(CASES)))
    print(table.groupby("kind").agg({"ratio": "median", "within 2": "mean", "first": "mean"}).round(2))
