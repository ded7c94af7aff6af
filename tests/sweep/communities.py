"""Random networks of reactions: small ones as literal matrices, and large ones in a box by SuperLU."""

import re
from itertools import product

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import splu

from sweep.answers import Answer, Unknown, scalars_of
from sweep.matrices import Literal
from sweep.rules import rounded

MOST_STATES = 450


def value_of(text, **names):
    return eval(str(text).replace("^", "**"), {"max": np.maximum, "min": np.minimum, **names})


def change_of(reaction, species):
    change = dict.fromkeys(species, 0)
    for sign, side in zip((-1, 1), reaction.split("->"), strict=True):
        for count, name in re.findall(r"(\d*) ?([A-Z])", side):
            change[name] += sign * int(count or 1)
    return np.array(list(change.values()))


def literal(rule, L):
    """On all that follows from the start, which is the first state."""
    species = list(rule["start"])
    states = [tuple(value_of(text, L=L) for text in rule["start"].values())]
    links = []
    for source, state in enumerate(states):
        names = dict(zip(species, state, strict=True)) | {"L": L}
        if value_of(rule.get("until", "0"), **names):
            continue
        for reaction, text in rule["reactions"].items():
            if (rate := value_of(text, **names)) > 1e-12:
                after = tuple((state + change_of(reaction, species)).tolist())
                if after not in states:
                    states.append(after)
                links.append((states.index(after), source, rate))
        if len(states) > 2 * MOST_STATES:
            raise Unknown
    moves = np.zeros((len(states), len(states)))
    for target, source, rate in links:
        moves[target, source] += rate
    counts = dict(zip(species, np.transpose(states), strict=True))
    N = value_of(rule.get("activity", "+".join(species)), **counts)
    return Literal(
        moves, moves.any(axis=0), True, N, further={f"means.{one}": counts[one] for one in species}
    )


def side(rng, species, count):
    return sorted(rng.choice(species, count).tolist())


def small_network(rng):
    """Mass action, with rates over up to six decades. What adds to the total stops when that is L."""
    species = list("ABCD"[: rng.choice([1, 2, 3, 4], p=[0.1, 0.45, 0.3, 0.15])])
    L = int(rng.integers(3, {1: 60, 2: 24, 3: 11, 4: 7}[len(species)]))
    is_closed = len(species) > 1 and rng.random() < 0.25
    pairs = []
    for name in species if not is_closed and rng.random() < 0.8 else ():
        pairs += [([name], [name, name]), ([name], [])]
    for _ in range(rng.integers(2, 6) + 2 * is_closed):
        before = side(rng, species, rng.choice([0, 1, 2, 3], p=[0.1, 0.4, 0.45, 0.05]))
        pairs.append((before, side(rng, species, len(before) if is_closed else rng.integers(4))))
    spread = rng.choice([0.3, 1, 3.5])
    reactions = {}
    for before, after in pairs:
        factors = [f"({name} - {before[:place].count(name)})" for place, name in enumerate(before)]
        growth = len(after) - len(before)
        if growth > 0:
            factors.append(f"3 * max(0, 1 - ({' + '.join(species)} + {growth - 1}) / L)")
        if before != after:
            rate = " * ".join([f"{rounded(np.exp(spread * rng.normal()))} / L^({len(before) - 1})", *factors])
            reactions[" -> ".join(" + ".join(one) or "0" for one in (before, after))] = rate
    used = sorted(set(re.findall("[A-D]", " ".join(reactions) + " ".join(reactions.values()))))
    if used != species or set(re.findall("[A-D]", " ".join(reactions))) != set(species):
        return small_network(rng)
    start = 1 + rng.multinomial(
        max(0, L - len(species)) // (2 - is_closed), np.ones(len(species)) / len(species)
    )
    rule = {"reactions": reactions, "start": dict(zip(species, start.tolist(), strict=True))}
    endings = [None, "A == 0", " or ".join(f"{name} == 0" for name in species), f"A + {species[-1]} < 2"]
    if until := endings[rng.choice(4, p=[0.2, 0.35, 0.35, 0.1])]:
        rule["until"] = until
    if rng.random() < 0.4:
        rule["activity"] = str(rng.choice(["A", f"A + 2 * {species[-1]}", f"A * {species[-1]}"]))
    return rule, L


