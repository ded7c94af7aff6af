"""The QS state of a literal matrix, by squaring it until it has forgotten its start.

Nothing is subtracted, so every entry keeps its digits, however stiff the rates or long the lifetime.
"""

import math
from typing import NamedTuple

import numpy as np
from scipy.sparse.csgraph import connected_components

# Squarings after the lifetime is reached. A gap that needs more than the first is marginal, and by the second
# rounding begins to part equal eigenvalues.
CLEAR_GAP, ANY_GAP = 18, 34
MOST_SQUARINGS = 900


class Answer(NamedTuple):
    """`values` is empty if there is no unique QS state. A marginal one may be refused."""

    values: dict
    is_marginal: bool = False


class Unknown(Exception):
    """The sweep itself cannot tell the answer."""


def one_step(literal):
    """W on the states that can change, the chance of absorption, and the steps in a unit of time."""
    alive = literal.is_alive
    W = literal.moves[np.ix_(alive, alive)]
    absorption = literal.moves[np.ix_(~alive, alive)].sum(axis=0)
    if not literal.is_continuous:
        return W, absorption, None
    leaving = W.sum(axis=0) + absorption
    rate = 2 * leaving.max(initial=0) or 1
    return (W + np.diag(rate - leaving)) / rate, absorption / rate, rate


def squared(W, absorption):
    """Each column keeps its sum, whose rounding would else grow with the time."""
    absorption = absorption + absorption @ W
    W = W @ W
    is_young = absorption < 0.5
    W[:, is_young] *= (1 - absorption[is_young]) / W[:, is_young].sum(axis=0)
    return W, absorption


def has_rank_one(W, tol):
    product = np.outer(W.sum(axis=1), W.sum(axis=0) / W.sum())
    return (np.abs(W - product).sum(axis=1) <= tol * W.sum(axis=1) + 1e-280).all()


def leading_vectors(W, absorption):
    """The right and the left one, and whether the gap is marginal; None if they are not unique."""
    can_last = W.diagonal().any() or connected_components(W > 0, connection="strong")[0] < len(W)
    for _ in range(MOST_SQUARINGS):
        if absorption.min() > 0.5:
            break
        W, absorption = squared(W, absorption)
        W[W < 1e-290] = 0
        if absorption.any() and absorption.max() < 0.5 and has_rank_one(W, 1e-11):
            return W.sum(axis=1), W.sum(axis=0), False
    else:
        raise Unknown
    for count in range(ANY_GAP):
        if not W.any():
            if can_last:
                raise Unknown  # what lasts has underflowed
            return None
        W = W / W.max()
        W[W < 1e-150] = 0
        W = W @ W
        if W.any() and count > 10 and has_rank_one(W / W.max(), 1e-11):
            return W.sum(axis=1), W.sum(axis=0), count > CLEAR_GAP
    right = W.sum(axis=1)
    if right.any() and np.abs(W - np.outer(right, W.sum(axis=0)) / W.sum()).sum() < 1e-7 * W.sum():
        return right, W.sum(axis=0), True
    return None


def decay_rates(W, absorption, rate, seed):
    """Of all modes, class by class. The seed changes only the rounding."""
    found = []
    count, class_of = connected_components(W > 0, connection="strong")
    for members in (class_of == number for number in range(count)):
        block = W[np.ix_(members, members)]
        leak = absorption[members] + W[np.ix_(~members, members)].sum(axis=0)
        scale = np.random.default_rng(seed).uniform(0.5, 2, len(block))
        if len(block) > 1 and seed and (vectors := leading_vectors(block, leak)):
            right, left = (np.sqrt(vector / vector.max() + 1e-280) for vector in vectors[:2])
            scale *= right / left
        values = np.linalg.eigvals(block * scale / scale[:, None])
        found += list(rate * (1 - values.real) if rate else -np.log(np.abs(values) + 1e-300))
    return np.sort(found)


def relaxation_time(W, absorption, rate):
    """None where rounding decides it."""
    if len(W) == 1:
        return None
    first, second = (np.diff(decay_rates(W, absorption, rate, seed)[:2]).item() for seed in (1, 2))
    if abs(first - second) > 1e-7 * first or first > 25 * (rate or 1) or first < 1e-9 * (rate or 1):
        return None
    return 1 / first


def can_all_end(W, absorption):
    reached = absorption > 0
    while (wider := reached | (W[reached] > 0).any(axis=0)).sum() > reached.sum():
        reached = wider
    return reached.all()


def has_sectors(W, is_continuous):
    """Whether it can last in two sets of states that never reach each other. Such a rule may be refused."""
    moves = (W > 0) & ~(is_continuous & np.eye(len(W), dtype=bool))
    class_of = connected_components(moves, connection="strong")[1]
    is_lasting = (moves & np.equal.outer(class_of, class_of)).any(axis=0)
    return len(set(connected_components(moves, connection="weak")[1][is_lasting])) > 1


def scalars_of(p, N):
    mean = p @ N
    return {"mean_N": mean, **({"m": p @ (N / mean) ** 2} if mean > 1e-100 else {})}


def _none_found(W):
    """A chain of births and deaths that can also stay put has one QS state, whatever rounding says."""
    is_tridiagonal = not (np.triu(W, 2).any() or np.tril(W, -2).any())
    if is_tridiagonal and len(W) > 3 and W.diagonal(1).all() and W.diagonal(-1).all() and W.diagonal().any():
        raise Unknown
    return Answer({})


def qs_state(literal):
    if not literal.is_alive.any():
        return Answer({})
    W, absorption, rate = one_step(literal)
    if not can_all_end(W, absorption):
        if not literal.is_alive.all() and literal.moves[literal.moves > 0].min(initial=1) < 1e-250:
            raise Unknown  # the way out may have underflowed
        return Answer({})
    if not (vectors := leading_vectors(W, absorption)):
        return _none_found(W)
    p = vectors[0] / vectors[0].sum()
    gamma = absorption @ p
    alpha = (W @ p).sum()
    if gamma < 1e-250 or 0 < alpha < 1e-100:
        raise Unknown
    if not alpha or np.abs(W @ p - alpha * p).sum() > 1e-7 * alpha:
        return _none_found(W)
    if rate:
        decay = rate * gamma
    else:
        decay = (-math.log1p(-gamma) if gamma < 0.5 else -math.log(alpha)) / literal.steps
    values = {**scalars_of(p, literal.N[literal.is_alive]), "log_tau": -math.log(decay)}
    if not vectors[2] and (tau_R := relaxation_time(W, absorption, rate)):
        values["tau_R"] = tau_R * literal.steps
    values |= {name: p @ own[literal.is_alive] for name, own in literal.further.items()}
    if literal.sites is not None:
        values["profile"] = p @ literal.sites[literal.is_alive]
    return Answer(values, vectors[2] or has_sectors(W, literal.is_continuous))


def evolved(literal, start, time):
    """The survival, and the moments of N given survival. `start` is on all states."""
    W, absorption, rate = one_step(literal)
    if rate:
        halvings = max(0, math.ceil(math.log2(rate * time + 1e-9)))
        mean = rate * time / 2**halvings
        term = total = np.eye(len(W))
        for order in range(1, 40):
            term = term @ W * mean / order
            total = total + term
        W = np.linalg.matrix_power(total * math.exp(-mean), 2**halvings)
    else:
        W = np.linalg.matrix_power(W, time)
    p = W @ start[literal.is_alive]
    if p.sum() < 1e-200:
        return Answer({})
    return Answer({"survival": p.sum(), **scalars_of(p / p.sum(), literal.N[literal.is_alive])})
