"""The QS state of sites that fall into parts, which is that of the part that lives longest."""

import math

import numpy as np

from dkqs.cautions import Caution, collected, issue
from dkqs.errors import NoQSStateError
from dkqs.models.exact.base import result_of
from dkqs.models.exact.graphs.chain import LINKED_IN_FULL, GraphChain, graph_chain
from dkqs.numerics.options import SolverOptions
from dkqs.numerics.result import Result
from dkqs.rules.graph_processes import GraphProcess

TIE = 1e-9  # in ln tau; of parts that live equally long, the first is taken, whatever the rounding


def _rough_log_tau(chain: GraphChain) -> float:
    """Find the lifetime of a chain that has no unique QS state. It is infinite if the chain is too large."""
    if len(chain.N) > LINKED_IN_FULL:
        return math.inf
    survival = np.abs(np.linalg.eigvals(chain.dense())).max(initial=0) if len(chain.N) else 0.0
    with np.errstate(divide="ignore"):
        decay = chain.rate * (1 - survival) if chain.rate and len(chain.N) else -np.log(survival)
        return float(-np.log(max(decay, 0.0)))


def longest_lived(process: GraphProcess, L: int, options: SolverOptions) -> tuple[int, Result]:
    """Solve each part, and give the longest-lived with its number. A `start` lies in the largest."""
    count = 1 if process.has_start else len(process.habitat(L).sizes)
    best: tuple[float, int, Result | NoQSStateError, list[Caution]] | None = None
    for part in range(count):
        chain = graph_chain(process, L, part)
        outcome: Result | NoQSStateError
        with collected() as cautions:
            try:
                chain.has_classes = chain.links().has_classes
                outcome = result_of(chain, options)
                log_tau = outcome.log_tau
            except NoQSStateError as error:  # which matters only if no other part outlives this one
                outcome = error
                log_tau = _rough_log_tau(chain) if count > 1 else math.inf
        if best is None or log_tau > best[0] + TIE:
            best = log_tau, part, outcome, cautions
    if best is None:
        raise NoQSStateError("no site can ever become active")
    _, part, outcome, cautions = best
    issue(cautions)
    if isinstance(outcome, NoQSStateError):
        raise outcome
    return part, outcome