def large_network(rng):
    """Two species with no bound, whose counts keep below twice L."""
    a, b, c = (rounded(rng.uniform(0.3, 1)) for _ in range(3))
    both = "X == 0 or Y == 0"
    networks = [
        (
            {
                "0 -> X": f"{a} * L",
                "X -> 0": f"{a} * X",
                "X + Y -> 2 Y": f"{1 + 4 * b} * X * Y / L",
                "Y -> 0": "Y",
            },
            "Y == 0",
        ),
        (
            {
                "X -> 2 X": "3 * X",
                "X -> 0": f"X * (1 + 2 * (X + {0.6 * a} * Y) / L)",
                "Y -> 2 Y": f"{2 + b} * Y",
                "Y -> 0": f"Y * (1 + 2 * (Y + {0.6 * c} * X) / L)",
            },
            both,
        ),
        (
            {
                "X -> 2 X": "2 * X",
                "2 X -> X": "2 * X * (X - 1) / L",
                "X + Y -> 2 Y": f"{2 + 2 * a} * X * Y / L",
                "Y -> 0": f"Y * ({b} + {c} * Y / L)",
            },
            both,
        ),
        (
            {
                "Y -> 2 X + Y": f"{1 + a} * Y",
                "X -> Y": f"{1 + b} * X",
                "X -> 0": "X * (1 + 2 * X / L)",
                "Y -> 0": f"Y * ({c} + 3 * Y / L)",
            },
            "X + Y == 0",
        ),
    ]
    reactions, until = networks[rng.integers(len(networks))]
    L = int(np.exp(rng.uniform(np.log(20), np.log(330))))
    return {"reactions": reactions, "start": {"X": L // 2, "Y": 3}, "until": until}, L


def in_a_box(rule, L):
    """By inverse iteration with a small shift and no pivoting, which keeps the digits of every entry."""
    top = int(1.35 * L + 9 * np.sqrt(L) + 10)
    X, Y = np.array(list(product(range(top), repeat=2))).T
    is_alive = np.array([not value_of(rule["until"], X=x, Y=y) for x in (0, 1) for y in (0, 1)])[
        2 * (X > 0) + (Y > 0)
    ]
    generator = sparse.csc_array((top**2, top**2))
    ending, leak = np.zeros((2, top**2))
    for reaction, text in rule["reactions"].items():
        dx, dy = change_of(reaction, "XY")
        rates = value_of(text, X=X, Y=Y, L=L) * 1.0 * is_alive
        is_inside = (X + dx < top) & (Y + dy < top)
        leak += rates * ~is_inside
        (sources,) = np.nonzero(rates * is_inside)
        targets = sources + dx * top + dy
        ending[sources] += rates[sources] * ~is_alive[targets]
        moves = sparse.csc_array((rates[sources], (targets, sources)), generator.shape)
        generator += moves - sparse.diags_array(rates * is_inside)
    shifted = sparse.csc_array(1e-4 * sparse.eye_array(is_alive.sum()) - generator[is_alive][:, is_alive])
    factors = splu(shifted, "MMD_AT_PLUS_A", diag_pivot_thresh=0, options={"SymmetricMode": True})
    p = ((X == L // 3) & (Y == L // 3))[is_alive] * 1.0
    gamma = 0
    for _ in range(300):
        p = factors.solve(p)
        p /= p.sum()
        earlier, gamma = gamma, p @ ending[is_alive]
        if abs(gamma - earlier) < 1e-12 * gamma:
            break
    if abs(gamma - earlier) > 1e-12 * gamma or p @ leak[is_alive] > 1e-12:
        raise Unknown
    means = {"means.X": p @ X[is_alive], "means.Y": p @ Y[is_alive]}
    return Answer({**scalars_of(p, (X + Y)[is_alive]), **means, "log_tau": -np.log(gamma)})
