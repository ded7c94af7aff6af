"""Random rules with one parameter, x, and what is known of their threshold."""

import re
from typing import NamedTuple

from sweep.rules import bits, exchanged, rounded

PERCOLATION, PARITY, COMPACT = "directed percolation", "parity conserving", "compact"
ASYMMETRY = "1.000000000001"  # too small to matter, but it keeps a rule off the strips


class Family(NamedTuple):
    rule: dict
    p_c: float | None = None  # NaN if there is no transition, and None if that is not known
    error: float = 0.0
    universality: str | None = None
    for_strips: dict | None = None  # the same rule made symmetric, whose strips give the answer


def automaton(chances):
    return {"probabilities": {f"{parents} -> 1": str(chance) for parents, chance in chances.items()}}


def rates(table):
    """With the mirror image of each."""
    mirrored = {" -> ".join(side[::-1] for side in key.split(" -> ")): value for key, value in table.items()}
    return {"rates": {key: str(value) for key, value in (table | mirrored).items()}}


def domany_kinzel(single, double):
    return automaton({"01": single, "10": single, "11": double})


def elementary(number):
    chances = {(0, 0): 0, (0, 1): "x", (1, 0): "1 - x", (1, 1): 1}
    return automaton({f"{row:03b}": chances[row >> 1 & 1, number >> row & 1] for row in range(8)})


def off_the_strips(rule):
    """One entry that differs from its mirror image is changed in its last digits."""
    ((kind, table),) = rule.items()
    for key, value in table.items():
        sides = key.split(" -> ")
        if any(side != side[::-1] for side in sides) and value != "0":
            return {kind: table | {key: f"({value}) / {ASYMMETRY}"}}
    return rule


def known(rng):
    """From Jensen, Dickman and da Silva, Hinrichsen's review, the strips of docs/results.md, and symmetry."""
    q = rounded(rng.uniform(0.1, 0.4))
    bias = rounded(10 ** rng.uniform(-1, 1))
    totalistic = {f"{row:03b}": [0, q, "x", 1][row.bit_count()] for row in range(8)}
    p2, p1 = [(0.1, 0.7996309), (0.3, 0.7776786), (0.6, 0.73033997), (0.95, 0.59505633)][rng.integers(4)]
    kinks = {"010": 1, "100": 1, "001": 1, "011": "1 - x", "110": "1 - x"}
    choices = [
        Family(domany_kinzel("x", "x * (2 - x)"), 0.644700185, 1e-8, PERCOLATION),
        Family(domany_kinzel("x", p2), p1, 2e-6, PERCOLATION),
        Family(elementary(50), 0.628199, 4e-6, PERCOLATION),
        Family(rates({"1 -> 0": 1, "10 -> 11": "x / 2"}), 3.297924, 1e-6, PERCOLATION),
        Family(rates({"11 -> 00": "x", "110 -> 111": "(1 - x) / 2"}), 0.07709, 5e-6, PERCOLATION),
        Family(rates({"10 -> 11": "x", "10 -> 00": bias}), bias, 0, COMPACT),
        Family(automaton(totalistic), 1 - q, 0, COMPACT),
        Family(automaton({"01": "x", "10": q, "11": 1}), 1 - q, 0, COMPACT),
        Family(automaton(kinks), 0.1245, 5e-4, PARITY),
    ]
    family = choices[rng.integers(len(choices))]
    is_kept_off = family.universality == PERCOLATION and rng.random() < 0.8
    return family._replace(rule=off_the_strips(family.rule)) if is_kept_off else family


def without_transition(rng):
    """Branching that coagulation never stops, or that annihilation always does; or no growth at all."""
    rate = rounded(10 ** rng.uniform(-0.5, 0.5))
    choices = [
        rates({"10 -> 01": 1, "11 -> 10": 1, "10 -> 11": f"{rate} * x"}),
        rates(
            {"10 -> 01": "x / 2", "11 -> 00": "x", "010 -> 111": rate, "011 -> 110": rate, "111 -> 010": rate}
        ),
        domany_kinzel(rounded(rng.uniform(0.3, 0.49)), "x"),
        rates({"100 -> 110": 1, "011 -> 001": 1, "101 -> 111": f"{rate} * x", "010 -> 000": f"{rate} * x"}),
    ]
    return Family(choices[rng.integers(len(choices))], float("nan"))


def _random_chances(rng):
    return {f"{row:03b}": f"{rounded(rng.uniform(0.45, 1))} * x" for row in range(1, 8)}


def _random_rates(rng):
    table = {"1 -> 0": 1, str(rng.choice(["10 -> 11", "100 -> 110", "110 -> 111"])): "x"}
    while len(table) < 4:
        width = rng.integers(2, 4)
        before, after = bits(rng, width), bits(rng, width)
        if "1" in before and before != after:
            table.setdefault(f"{before} -> {after}", rounded(10 ** rng.uniform(-1, 0.3)))
    return table


def symmetric(rng):
    if rng.random() < 0.6:
        chances = _random_chances(rng)
        rule = automaton({parents: chances[max(parents, parents[::-1])] for parents in chances})
    else:
        rule = rates(_random_rates(rng))
    return Family(off_the_strips(rule), for_strips=rule)


def lopsided(rng):
    if rng.random() < 0.6:
        return Family(automaton(_random_chances(rng)))
    return Family({"rates": {key: str(value) for key, value in _random_rates(rng).items()}})


KINDS = {known: 4, symmetric: 4, lopsided: 1, without_transition: 1}

# The old parameter in terms of the new one, and the new one as a function of the old.
PARAMETERS = {
    "x": lambda p: p,
    "(1 / x)": lambda p: 1 / p,
    "(x / (1 + x))": lambda p: p / (1 - p),
    "(x^2)": lambda p: p**0.5,
}


def disguised(rule, rng):
    """The same process, written otherwise; and the function that takes a threshold to the new parameter."""
    ((kind, table),) = rule.items()
    is_probability = kind == "probabilities" or "1 - x" in str(table)
    form = str(rng.choice([one for one in PARAMETERS if is_probability or "+" not in one]))
    table = {key: re.sub(r"\bx\b", form, value) for key, value in table.items()}
    if rng.random() < 0.5:
        table = {" -> ".join(side[::-1] for side in key.split(" -> ")): value for key, value in table.items()}
    is_exchanged = rng.random() < 0.5
    if kind == "rates":
        unit = rounded(10 ** rng.uniform(-6, 6))
        table = {
            exchanged(key) if is_exchanged else key: f"{unit} * ({value})" for key, value in table.items()
        }
    elif is_exchanged:
        width = next(iter(table)).index(" ")
        rows = [f"{row:0{width}b}" for row in range(2**width)]
        table = {f"{exchanged(row)} -> 1": f"1 - ({table.get(f'{row} -> 1', 0)})" for row in rows}
    return {kind: table}, PARAMETERS[form]
