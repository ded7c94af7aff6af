"""SIS on a star and on a complete graph, whose symmetry leaves only a few hundred states."""

import numpy as np
from scipy.optimize import minimize_scalar
from sweep.answers import leading_vectors, one_step
from sweep.matrices import Literal


def _solved(rates, N):
    W, absorption, rate = one_step(Literal(rates, N > 0, True, N))
    p = leading_vectors(W, absorption)[0]
    p /= p.sum()
    mean = p @ N[N > 0]
    return {
        "mean_N": mean,
        "chi": p @ (N[N > 0] - mean) ** 2 / mean,
        "log_tau": -np.log(rate * absorption @ p),
    }


def complete(nodes, rate):
    N = np.arange(nodes + 1)
    return _solved(np.diag(N[1:], 1) + np.diag(rate * N[:-1] * (nodes - N[:-1]), -1), N)


def star(leaves, rate):
    """The states with a healthy hub come first."""
    n = np.arange(leaves + 1.0)
    healing = np.diag(n[1:], 1)
    spreading = np.diag(rate * (leaves - n[:-1]), -1)
    return _solved(
        np.block([[healing, np.eye(len(n))], [np.diag(rate * n), healing + spreading]]), np.append(n, n + 1)
    )


def two_cliques(sizes, inner_rates, joining_rate):
    """Each node of one infects each of the other at that last rate."""
    counts = np.indices(np.add(sizes, 1)).reshape(2, -1)
    rates = np.zeros((counts.shape[1],) * 2)
    for own, other, size, rate, step in zip(
        counts, counts[::-1], sizes, inner_rates, (sizes[1] + 1, 1), strict=True
    ):
        spreading = (size - own) * (rate * own + joining_rate * other)
        rates += np.diag(own[step:], step) + np.diag(spreading[:-step], -step)
    return _solved(rates, counts.sum(axis=0))


def peak(graph, size, low, high):
    return minimize_scalar(
        lambda rate: -graph(size, rate)["chi"], bounds=(low, high), options={"xatol": 1e-7}
    ).x
