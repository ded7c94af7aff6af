"""Rules with any states on any lattice: random ones, and their literal matrices, site by site."""

from itertools import product
from typing import NamedTuple

import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import connected_components
from scipy.stats import binom

from sweep.matrices import Literal, of_draws, of_jumps
from sweep.rules import chance, rate, rounded

MOST_CONFIGURATIONS = 7000
SQUARE = [[1, 0], [-1, 0], [0, 1], [0, -1]]
OFFSETS = {
    "ring": [[-1], [1]],
    "square": SQUARE,
    "triangular": [*SQUARE, [1, -1], [-1, 1]],
    "moore": [*SQUARE, [1, 1], [1, -1], [-1, 1], [-1, -1]],
    "honeycomb": [[0, 0], [-1, 0], [0, -1]],
    "cubic": [[1, 0, 0], [-1, 0, 0], [0, 1, 0], [0, -1, 0], [0, 0, 1], [0, 0, -1]],
}
OWN_OFFSETS = (
    [[0], [1]],
    [[1], [2]],
    [[-2], [-1], [1], [2]],
    [[-1], [0], [3]],
    [[0, 0], [1, 0], [0, 1], [1, 1]],
    [[1, 0], [0, 1]],
    [[0, 0], [1, 0], [0, 1]],
)


class Torus:
    """A site is its sublattice, followed by its place."""

    def __init__(self, lattice, L):
        self.offsets = OFFSETS[lattice] if isinstance(lattice, str) else lattice["offsets"]
        self.L = L
        self.dimension = len(self.offsets[0])
        self.sublattices = 2 if lattice == "honeycomb" else 1
        self.sites = list(product(range(self.sublattices), *[range(L)] * self.dimension))
        self.neighbours = [[self.moved(site, offset) for offset in self.offsets] for site in self.sites]

    def number(self, sublattice, place):
        return self.sites.index((sublattice, *(int(x) % self.L for x in place)))

    def moved(self, site, offset):
        sublattice, *place = site
        step = np.array(offset) * (-1 if sublattice else 1)
        return self.number((sublattice + 1) % self.sublattices, place + step)

    def bonds(self):
        """Each once."""
        if self.sublattices == 2:
            return [(site, other) for site in range(self.L**2) for other in self.neighbours[site]]
        steps = {max(tuple(one), tuple(-x for x in one)) for one in self.offsets if any(one)}
        return [(index, self.moved(site, step)) for index, site in enumerate(self.sites) for step in steps]

    def shifts(self):
        for step in np.eye(self.dimension, dtype=int):
            yield [self.number(sublattice, place + step) for sublattice, *place in self.sites]

    def turns(self):
        """The linear maps that keep each site's neighbours, and the bonds."""
        bonds = sorted(map(sorted, self.bonds()))
        second_shifts = product((-1, 0, 1), repeat=2) if self.sublattices == 2 else [0]
        matrices = [
            np.reshape(one, (self.dimension, -1)) for one in product((-1, 0, 1), repeat=self.dimension**2)
        ]
        if self.dimension == 3:
            matrices = [one for one in matrices if (one @ one.T == np.eye(3)).all()]
        for shift, swap, matrix in product(second_shifts, range(self.sublattices), matrices):
            image = [
                self.number(own ^ swap, matrix @ place + own * np.array(shift)) for own, *place in self.sites
            ]
            keeps_neighbours = len(set(image)) == len(image) and all(
                sorted(image[other] for other in others) == sorted(self.neighbours[image[site]])
                for site, others in enumerate(self.neighbours)
            )
            if keeps_neighbours and sorted(sorted([image[a], image[b]]) for a, b in bonds) == bonds:
                yield image


class Parts(NamedTuple):
    states: str
    kind: str
    table: dict  # by the two patterns
    activity: list


def parts_of(rule):
    states = rule.get("states", "01")
    (kind,) = {"rates", "probabilities", "transitions", "updates"} & rule.keys()
    table = {
        tuple(tuple(map(states.index, side)) for side in key.split(" -> ")): value
        for key, value in rule[kind].items()
    }
    activity = rule.get("activity", list(states[1:]))
    activity = [activity] if isinstance(activity, str) else activity
    return Parts(states, kind, table, [tuple(map(states.index, pattern)) for pattern in activity])


def value_of(text, **names):
    """By Python itself."""
    return eval(str(text).replace("^", "**"), {"min": np.minimum, "max": np.maximum, **names})


def around(parts, torus, rows, site):
    counts = {
        f"n{name}": (rows[:, torus.neighbours[site]] == state).sum(axis=1)
        for state, name in enumerate(parts.states)
    }
    return {**counts, "k": len(torus.neighbours[site]), "w": 1}


