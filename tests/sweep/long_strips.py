"""The QS state of a strip that is too long for a dense matrix, by ARPACK on all its rows."""

import math

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import ArpackError, LinearOperator, eigs

from sweep import matrices
from sweep.answers import Answer, Unknown, scalars_of


def automaton_step(x, chances, parents):
    """Draw the new sites one by one, from a row with empty sites outside it or, if it is padded, without."""
    table = np.array([1 - chances, chances]).reshape(2, 2, -1)
    for site in range(int(math.log2(len(x))) - parents + 1):
        old = x.reshape(2**site, 1, 2, table.shape[2], -1)
        x = old[:, :, 0] * table[:, 0, :, None] + old[:, :, 1] * table[:, 1, :, None]
    return x.reshape(-1, table.shape[2]).sum(axis=1)


def operator(rule, L):
    """The action on all rows, and the steps that it makes; 0 for a generator."""
    if "rates" in rule:
        rates = matrices.reacted(rule, matrices.all_rows(L), is_ring=False)
        generator = rates - sparse.diags_array(rates.sum(axis=0))
        return generator.dot, 0
    chances, parents = matrices.chances_of(rule)

    def step(x):
        padded = np.zeros((2, 2**L, 2))
        padded[0, :, 0] = x
        x = automaton_step(padded.ravel(), chances, parents)
        return automaton_step(x, chances, parents) if parents == 2 else x

    return step, 4 - parents


def long_strip(rule, L):
    """It is known only if two starts agree on a positive vector."""
    step, steps = operator(rule, L)
    alive = LinearOperator((2**L - 1, 2**L - 1), lambda x: step(np.append(0, x))[1:], dtype=float)
    found = []
    for seed in (0, 1):
        start = np.random.default_rng(seed).uniform(0.1, 1, 2**L - 1)
        try:
            values, vectors = eigs(alive, 3, which="LM" if steps else "LR", v0=start, ncv=30, maxiter=60)
        except ArpackError:
            raise Unknown from None
        rates = -np.log(np.abs(values) + 1e-300) / steps if steps else -values.real
        first, second = np.argsort(rates)[:2]
        p = (vectors[:, first] / vectors[:, first].sum()).real
        found.append([rates[first], rates[second] - rates[first]])
    rate, gap = found[0]
    has_rate, has_gap = np.isclose(*found, rtol=1e-7, atol=0)
    if p.min() < -1e-11 or min(rate, gap) < 1e-8 or not has_rate:
        raise Unknown
    rows = matrices.all_rows(L)[1:]
    values = scalars_of(p, rows.sum(axis=1)) | {"log_tau": -math.log(rate), "profile": p @ rows}
    return Answer(values | {"tau_R": 1 / gap} if has_gap else values)
