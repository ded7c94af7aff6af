"""Each model's chain as a literal matrix."""

from itertools import product
from typing import NamedTuple

import numpy as np
from literal import entries
from scipy import sparse
from scipy.stats import binom, poisson

from sweep.rules import evaluated


class Literal(NamedTuple):
    """On all states. `moves[to, from]` has probabilities, or rates without a diagonal."""

    moves: np.ndarray
    is_alive: np.ndarray
    is_continuous: bool
    N: np.ndarray
    steps: int = 1  # of the process, for each application of the matrix
    weights: np.ndarray | None = None  # the configurations that each state stands for
    state_of: np.ndarray | None = None  # of each configuration
    sites: np.ndarray | None = None  # of each state of a strip
    further: dict = {}  # observables of the states, by the names of their means


def all_rows(L):
    return np.arange(2**L)[:, None] >> np.arange(L)[::-1] & 1


def as_number(rows):
    return rows @ 2 ** np.arange(rows.shape[-1])[::-1]


def windows(rows, width):
    return as_number(np.lib.stride_tricks.sliding_window_view(rows, width, axis=-1))


def ring_windows(rows, width):
    L = rows.shape[-1]
    return windows(rows[..., np.arange(L + width - 1) % L], width)


def chances_of(rule):
    table = entries(rule["probabilities"])
    chances = np.zeros(2 ** len(table[0][0]))
    for parents, _, value in table:
        chances[int(parents, 2)] = value
    return chances, len(table[0][0])


def drawn(chances):
    """[new row, source], from each source's chance of a 1 at each site."""
    found = np.ones((1, len(chances)))
    for site in chances.T:
        found = (found[:, None] * [1 - site, site]).reshape(-1, len(chances))
    return found


def reacted(rule, rows, is_ring):
    """The sparse rates [new row, source]."""
    L = rows.shape[1]
    found = sparse.csr_array((2**L, len(rows)))
    for before, after, rate in entries(rule["rates"]):
        for site in range(L if is_ring else L - len(before) + 1):
            covered = (site + np.arange(len(before))) % L
            sources = np.flatnonzero(as_number(rows[:, covered]) == int(before, 2))
            new = rows[sources]
            new[:, covered] = list(map(int, after))
            found += sparse.csr_array((np.full(len(sources), rate), (as_number(new), sources)), found.shape)
    return found


def is_symmetric(rule):
    pattern = rule.get("activity", "1")
    if "rates" in rule:
        table = {(before, after): rate for before, after, rate in entries(rule["rates"])}
        mirrored = {(before[::-1], after[::-1]): rate for (before, after), rate in table.items()}
    else:
        table = {parents: value for parents, _, value in entries(rule["probabilities"]) if value}
        mirrored = {parents[::-1]: value for parents, value in table.items()}
    return table == mirrored and pattern == pattern[::-1]


def counted(rule, rows):
    pattern = rule.get("activity", "1")
    return (ring_windows(rows, len(pattern)) == int(pattern, 2)).sum(axis=-1)


def ring(rule, L):
    """On the orbits of the rule's symmetries."""
    rows = all_rows(L)
    images = [rows, rows[:, ::-1]] if is_symmetric(rule) else [rows]
    least = np.min([as_number(np.roll(image, k, axis=1)) for image in images for k in range(L)], axis=0)
    members, orbit_of, sizes = np.unique(least, return_inverse=True, return_counts=True)
    gather = sparse.csr_array((np.ones(2**L), (orbit_of, np.arange(2**L))))
    sources = rows[members]
    if "rates" in rule:
        moves = (gather @ reacted(rule, sources, is_ring=True)).toarray()
        is_alive = moves.any(axis=0)
        np.fill_diagonal(moves, 0)
    else:
        chances, parents = chances_of(rule)
        of_sites = np.roll(chances[ring_windows(sources, parents)], parents - 2, axis=1)
        moves = gather @ drawn(of_sites)
        is_alive = (of_sites != sources).any(axis=1)
    return Literal(moves, is_alive, "rates" in rule, counted(rule, sources), 1, sizes, orbit_of)


