"""Seasons by dense products, random matrices, and epidemics that end before their susceptibles change."""

import math

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import eigs

from sweep import communities
from sweep.answers import Answer, Unknown, can_all_end, leading_vectors, scalars_of
from sweep.matrices import Literal
from sweep.rules import rounded

MOST_STATES = 70
MOST_EVENTS = 3000  # in a period, at the fastest state


def exponential(rates, span):
    """Of the generator with these rates [to, from], by a series of positive terms and by squaring."""
    leaving = rates.sum(axis=0)
    halvings = max(0, math.ceil(math.log2(4 * leaving.max() * span + 1e-300)))
    span /= 2**halvings
    positive = span * (rates + np.diag(leaving.max() - leaving))
    term = total = np.eye(len(rates))
    for order in range(1, 20):
        term = term @ positive / order
        total = total + term
    return np.linalg.matrix_power(total / total.sum(axis=0), 2**halvings)


def _by_midpoints(literal, more, factor, period, steps):
    alive = literal.is_alive
    middles = (np.arange(steps) + 0.5) / steps
    matrices = {f: exponential(literal.moves + (f - 1) * more, period / steps) for f in set(factor(middles))}
    whole = np.eye(len(alive))
    for f in factor(middles):
        whole = matrices[f] @ whole
    W, absorption = whole[np.ix_(alive, alive)], whole[np.ix_(~alive, alive)].sum(axis=0)
    if not alive.any() or not can_all_end(W, absorption):
        return None
    vectors = leading_vectors(W, absorption)
    if not vectors or vectors[2]:
        raise Unknown
    p = np.zeros(len(alive))
    p[alive] = vectors[0] / vectors[0].sum()
    gamma = absorption @ p[alive]
    decay = -math.log1p(-gamma) if gamma < 0.5 else -math.log((W @ p[alive]).sum())
    means = np.zeros(2)
    for f in factor(middles):
        p = matrices[f] @ p * alive
        p /= p.sum()
        means += p @ literal.N[:, None] ** np.array([1, 2.0]) / steps
    return np.array([math.log(period / decay), *means])


def under_seasons(rule, L, reaction, factor, period):
    """The rate of one reaction has a factor, which is a function of the phase. By Romberg's extrapolation."""
    doubled = rule | {"reactions": rule["reactions"] | {reaction: f"2 * {rule['reactions'][reaction]}"}}
    literal = communities.literal(rule, L)
    more = communities.literal(doubled, L).moves - literal.moves
    column = [_by_midpoints(literal, more, factor, period, steps) for steps in (80, 160, 320, 640)]
    if column[0] is None:
        return Answer({})
    for order in (4, 16):
        column = [
            (order * fine - coarse) / (order - 1) for coarse, fine in zip(column, column[1:], strict=False)
        ]
    if not np.allclose(*column, rtol=1e-7, atol=1e-7):
        raise Unknown
    log_tau, mean, square = column[-1]
    return Answer({"log_tau": log_tau, "mean_N": mean, **({"m": square / mean**2} if mean > 1e-100 else {})})


def seasonal_network(rng):
    """Return a rule with a wave or with terms, its L, and a way to its answer."""
    while True:
        rule, L = communities.small_network(rng)
        try:
            literal = communities.literal(rule, L)
        except Unknown:
            continue
        period = rounded(10 ** rng.uniform(-0.7, 0.8))
        if len(literal.N) <= MOST_STATES and 0 < literal.moves.sum(axis=0).max() * period < MOST_EVENTS:
            break
    depth, share = float(rng.choice([0.3, 0.7, 1])), int(rng.integers(1, 10)) / 10
    text, factor = [
        (f"1 + {depth} * sin(2 * pi * t / {period})", lambda phase: 1 + depth * np.sin(2 * np.pi * phase)),
        (f"{1 - depth} + 2 * (t < {share * period})", lambda phase: 1 - depth + 2 * (phase < share)),
    ][rng.integers(2)]
    reaction = str(rng.choice(list(rule["reactions"])))
    forced = rule["reactions"] | {reaction: f"({text}) * {rule['reactions'][reaction]}"}
    seasonal = rule | {"reactions": forced, "forcing_period": period}
    return seasonal, L, lambda: under_seasons(rule, L, reaction, factor, period)