def all_rows(count, sites):
    return np.array(list(product(range(count), repeat=sites)))


def numbers(rows, count):
    return rows @ count ** np.arange(rows.shape[-1])[::-1]


def counted(parts, torus, rows):
    N = np.zeros(len(rows), int)
    for pattern in parts.activity:
        if len(pattern) == 2 and torus.dimension > 1:
            places = torus.bonds()
        else:
            places = [(site + np.arange(len(pattern))) % len(torus.sites) for site in range(len(torus.sites))]
        N += sum((rows[:, list(place)] == pattern).all(axis=1) for place in places)
    return N


def reacted(parts, torus, rows, is_ring=True):
    """The rates [new configuration, source]."""
    count, sites = len(parts.states), len(torus.sites)
    moves = sparse.csr_array((count**sites, len(rows)))
    for ((before, after), text), site in product(parts.table.items(), range(sites)):
        rates = value_of(text, **around(parts, torus, rows, site)) + np.zeros(len(rows))
        if parts.kind == "rates":
            places = [(site + np.arange(len(before))) % sites] * (is_ring or site + len(before) <= sites)
        else:
            places = [[site]] if len(before) == 1 else [[site, other] for other in torus.neighbours[site]]
        for place in places:
            sources = np.flatnonzero((rows[:, place] == before).all(axis=1) & (rates > 0))
            new = rows[sources]
            new[:, place] = after
            moves += sparse.csr_array((rates[sources], (numbers(new, count), sources)), moves.shape)
    return moves


def chances_of_rows(parts, parents):
    """[source, next state], from the parents as [source, parent]."""
    chances = np.zeros((len(parents), len(parts.states)))
    for (before, (new,)), text in parts.table.items():
        chances[(parents == before).all(axis=1), new] = text
    chances[:, 0] = np.round(1 - chances.sum(axis=1), 13)
    return chances


def chances_at(parts, torus, rows, site):
    """[source, next state]."""
    if parts.kind == "probabilities":
        parents = len(next(iter(parts.table))[0])
        return chances_of_rows(parts, rows[:, (site + np.arange(2 - parents, 2)) % torus.L])
    chances = np.zeros((len(rows), len(parts.states)))
    for ((old,), (new,)), text in parts.table.items():
        chances[:, new] += (rows[:, site] == old) * value_of(text, **around(parts, torus, rows, site))
    left = 1 - chances.sum(axis=1)
    chances[np.arange(len(rows)), rows[:, site]] = left * (left > 1e-14)
    return chances


def drawn(of_sites):
    """[new configuration, source]."""
    found = np.ones((1, len(of_sites[0])))
    for chances in of_sites:
        found = (found[:, None] * chances.T).reshape(-1, found.shape[1])
    return found


def symmetries(parts, torus):
    yield from torus.shifts()
    if {pattern[::-1] for pattern in parts.activity} != set(parts.activity):
        return
    if parts.kind in ("transitions", "updates"):
        yield from torus.turns()
        return
    table = {key: value for key, value in parts.table.items() if value}
    has_two_parents = parts.kind == "probabilities" and len(next(iter(parts.table))[0]) == 2
    if (
        table == {(before[::-1], after[::-1]): value for (before, after), value in table.items()}
        and not has_two_parents
    ):
        yield list(range(torus.L))[::-1]


def seed_of(rule, torus):
    """A pattern lies along the last axis, or zigzags on the honeycomb."""
    parts = parts_of(rule)
    pattern = tuple(map(parts.states.index, rule["start"])) if "start" in rule else min(parts.activity)
    row = np.full(len(torus.sites), 0 if any(pattern) else 1)
    row[[0, *([torus.neighbours[0][0]] if torus.dimension > 1 else range(1, torus.L))][: len(pattern)]] = (
        pattern
    )
    return row


