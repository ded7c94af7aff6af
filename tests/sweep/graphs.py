"""Rules on small graphs, weighted and directed too: random ones, and their literal matrices, node by node."""

from itertools import permutations, product

import numpy as np

from sweep import lattices
from sweep.lattices import all_rows, around, chances_at, drawn, numbers, parts_of, value_of
from sweep.matrices import Literal
from sweep.rules import rounded

MOST_CONFIGURATIONS = 730


class Graph:
    """From edges (node, node, weight) between the nodes 0, 1, ..."""

    def __init__(self, edges, is_directed=False):
        self.edges, self.is_directed = edges, is_directed
        self.size = 1 + max(max(one, other) for one, other, _ in edges)
        self.weights = {(one, other): weight for one, other, weight in edges}
        if not is_directed:
            self.weights |= {(other, one): weight for one, other, weight in edges}
        self.neighbours = [[to for at, to in self.weights if at == node] for node in range(self.size)]

    @property
    def given(self):
        has_weights = any(weight != 1 for *_, weight in self.edges)
        edges = [list(edge[: 2 + has_weights]) for edge in self.edges]
        return {"edges": edges, "directed": self.is_directed, "layout": "edges"}


def reacted(parts, graph, rows):
    count = len(parts.states)
    moves = np.zeros((len(rows), len(rows)))
    for ((before, after), text), node in product(parts.table.items(), range(graph.size)):
        places = [[node]] if len(before) == 1 else [[node, other] for other in graph.neighbours[node]]
        for place in places:
            names = around(parts, graph, rows, node) | {"w": graph.weights.get(tuple(place), 1)}
            rates = value_of(text, **names) + np.zeros(len(rows))
            sources = np.flatnonzero((rows[:, place] == before).all(axis=1))
            new = rows[sources]
            new[:, place] = after
            moves[numbers(new, count), sources] += rates[sources]
    return moves


def seed_of(rule, graph):
    """Its second state stands on the neighbour of the largest hub that has most neighbours itself."""
    degrees = list(map(len, graph.neighbours))
    hub = int(np.argmax(degrees))
    path = [hub, max(sorted(graph.neighbours[hub]), key=degrees.__getitem__)]
    row = np.zeros(graph.size, int)
    row[path[: len(rule["start"])]] = list(map(rule["states"].index, rule["start"]))
    return row


def literal(rule, graph, keeps_all=False):
    parts = parts_of(rule)
    count = len(parts.states)
    rows = all_rows(count, graph.size)
    if parts.kind == "transitions":
        moves = reacted(parts, graph, rows)
    else:
        moves = drawn([chances_at(parts, graph, rows, node) for node in range(graph.size)])
    is_alive = (moves * (1 - np.eye(len(rows)))).any(axis=0)
    N = np.zeros(len(rows), int)
    for pattern in parts.activity:
        places = [[node] for node in range(graph.size)] if len(pattern) == 1 else graph.edges
        N += sum((rows[:, list(place[:2])] == pattern).all(axis=1) for place in places)
    totals = {name: (rows == state).sum(axis=1) for state, name in enumerate(parts.states)}
    if "until" in rule:
        is_alive &= [
            not value_of(rule["until"], N=N[index], **{name: own[index] for name, own in totals.items()})
            for index in range(len(N))
        ]
    if "start" in rule and not keeps_all:
        reached = is_alive & (np.arange(len(N)) == numbers(seed_of(rule, graph), count))
        while (wider := is_alive & (reached | (moves[:, reached] > 0).any(axis=1))).sum() > reached.sum():
            reached = wider
        is_alive = reached
    active = [state for pattern in parts.activity for state in pattern if state or len(pattern) == 1]
    further = {f"means.{name}": own for name, own in totals.items()}
    return Literal(
        moves, is_alive, parts.kind == "transitions", N, sites=np.isin(rows, active), further=further
    )


def random_graph(rng, size):
    """A tree, often with a hub, and further edges."""
    is_directed = bool(rng.random() < 0.4)
    has_hub = rng.random() < 0.3
    pairs = {(int(rng.integers(node)) * (not has_hub), node) for node in range(1, size)}
    if is_directed:
        pairs = {pair[:: rng.choice([1, -1])] for pair in sorted(pairs)}
    density = rng.choice([0, 0.15, 0.5]) + 0.15 * is_directed
    pairs |= {pair for pair in permutations(range(size), 2) if rng.random() < density}
    if not is_directed:
        pairs = {tuple(sorted(pair)) for pair in pairs}
    spread = rng.choice([0, 0.5, 1.5])
    return Graph([(*pair, rounded(np.exp(spread * rng.normal()))) for pair in sorted(pairs)], is_directed)


def random_epidemic(rng):
    """Unlike most random rules, it has a QS state that a simulation can reach."""
    infection, recovery, waning = (rounded(np.exp(rng.normal(mean, 0.6))) for mean in (0, 0, 0.5))
    contact = f"{infection} * {rng.choice(['1', 'w', '2 * w / max(k, 1)'])}"
    escape = f"{rounded(rng.uniform(0.3, 0.9))}^n1"
    rules = [
        {"states": "01", "transitions": {"1 -> 0": recovery, "10 -> 11": contact}},
        {"states": "01", "transitions": {"1 -> 0": recovery, "01 -> 11": contact, "11 -> 10": waning / 4}},
        {"states": "01", "transitions": {"1 -> 0": recovery, "0 -> 1": f"{infection} * n1^0.5"}},
        {"states": "01", "updates": {"1 -> 0": rounded(rng.uniform(0.2, 0.7)), "0 -> 1": f"1 - {escape}"}},
        {
            "states": "SIR",
            "transitions": {"IS -> II": f"2 * {contact}", "I -> R": recovery, "R -> S": 2 * waning},
            "activity": ["I"],
            "until": "I == 0",
        },
    ]
    return rules[rng.integers(len(rules))], random_graph(rng, int(rng.integers(4, 7)))


def random_point(rng):
    if rng.random() < 0.5:
        return random_epidemic(rng)
    states = str(rng.choice(["01", "SI", "SIR", "0a1", "ABCD"], p=[0.4, 0.15, 0.25, 0.1, 0.1]))
    largest = int(np.log(MOST_CONFIGURATIONS) / np.log(len(states)))
    graph = random_graph(rng, int(rng.integers(max(2, largest - 3), largest + 1)))
    kind = "transitions" if rng.random() < 0.65 else "updates"
    table = getattr(lattices, kind)(rng, states)
    for key, text in table.items():
        if len(key) > len("0 -> 1"):
            text = f"{text} * {rng.choice(['1', 'w', 'w', 'min(w, 1)', '(w > 0.8)', 'w / k'])}"
        table[key] = str(text).replace("/ k", "/ max(k, 1)")
    keys = lattices.further_keys(rng, states, dimension=2)
    if "start" in keys and rng.random() < 0.5:
        keys["start"] += lattices.pattern_of(rng, states, 1)
    return {"states": states, kind: table, **keys}, graph