def random_matrix(rng):
    """Return a rule with a sparse matrix whose entries span up to 60 decades, and its literal."""
    size = int(rng.integers(3, 120))
    sources = np.repeat(np.arange(size), rng.integers(2, 5))
    reach = rng.choice([2, 5, size])
    targets = np.clip(sources + rng.integers(-reach, reach + 1, len(sources)), 0, size - 1)
    matrix = np.zeros((size, size))
    matrix[sources, targets] = 10 ** -(rng.choice([1, 6, 60]) * rng.random(len(sources)) ** 4)
    matrix += np.roll(np.eye(size), 1, axis=1) * rng.choice([0, 1e-9, 0.1, 1]) * rng.random(size)
    np.fill_diagonal(matrix, 0)
    entered = np.flatnonzero(matrix.any(axis=0))
    ends = rng.choice(entered, min(len(entered), rng.integers(1, 4)), replace=False)
    is_continuous = rng.random() < 0.5
    if not is_continuous:
        matrix *= rng.uniform(0.2, 0.95, (size, 1)) / np.maximum(1, matrix.sum(axis=1, keepdims=True))
    whole = matrix + np.diag((not is_continuous) - matrix.sum(axis=1))
    is_alive = ~np.isin(np.arange(size), ends)
    is_alive &= matrix[is_alive].any(axis=0) | matrix.any(axis=1)  # the rows of ends link nothing
    literal = Literal((matrix if is_continuous else whole).T, is_alive, is_continuous, np.arange(size))
    return {"matrix": whole.tolist(), "ends": ends.tolist()}, literal


def short_epidemic(rng):
    """Return a rule in which births are up to 10^4 times slower than recoveries, its L, and its numbers."""
    R0, mu = rounded(rng.uniform(3, 18)), rounded(10 ** rng.uniform(-4, -2.3))
    L = int(R0 * rng.uniform(30, 250))
    reactions = {
        "0 -> S": f"{mu} * L",
        "S -> 0": f"{mu} * S",
        "S + I -> 2 I": f"{R0} * S * I / L",
        "I -> 0": "I",
    }
    rule = {"reactions": reactions, "start": {"S": int(L / R0), "I": 3}, "activity": "I", "until": "I == 0"}
    return rule, L, R0, mu


def in_a_triangle(L, R0, mu):
    """On all S + I up to a bound, past which only births lead. Two bounds must agree."""
    answers = []
    for top in (int(1.6 * L / R0) + 70, int(2 * L / R0) + 90):
        S, total = np.triu_indices(top + 1, 1)
        infected = total - S
        place = np.full((top + 2, top + 2), -1)
        place[S, infected] = np.arange(len(S))
        generator = sparse.csc_array((len(S),) * 2)
        for (dS, dI), rates in {
            (1, 0): mu * L + 0 * S,
            (-1, 0): mu * S,
            (-1, 1): R0 * S * infected / L,
            (0, -1): 1.0 * infected,
        }.items():
            targets = place[S + dS, infected + dI]
            (sources,) = np.nonzero(targets >= 0)
            generator += sparse.csc_array((rates[sources], (targets[sources], sources)), generator.shape)
            generator -= sparse.diags_array(rates)
        _, vector = eigs(generator, 1, sigma=0, v0=np.ones(len(S)), ncv=40)
        p = (vector[:, 0] / vector.sum()).real
        answers.append(
            {**scalars_of(p, infected), "means.S": p @ S, "log_tau": -math.log(p @ (infected == 1))}
        )
    if not np.allclose(*(list(one.values()) for one in answers), rtol=1e-8, atol=1e-8):
        raise Unknown
    return Answer(answers[-1])