def strip(rule, L):
    rows = all_rows(L)
    is_alive = rows.any(axis=1)
    steps = 1
    if "rates" in rule:
        moves = reacted(rule, rows, is_ring=False).toarray()
    else:
        chances, parents = chances_of(rule)
        moves = drawn(chances[windows(np.pad(rows, ((0, 0), (1, 1))), parents)])
        if parents == 2:
            moves = drawn(chances[windows(all_rows(L + 1), 2)]) @ moves
            steps = 2
    return Literal(moves, is_alive, "rates" in rule, rows.sum(axis=1), steps, sites=rows)


def of_jumps(rates, top):
    """`rates` has those of each jump. None leads past the top."""
    N = np.arange(top + 1)
    moves = np.zeros((top + 1, top + 1))
    for jump, own in rates:
        inside = (N + jump >= 0) & (N + jump <= top)
        moves[N[inside] + jump, N[inside]] += own[inside]
    return Literal(moves, np.any([own for _, own in rates], axis=0), True, N)


def of_draws(moves):
    """What would pass the top stays there."""
    moves[-1] += np.where(moves.sum(axis=0) < 1 - 1e-9, 1 - moves.sum(axis=0), 0)
    is_alive = (moves - np.diag(moves.diagonal())).any(axis=0)
    return Literal(moves, is_alive, False, np.arange(len(moves)))


def population(rule, L, top):
    N = np.arange(top + 1.0)
    if "jumps" in rule:
        return of_jumps([(int(key), evaluated(text, N, L)) for key, text in rule["jumps"].items()], top)
    laws = {
        "poisson": lambda mean: poisson.pmf(N[:, None], mean),
        "binomial": lambda trials, chance: binom.pmf(N[:, None], trials, np.clip(chance, 0, 1)),
    }
    return of_draws(evaluated(rule["next"], N, L, **laws))


def site(rule, L):
    N = np.arange(L + 1.0)
    if "rates" in rule:
        rates = [(0, 0 * N)]
        for before, after, rate in entries(rule["rates"]):
            ones = [(N - k).clip(0) / L for k in range(before.count("1"))]
            zeros = [(L - N - k).clip(0) / L for k in range(before.count("0"))]
            if jump := after.count("1") - before.count("1"):
                rates.append((jump, rate * L * np.prod(ones + zeros, axis=0)))
        return of_jumps(rates, L)
    chances, parents = chances_of(rule)
    of_parents = drawn(np.tile(N[:, None] / L, parents))
    on = chances @ of_parents
    off = (1 - chances) @ of_parents
    # The smaller of the two has all its digits.
    from_on = binom.pmf(N[:, None], L, on.clip(0, 1))
    from_off = binom.pmf(L - N[:, None], L, off.clip(0, 1))
    return of_draws(np.where(on < off, from_on, from_off))


def pair(rule, L, overflow):
    """The next ring is drawn as a Markov chain along its sites, with the densities of the pair map."""
    chances, _ = chances_of(rule)
    rows = all_rows(L)
    counts = np.column_stack([rows.sum(axis=1), (ring_windows(rows, 2) == 3).sum(axis=1)])
    states, state_of, sizes = np.unique(counts, axis=0, return_inverse=True, return_counts=True)
    moves = np.zeros((len(states), len(states)))
    for source, (N, Z) in enumerate(states):
        old = np.array([[L - 2 * N + Z, N - Z], [N - Z, Z]]) / L
        new = np.zeros((2, 2))
        for a, b, c in product((0, 1), repeat=3):
            if old[a, b]:
                left, right = chances[2 * a + b], chances[2 * b + c]
                new += old[a, b] * old[b, c] / old[b].sum() * np.outer([1 - left, left], [1 - right, right])
        single = new.sum(axis=1)
        following = new / np.where(single > 0, single, 1)[:, None]
        of_rings = single[rows[:, 0]] * following[rows[:, :-1], rows[:, 1:]].prod(axis=1)
        column = np.bincount(state_of, of_rings)
        if overflow == "stay":
            is_forbidden = states[:, 0] > 2 * N - Z
            column[source] += column[is_forbidden].sum()
            column[is_forbidden] = 0
        moves[:, source] = column
    is_alive = (states[:, 0] > 0) & ((states[:, 0] < L) | (chances[3] < 1))
    return Literal(moves, is_alive, False, states[:, 0], 1, sizes)
