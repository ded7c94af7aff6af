"""Rules whose sites differ, on small lattices and graphs, and their literal matrices.

The matrix has all parts together, on the configurations in which no site has a state that its attributes bar.
"""

import re
from itertools import product

import numpy as np

from sweep import graphs
from sweep.lattices import Torus, all_rows, numbers, parts_of, value_of
from sweep.matrices import Literal, drawn
from sweep.rules import rounded

SPACES = [
    ("ring", 5),
    ("ring", 8),
    ("square", 3),
    ("triangular", 3),
    ("honeycomb", 2),
    ({"offsets": [[1], [2]]}, 6),
]
OWN_NEIGHBOUR = {"offsets": [[0], [1]]}, 7


def _entry(text, parts, space, attributes, rows, site, other=None):
    """Evaluate an entry by Python itself, with each sum and product written out."""

    def of_arc(other):
        weight = getattr(space, "weights", {}).get((site, other), 1)
        return {"w": weight} | {f"second_{name}": own[other] for name, own in attributes.items()}

    neighbours = space.neighbours[site]
    names = {"k": len(neighbours), "exp": np.exp} | {name: own[site] for name, own in attributes.items()}
    names |= {
        f"n{name}": (rows[:, neighbours] == state).sum(axis=1) for state, name in enumerate(parts.states)
    }

    def over(kind, state, term):
        terms = [value_of(term, **names, **of_arc(other)) for other in neighbours]
        is_there = rows[:, neighbours] == parts.states.index(state)
        return getattr(np, kind)(np.where(is_there, terms, float(kind == "prod")), axis=1)

    text = re.sub(r"second\((\w+)\)", r"second_\1", str(text))
    text = re.sub(r"(sum|prod)(\w)\(([^()]*)\)", r"over('\1', '\2', '\3')", text)
    return value_of(text, over=over, **names, **(of_arc(other) if other is not None else {})) + np.zeros(
        len(rows)
    )


def all_moves(rule, space, attributes, rows):
    parts = parts_of(rule)
    sites = range(len(space.neighbours))
    if parts.kind == "updates":  # of two states
        up, down = (parts.table[pair] for pair in (((0,), (1,)), ((1,), (0,))))
        ones = [
            np.where(
                rows[:, site],
                1 - _entry(down, parts, space, attributes, rows, site),
                _entry(up, parts, space, attributes, rows, site),
            )
            for site in sites
        ]
        return drawn(np.transpose(ones))
    moves = np.zeros((len(rows), len(rows)))
    for ((before, after), text), site in product(parts.table.items(), sites):
        for place in [[site]] if len(before) == 1 else [[site, other] for other in space.neighbours[site]]:
            sources = np.flatnonzero((rows[:, place] == before).all(axis=1))
            new = rows[sources]
            new[:, place] = after
            moves[numbers(new, len(parts.states)), sources] += _entry(
                text, parts, space, attributes, rows[sources], *place
            )
    return moves


def reached_states(moves, rows, site):
    """Those to which a site can get from the background."""
    targets, sources = moves.nonzero()
    reached = {0}
    for _ in range(rows.max()):
        reached |= set(rows[targets[np.isin(rows[sources, site], list(reached))], site])
    return reached


def literal(rule, space, attributes):
    parts = parts_of(rule)
    rows = all_rows(len(parts.states), len(space.neighbours))
    moves = all_moves(rule, space, attributes, rows)
    neutral = all_moves(rule, space, {name: np.ones(rows.shape[1]) for name in attributes}, rows)
    is_possible = np.ones(len(rows), bool)
    for site in range(rows.shape[1]):
        barred = reached_states(neutral, rows, site) - reached_states(moves, rows, site)
        is_possible &= ~np.isin(rows[:, site], list(barred))
    rows, moves = rows[is_possible], moves[np.ix_(is_possible, is_possible)]
    is_active = np.isin(rows, [state for (state,) in parts.activity])
    is_alive = (moves * (1 - np.eye(len(rows)))).any(axis=0) & (is_active.any(axis=1) | ("until" not in rule))
    totals = {f"means.{name}": (rows == state).sum(axis=1) for state, name in enumerate(parts.states)}
    return Literal(
        moves, is_alive, parts.kind == "transitions", is_active.sum(axis=1), sites=is_active, further=totals
    )