def literal(rule, lattice, L, keeps_all=False):
    """On the orbits of the symmetries. What cannot be reached from a start counts as ended."""
    parts, torus = parts_of(rule), Torus(lattice, L)
    count = len(parts.states)
    rows = all_rows(count, len(torus.sites))
    images = np.concatenate([numbers(rows[:, image], count) for image in symmetries(parts, torus)])
    links = sparse.csr_array((np.ones(len(images)), (np.resize(np.arange(len(rows)), len(images)), images)))
    _, orbit_of = connected_components(links, directed=False)
    _, members, sizes = np.unique(orbit_of, return_index=True, return_counts=True)
    gather = sparse.csr_array((np.ones(len(rows)), (orbit_of, np.arange(len(rows)))))
    sources = rows[members]
    is_continuous = parts.kind in ("rates", "transitions")
    if is_continuous:
        moves = (gather @ reacted(parts, torus, sources)).toarray()
        is_alive = moves.any(axis=0)
        np.fill_diagonal(moves, 0)
    else:
        of_sites = [chances_at(parts, torus, sources, site) for site in range(len(torus.sites))]
        moves = gather @ drawn(of_sites)
        others = np.arange(count) != sources.T[:, :, None]
        is_alive = (np.array(of_sites) * others).any(axis=(0, 2))
    N = counted(parts, torus, sources)
    totals = {name: (sources == state).sum(axis=1) for state, name in enumerate(parts.states)}
    if "until" in rule:
        is_alive &= [
            not value_of(rule["until"], N=N[index], **{name: own[index] for name, own in totals.items()})
            for index in range(len(N))
        ]
    if "start" in rule and not keeps_all:
        reached = is_alive & (np.arange(len(N)) == orbit_of[numbers(seed_of(rule, torus), count)])
        while (wider := is_alive & (reached | (moves[:, reached] > 0).any(axis=1))).sum() > reached.sum():
            reached = wider
        is_alive = reached
    Z = sum((sources[:, list(bond)] > 0).all(axis=1) for bond in torus.bonds())
    further = {"mean_Z": Z, **{f"means.{name}": own for name, own in totals.items()}}
    return Literal(moves, is_alive, is_continuous, N, 1, sizes, orbit_of, further=further)


def strip(rule, L):
    """Of `rates` or `probabilities`."""
    parts, torus = parts_of(rule), Torus("ring", L)
    count = len(parts.states)
    rows = all_rows(count, L)

    def step(old, parents):
        windows = np.lib.stride_tricks.sliding_window_view(old, parents, axis=1)
        return drawn([chances_of_rows(parts, windows[:, site]) for site in range(windows.shape[1])])

    steps = 1
    if parts.kind == "rates":
        moves = reacted(parts, torus, rows, is_ring=False).toarray()
    else:
        parents = len(next(iter(parts.table))[0])
        moves = step(np.pad(rows, ((0, 0), (1, 1))), parents)
        if parents == 2:
            moves = step(all_rows(count, L + 1), 2) @ moves
            steps = 2
    is_counted = np.isin(rows, np.ravel(parts.activity))
    return Literal(
        moves, rows.any(axis=1), parts.kind == "rates", is_counted.sum(axis=1), steps, sites=is_counted
    )


def mixed(rule, lattice, L):
    """The model `site`, with every state of a site's neighbours written out."""
    parts, torus = parts_of(rule), Torus(lattice, L)
    sites, k = len(torus.sites), len(torus.offsets)
    N = np.arange(sites + 1.0)
    rates = [(0, 0 * N)]
    of_one = 0 * N
    for own, *others in product((0, 1), repeat=k + 1):
        names = {"n1": sum(others), "n0": k - sum(others), "k": k, "w": 1}
        ones = own + sum(others)
        if parts.kind == "updates":
            flips = value_of(parts.table.get(((own,), (1 - own,)), 0), **names)
            of_one += (N / sites) ** ones * (1 - N / sites) ** (k + 1 - ones) * (1 - flips if own else flips)
            continue
        for (before, after), text in parts.table.items():
            if before[0] != own:
                continue
            often = others.count(before[1]) if before[1:] else 1
            in_pattern = (own, *others)
            if "n" not in str(text):  # the pattern has only the entry's own sites
                often, in_pattern = (k if before[1:] else 1) * (not any(others)), before
            factors = [N - j for j in range(sum(in_pattern))] + [
                sites - N - j for j in range(in_pattern.count(0))
            ]
            share = np.prod(np.maximum(factors, 0) / sites, axis=0)
            if jump := sum(after) - sum(before):
                rates.append((jump, often * value_of(text, **names) * sites * share))
    if parts.kind == "updates":
        return of_draws(binom.pmf(N[:, None], sites, of_one.round(14).clip(0, 1)))
    return of_jumps(rates, sites)


def pattern_of(rng, states, width):
    return "".join(rng.choice(list(states), width))


def dependence(rng, states):
    """A factor from 0 to 1."""
    count = f"n{rng.choice(list(states))}"
    forms = [f"{count} / k", f"({count} > 0)", f"({count} == 1)", f"({count} / k)^2", f"(1 - 0.6^{count})"]
    return str(rng.choice([*forms, f"(0.1 + 0.9 * ({count} >= 2))", f"0.5^{count}"]))


