"""What a solve takes, roughly, from its model and size. `benchmarks/resources.py` checks these formulas."""

import math
from typing import NamedTuple

from dkqs.coarse.nodes import node_count
from dkqs.coarse.site import LEVELS
from dkqs.config import Point
from dkqs.meanfield import full_ring_lingers, pair_critical_p1
from dkqs.models.site import first_cutoff
from dkqs.registry import get_model


class Cost(NamedTuple):
    seconds: float  # on one thread
    megabytes: float  # beyond Python and the compiler
    most_threads: int = 1


def _site(L: int, p1: float, p2: float, on_nodes: bool, method: str) -> Cost:
    states = first_cutoff(L, p1, p2)
    if not on_nodes:
        steps = 0 if method == "auto" else 20 / (abs(p1 - 0.5) * 2 + L**-0.5)
        return Cost(
            0.002 + min(states, 100) ** 2 * 3e-7 + states**2 * (5e-8 + 4e-10 * steps), 2e-5 * states**2
        )
    nodes = node_count(states, *LEVELS[1])
    entries = nodes * (100 + nodes * min(1, max(0, 3 * (p1 - 0.5)) + full_ring_lingers(L, p2)))
    return Cost(0.015 + 8e-5 * nodes + 2.2e-7 * entries, 0.007 * nodes + 1.7e-5 * entries)


def _pair(L: int, p1: float, p2: float, on_nodes: bool, method: str) -> Cost:
    off_critical = min(1, abs(p1 - pair_critical_p1(p2)) * math.sqrt(L) / 3)
    if on_nodes:
        depth = max(0, pair_critical_p1(p2) - p1) * math.sqrt(L)
        crowding = max(1, 0.6 / math.sqrt(1 - p2)) ** 2.4
        seconds = 0.07 * (L / (1 + depth) ** 2) ** 0.35 * (1 + 2 * off_critical) * crowding
        return Cost(seconds, 100 * crowding**0.7, 4)
    slowness = 9 if full_ring_lingers(L, p2) or method != "auto" else 1 + 2 * off_critical
    return Cost(0.008 + (1.2e-5 * L**2 + 3e-10 * L**4) * slowness, 5e-4 * L**2, 8)


def cost(point: Point) -> Cost:
    model, L, p1, p2, _ = point
    options = point.columns()
    if model == "simulation":
        return Cost(0.005 + 5e-7 * L + options["steps"] * (5e-8 + 1.4e-10 * L), 4e-4 * L + 30, 8)
    if model == "exact":
        slowness = (1 if options["method"] == "auto" else 6) * (1 + (p2 > 0.9))
        return Cost(0.006 + 5e-7 * 2**L * slowness, 1.7e-5 * 2**L, 4)
    entry = get_model(model)
    on_nodes = entry.solver(L, p1, p2, options["method"]) is entry.nodes
    formula = {"site": _site, "pair": _pair}.get(model)
    return formula(L, p1, p2, on_nodes, options["method"]) if formula else Cost(60, 1000)