def random_rule(rng, sites, needs_updates):
    """The attribute `a` is positive and differs at all sites, so that no two parts tie; `b` may be 0."""
    rate, chance = rounded(np.exp(rng.normal(0.2, 0.6))), rounded(rng.uniform(0.3, 0.9))
    contact = rng.choice(
        ["second(b)", "a * second(b) * w", "b * second(b) * 2 / max(k, 1)", "w * (b + second(a))"]
    )
    recovery = {"1 -> 0": "0.8 / (1 + a)"}
    rules = [
        {"updates": recovery | {"0 -> 1": f"1 - (1 - {chance} * min(b, 1))^n1"}},
        {"updates": recovery | {"0 -> 1": f"1 - exp(-{rate} * b * sum1(w * second(a)))"}},
        {"updates": recovery | {"0 -> 1": "1 - prod1(1 - b * w / 3 / 1.1^w / second(c))"}},
        {"transitions": {"1 -> 0": "1 / a", "10 -> 11": f"{rate} * {contact}"}},
        {"transitions": {"1 -> 0": "1 / a", "10 -> 11": f"{rate} * {contact}"}},
        {"transitions": {"1 -> 0": "a", "01 -> 11": f"{rate} * b * w", "10 -> 01": "second(b) / 2"}},
        {"transitions": {"1 -> 0": "a", "0 -> 1": f"{rate} * b * n1^1.5"}},
        {"transitions": {"1 -> 0": "a", "0 -> 1": f"{rate} * sum1(w * b * second(a))^0.5"}},
        {"transitions": {"1 -> 0": "a", "10 -> 11": f"{rate} * second(b) * (1 + n1) / 2"}},
        {
            "states": "SEI",
            "transitions": {"IS -> IE": f"2 * {rate} * {contact}", "E -> I": "3 * a", "I -> S": "1 / a"},
        },
    ]
    rule = rules[rng.integers(3 if needs_updates else len(rules) - (sites > 6))]
    attributes = {
        "a": np.exp(rng.choice([0.3, 1.0]) * rng.normal(size=sites)),
        "b": (rng.random(sites) < rng.choice([0.6, 0.8, 1]))
        * (rng.uniform(0.5, 1, sites) if rng.random() < 0.5 else 1.0),
        "c": rng.uniform(1.5, 3, sites),
    }
    used = set(re.findall(r"\b[abc]\b", str(list(rule.values()))))
    return rule, {name: values.round(4) for name, values in attributes.items() if name in used}


def random_point(rng):
    """Give the rule, L and the keywords as a user writes them, and the literal matrix."""
    if rng.random() < 0.5:
        space = graphs.random_graph(rng, int(rng.integers(4, 9)))
        rule, attributes = random_rule(rng, space.size, False)
        # What its attributes would do to a node that lacks edges in or out cannot be told from a matrix.
        ends = [{arc[end] for arc in space.weights} for end in (0, 1)]
        attributes.get("b", np.ones(space.size))[sorted(set(range(space.size)) - (ends[0] & ends[1]))] = 1
        nodes = {"node": list(range(space.size))} | {name: own.tolist() for name, own in attributes.items()}
        given = rule | {"attributes": dict.fromkeys(attributes, "given")}
        return given, space.size, {"graph": space.given | {"nodes": nodes}}, literal(rule, space, attributes)
    lattice, L = choice = [*SPACES, OWN_NEIGHBOUR][rng.integers(len(SPACES) + 1)]
    space = Torus(lattice, L)
    rule, attributes = random_rule(rng, len(space.sites), choice is OWN_NEIGHBOUR)
    shape = [2] * (space.sublattices - 1) + [L] * space.dimension
    given = rule | {"attributes": {name: own.reshape(shape).tolist() for name, own in attributes.items()}}
    return given, L, {"lattice": lattice}, literal(rule, space, attributes)
