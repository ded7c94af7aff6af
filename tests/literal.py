"""Rules as literal matrices on all 2^L configurations, written without any of the package's code."""

from itertools import product

import numpy as np


def entries(table):
    return [(*key.replace(" ", "").split("->"), float(value)) for key, value in table.items()]


def window(ring, site, width):
    return "".join(ring[(site + offset) % len(ring)] for offset in range(width))


def matrix(rule, L):
    """The rings as text, and W[to, from] or the generator."""
    rings = ["".join(sites) for sites in product("01", repeat=L)]
    found = np.zeros((2**L, 2**L))
    for source, ring in enumerate(rings):
        if "probabilities" in rule:
            chances = {parents: chance for parents, _, chance in entries(rule["probabilities"])}
            width, column = len(next(iter(chances))), np.ones(1)
            for site in range(L):
                chance = chances.get(window(ring, site - (width == 3), width), 0)
                column = np.kron(column, [1 - chance, chance])
            found[:, source] = column
            continue
        for (before, after, rate), site in product(entries(rule["rates"]), range(L)):
            if window(ring, site, len(before)) == before:
                new = list(ring)
                for offset, value in enumerate(after):
                    new[(site + offset) % L] = value
                found[int("".join(new), 2), source] += rate
                found[source, source] -= rate
    return rings, found


def alive_part(rule, L):
    """The matrix on the rings that can change, the N of each, and the orbits under the rule's symmetry."""
    rings, whole = matrix(rule, L)
    alive = np.flatnonzero(whole.diagonal() != ("probabilities" in rule))
    pattern = rule.get("activity", "1")
    N = np.array([sum(window(ring, site, len(pattern)) == pattern for site in range(L)) for ring in rings])
    mirror = [int(ring[::-1], 2) for ring in rings]
    turn = [int(ring[1:] + ring[0], 2) for ring in rings]
    mirrored = whole[np.ix_(mirror, mirror)]
    # Two parents lean to one side, so their mirror image is a step and a turn.
    is_symmetric = pattern == pattern[::-1] and any(
        np.allclose(whole, other) for other in (mirrored, mirrored[turn], mirrored[:, turn])
    )
    images = [[ring[k:] + ring[:k] for k in range(L)] for ring in rings]
    least = np.array([min(own + [one[::-1] for one in own] * is_symmetric) for own in images])
    return (
        whole[np.ix_(alive, alive)],
        N[alive],
        np.equal.outer(np.unique(least[alive]), least[alive]).astype(float),
    )


def scalars(matrix, N, is_continuous):
    values, vectors = np.linalg.eig(matrix)
    rates = -values.real if is_continuous else -np.log(np.abs(values) + 1e-300)
    first, second = np.argsort(rates)[:2]
    p = np.abs(vectors[:, first]) / np.abs(vectors[:, first]).sum()
    return {
        "mean_N": p @ N,
        "m": p @ N**2 / (p @ N) ** 2,
        "log_tau": -np.log(rates[first]),
        "tau_R": 1 / (rates[second] - rates[first]),
    }


def ring_scalars(rule, L):
    W, N, orbits = alive_part(rule, L)
    spread = orbits.T / orbits.sum(axis=1)
    return scalars(orbits @ W @ spread, N @ spread, "rates" in rule)


def random_rule(seed):
    """One with the empty ring, both uniform rings, or very many rings absorbing; half are
    mirror-symmetric.
    """
    rng = np.random.default_rng(seed)
    kind, absorbing, is_symmetric = seed % 3, seed // 3 % 3, seed // 9 % 2
    if kind == 2:
        keys = [["1 -> 0", "10 -> 11", "101 -> 111", "1100 -> 1010", "11 -> 00"],
                ["10 -> 11", "10 -> 00", "110 -> 111", "010 -> 000", "01 -> 00", "01 -> 11"],
                ["11 -> 00", "110 -> 111", "0110 -> 1111", "111 -> 101"]][absorbing]  # fmt: skip
        table = {key: rng.uniform(0.2, 1.5) for key in keys}
        if is_symmetric:
            for key, rate in list(table.items()):
                table[key] = table[" -> ".join(side[::-1] for side in key.split(" -> "))] = rate
        return {"rates": table, **({"activity": "11"} if absorbing == 2 else {})}
    width = 2 + kind
    chances = {f"{bits:0{width}b}": rng.uniform(0.25, 0.85) for bits in range(1, 2**width)}
    if absorbing == 1:
        chances["1" * width] = 1
    if absorbing == 2 and width == 3:
        chances |= {"101": 0, "010": 1}  # alternating rings stand still
    if is_symmetric:
        chances = {parents: chances[max(parents, parents[::-1])] for parents in chances}
    return {"probabilities": {f"{parents} -> 1": chance for parents, chance in chances.items()}}