def transitions(rng, states, may_count=True, widest=2):
    decades = rng.choice([1, 1, 3])
    background, active = states[:2]
    keys = [f"{active}{background} -> {active}{active}"] * (rng.random() < 0.7)
    keys += [
        f"{old} -> {new}"
        for old, new in zip(states[1:], states[2:] + background, strict=True)
        if rng.random() < 0.85
    ]
    while len(keys) < 2 or rng.random() < 0.6:
        width = rng.integers(1, widest + 1)
        before, after = pattern_of(rng, states, width), pattern_of(rng, states, width)
        if before != after and set(before) != {background}:
            keys.append(f"{before} -> {after}")
    table = {key: rate(rng, decades) for key in keys}
    if not may_count:
        if rng.random() < 0.5:
            table |= {" -> ".join(side[::-1] for side in key.split(" -> ")): table[key] for key in keys}
        return table
    for key in table:
        if rng.random() < 0.3:
            table[key] = f"{table[key]} * {dependence(rng, states)}"
    if rng.random() < 0.4:
        growth = rng.choice(
            [f"n{active} / k", f"n{active} * (n{active} - 1) / k", f"(n{background} < k)", 0.1]
        )
        table[f"{background} -> {rng.choice(list(states[1:]))}"] = f"{rate(rng, decades)} * {growth}"
    return table


def updates(rng, states):
    background, active = states[:2]
    birth = rng.choice([f"(1 - 0.5^n{active})", f"(n{active} > 0)", f"(n{background} < k)", f"n{active} / k"])
    table = {f"{background} -> {active}": f"{rounded(rng.uniform(0.1, 1))} * {birth}"}
    if len(states) == 2 and rng.random() < 0.3:  # the site's own state does not matter
        return table | {f"{active} -> {background}": f"1 - {table[f'{background} -> {active}']}"}
    for old in states[1:]:
        targets = [new for new in states if new != old and rng.random() < 0.7] or [background]
        for new in targets:
            factor = dependence(rng, states) if rng.random() < 0.4 else 1
            table[f"{old} -> {new}"] = f"{chance(rng) / len(targets)} * {factor}"
    return table


def probabilities(rng, states):
    table = {}
    for parents in product(states, repeat=int(rng.choice([2, 3]))):
        if set(parents) != {states[0]}:
            shares = rng.dirichlet(np.ones(len(states))) * (rng.random(len(states)) < 0.85)
            for new, share in zip(states[1:], shares[1:], strict=True):
                table[f"{''.join(parents)} -> {new}"] = int(1000 * share) / 1000
    return table


def further_keys(rng, states, dimension):
    """`activity`, `until` and `start`."""
    keys = {}
    style = rng.random()
    if style < 0.3:
        keys["activity"] = sorted(set(pattern_of(rng, states[1:], 2)))
    elif style < 0.45:
        pattern = pattern_of(rng, states, rng.integers(1, 3 if dimension > 1 else 4))
        keys["activity"] = sorted(
            {pattern, pattern[::-1] if dimension > 1 else pattern, *states[1 : rng.integers(1, 3)]}
        )
    if rng.random() < 0.4:
        name = rng.choice(["N", *filter(str.isalpha, states[1:])])
        keys["until"] = str(
            rng.choice([f"{name} == 0", f"{name} < 2", f"not 0 < {name} <= 6", f"{name} * N == 0 or N > 7"])
        )
    if rng.random() < 0.25:
        keys["start"] = states[1] + pattern_of(rng, states, rng.integers(3) * (dimension == 1))
    return keys


def random_point(rng):
    """A rule, a lattice and a side whose configurations can all be written out."""
    while True:
        states = str(
            rng.choice(
                ["01", "01", "SI", "SIR", "0a1", "ABCD", "0abcdefg"],
                p=[0.25, 0.1, 0.1, 0.25, 0.15, 0.12, 0.03],
            )
        )
        lattice = str(rng.choice(list(OFFSETS)))
        if rng.random() < 0.35:
            lattice = {"offsets": OWN_OFFSETS[rng.integers(len(OWN_OFFSETS))]}
        style = rng.random()
        if style < 0.25:
            lattice = "ring"
        offsets = np.array(Torus(lattice, 1).offsets)
        least = 4 if offsets.shape[1] == 1 else 2
        sides = [
            L
            for L in range(least, 11)
            if len(states) ** (L ** offsets.shape[1] * (1 + (lattice == "honeycomb"))) <= MOST_CONFIGURATIONS
        ]
        if not sides:
            continue
        L = sides[-1 - int(rng.integers(min(3, len(sides)))) * (offsets.shape[1] == 1)]
        if style < 0.15:
            rule = {"rates": transitions(rng, states, may_count=False, widest=min(L, 6))}
        elif style < 0.25 and len(states) <= 4:
            rule = {"probabilities": probabilities(rng, states)}
        elif style < 0.65 and offsets.any(axis=1).all() | (lattice == "honeycomb"):
            rule = {"transitions": transitions(rng, states)}
        else:
            rule = {"updates": updates(rng, states)}
        return {"states": states, **rule, **further_keys(rng, states, offsets.shape[1])}, lattice, L
