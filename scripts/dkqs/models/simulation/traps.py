"""Whether a run is caught in states from which it cannot return to those that live longest.

Restarts come from the run's own past. So once it has left some states that it cannot reach again, or only
very rarely, it measures the QS state of what is left, and nothing in the run itself shows it.
"""

import math
from functools import lru_cache
from typing import NamedTuple

import numpy as np

from dkqs.errors import ConvergenceError
from dkqs.models.exact.chains import ring_chain, ring_links
from dkqs.models.exact.graphs.checks import quick_chain
from dkqs.models.fleming_viot import FEWEST_ROWS, Found, Verdict, rival_among
from dkqs.models.rows import BinaryRows, RivalRows
from dkqs.models.simulation.graphs.doubts import why_unsettled
from dkqs.models.simulation.graphs.rows import GraphRows
from dkqs.models.simulation.graphs.walker import attempts_a_step
from dkqs.models.simulation.lattices.rows import LatticeRows
from dkqs.models.simulation.lattices.structure import second_decay, small_chain, structure_of
from dkqs.models.simulation.restarts import LEAST_LIFETIME, LONG_RELAXATION, RAISE_STEPS, slow_restarts
from dkqs.numerics.chain import Chain
from dkqs.numerics.dense import Modes
from dkqs.numerics.result import Result
from dkqs.rules.graph_processes import GraphProcess
from dkqs.rules.lattice_processes import LatticeProcess
from dkqs.rules.processes import Automaton, General, InSpace, RingProcess
from dkqs.rules.sectors import copies

LARGEST_EXACT = 12  # sites, whose classes take a tenth of a second
PERIODS = (2, 3, 4)  # of the patterns that a rule of up to four sites can keep
ERRORS = 4  # by which an estimate of the run may be off
SHARP = 0.1  # in ln tau; a trap that lives so nearly as long is a slow mode, and is told as one
TOO_SMALL = 2  # the factor on an error, which 16 replicas miss by chance once in 500 times
LEAST_WORK = 2e7  # of the search for a rival, which is a twentieth of a second
# Its work for each update of a site, or attempt at a reaction, of the run. That adds about a tenth in time.
WORK_AN_UPDATE, WORK_AN_ATTEMPT = 0.01, 0.5
GRAPH_SHARE = 10  # a ring counts the attempts of all its sites, of which about a tenth are made
# Correlation times of N in which any start reaches the run's state. A dense one takes about ln L of them.
SETTLING_CORRELATIONS = 30
MOST_SCATTER = 100  # times Poisson's variance of the absorptions; their bursts explain up to about 10
FALLING = 0.85  # the ratio of two decays, a period apart in L; a class that holds no activity has about 1
LIFETIMES_TO_LEAVE = 10  # a class, for none of the replicas to be left in it
MOST_RIVAL_SITES = 10**8  # of all its rows together, each a byte
TRAPPED = "the run cannot return to the class of states that lives longest once it has left it"


def cannot_be_trapped(process: InSpace) -> bool:
    """Unless two parents help each other, a Domany-Kinzel rule has no dense state that sparse ones miss."""
    if not isinstance(process, Automaton) or not process.by_active_parents:
        return False
    single, double = process.by_active_parents
    return double <= 2 * single


def _has_missed_slow_states(chain: Chain, modes: Modes, result: Result) -> bool:
    """Whether the run is off, and scatters far less than one that visits all states would.

    A state that is seldom entered but long kept adds to the scatter only once it has been seen.
    """
    p = np.exp(modes.log_p())
    mean = p @ chain.N
    square = p @ chain.N**2
    if not mean > 0:
        return False
    restarted = modes.W + np.outer(p, np.exp(chain.log_absorption))
    fundamental = np.eye(len(p)) - restarted.T + p
    m = square / mean**2
    # What a visit to each state adds to the two estimates, to first order.
    effects = {"mean_N": (mean, chain.N - mean), "m": (m, m * (chain.N**2 / square - 2 * chain.N / mean + 1))}
    for name, (exact, effect) in effects.items():
        lasting = np.linalg.lstsq(fundamental, effect)[0]
        variance = p @ (effect * (2 * lasting - effect)) / (result.steps * (chain.rate or 1))
        error = getattr(result, f"{name}_err")
        if variance > (TOO_SMALL * error) ** 2 and abs(getattr(result, name) - exact) > ERRORS * error:
            return True
    return False


def _has_exact_lifetime(modes: Modes, result: Result) -> bool:
    """Within an error that is small enough to mean something."""
    error = result.log_tau_err or math.inf
    distance = abs(result.log_tau + math.log(modes.decay * (modes.rate or 1)))
    return distance < ERRORS * error < SHARP


def _why_caught_on_small_ring(process: InSpace, modes: Modes, result: Result) -> str:
    # A general process begins with many lineages, which as a rule escape the traps.
    has_escaped = isinstance(process, General) and _has_exact_lifetime(modes, result)
    if modes.has_traps and not has_escaped:
        return f"{TRAPPED}, so the results may be those of shorter-lived states: use the model exact"
    if modes.gap() < LEAST_LIFETIME * modes.decay:
        return slow_restarts(LONG_RELAXATION)
    return ""


class Decays(NamedTuple):
    """Rates on a small ring, or NaN."""

    behind_traps: float  # of the QS state, if a run could lose that state
    of_second_class: float


@lru_cache(maxsize=64)
def _decays(process: RingProcess, L: int) -> Decays:
    try:
        modes = Modes(ring_chain(process, L))
    except (ValueError, ConvergenceError):
        return Decays(math.nan, math.nan)
    unit = modes.rate or 1
    first = modes.decay * unit
    return Decays(first if modes.has_traps else math.nan, first + modes.gap_to_others * unit)


def _small_ring_like(L: int, period: int) -> int:
    return min(L, LARGEST_EXACT - (LARGEST_EXACT - L) % period)


def _has_second_lasting_class(process: RingProcess, L: int, time: float) -> bool:
    """Whether another class than the QS state's can hold a run for so long, as two sublattices do.

    If its decay falls with L on small rings, it is taken to go on falling exponentially.
    """
    for period in PERIODS:
        small = _small_ring_like(L, period)
        decay = _decays(process, small).of_second_class
        if small < L and (ratio := decay / _decays(process, small - period).of_second_class) < FALLING:
            decay *= ratio ** ((L - small) / period)
        if decay * time < LIFETIMES_TO_LEAVE:
            return True
    return False


def _is_outlived_by_rare_class(process: RingProcess, L: int, rate: float) -> bool:
    """A class such as the full ring alone is too rare for a population to keep, but small rings show it.

    Its decay grows at most in proportion to L. It may need L to be a multiple of its period.
    """
    if L <= LARGEST_EXACT:
        return False
    for period in PERIODS:
        larger = _small_ring_like(L, period)
        decay = _decays(process, larger).behind_traps
        growth = (decay - _decays(process, larger - period).behind_traps) / period
        if decay + np.maximum(growth, 0) * (L - larger) < rate:
            return True
    return False


def _work(process: InSpace, result: Result) -> float:
    if isinstance(process, GraphProcess):  # where a few of the nodes may make all the attempts
        return max(
            LEAST_WORK, WORK_AN_ATTEMPT * GRAPH_SHARE * attempts_a_step(process, result.L) * result.steps
        )
    share = WORK_AN_UPDATE
    if process.is_continuous:
        share = WORK_AN_ATTEMPT * process.total_rate
    return max(LEAST_WORK, share * process.site_count(result.L) * result.steps)


def _correlation_time(result: Result) -> float:
    """The variance of a mean over T steps is 2 tau_int/T times that of N."""
    variance = (result.m - 1) * result.mean_N**2
    if not variance > 0:
        return 0.0
    return (result.mean_N_err or 0) ** 2 * result.steps / (2 * variance)


def _has_classes(process: InSpace, L: int) -> bool:
    if isinstance(process, GraphProcess):  # there is no smaller graph like it
        return False
    if isinstance(process, LatticeProcess):
        return structure_of(process, L).has_classes
    return ring_links(process, L).has_classes


def _may_linger(process: InSpace, L: int, time: float) -> bool:
    """Whether a run may stay for so long in a class that it would leave for good."""
    if isinstance(process, RingProcess):
        return _has_second_lasting_class(process, L, time)
    assert isinstance(process, LatticeProcess)
    if copies(process, L) > 1:  # of which the run has only one alive
        return False
    decay = second_decay(process, L)
    return decay is not None and decay * time < LIFETIMES_TO_LEAVE


def _rivals(process: InSpace, L: int, work: float) -> RivalRows | None:
    """None if other starts are beyond the work, or may lie outside the sector of the rule's own."""
    if isinstance(process, RingProcess):
        return BinaryRows(process, L, is_ring=True)
    if process.start or FEWEST_ROWS * process.site_count(L) > min(work, MOST_RIVAL_SITES):
        return None
    if isinstance(process, GraphProcess):
        return GraphRows(process, L)
    return LatticeRows(process, L)


def _why_outlived(process: InSpace, result: Result, warm_up: float) -> str:
    L = result.L
    has_classes = _has_classes(process, L)
    if not math.isfinite(result.log_tau):
        if has_classes and _may_linger(process, L, warm_up):
            return (
                "the run saw no absorption, and may still be in a class of states that it would leave for "
                "good, as when two sublattices are both alive: use the model exact, or an odd L"
            )
        return ""
    longest = result.log_tau + ERRORS * (result.log_tau_err or 0)
    found = Found(math.exp(-longest), result.mean_N, result.m)
    if (
        has_classes
        and isinstance(process, RingProcess)
        and _is_outlived_by_rare_class(process, L, found.rate)
    ):
        return f"{TRAPPED}: smaller rings show one that outlives the run, so use the model exact"
    work = _work(process, result)
    if (rivals := _rivals(process, L, work)) is None:
        return ""
    verdict, time = rival_among(rivals, found, work)
    if verdict is Verdict.RIVAL:
        return f"{TRAPPED}, or does so too rarely: runs from other starts outlive it, so use the model exact"
    had_time_to_settle = time > SETTLING_CORRELATIONS * _correlation_time(result)
    if verdict is Verdict.UNDECIDED and result.relaxed and (has_classes or had_time_to_settle):
        return (
            f"it may be that {TRAPPED}: runs from denser starts did not settle on its state; "
            f"{RAISE_STEPS}, or use the model exact"
        )
    return ""


def _exact_chain(process: InSpace, L: int) -> Chain | None:
    """If it is small enough to check the run by."""
    if isinstance(process, GraphProcess):
        return quick_chain(process, L)
    if isinstance(process, LatticeProcess):
        return small_chain(process, L)
    return ring_chain(process, L) if L <= LARGEST_EXACT else None


def why_trapped(process: InSpace, result: Result, warm_up: float) -> str:
    """The reason to doubt the run; empty if there is none. Raises NoQSStateError if two classes tie."""
    if cannot_be_trapped(process):
        return ""
    if isinstance(process, LatticeProcess) and (trouble := structure_of(process, result.L).trouble):
        return f"the results may mean nothing, since {trouble}"
    if isinstance(process, GraphProcess) and (reason := why_unsettled(process, result)):
        return reason
    # This needs no N, which may not tell the states apart.
    if (result.log_tau_err or 0) ** 2 * (result.absorptions or 0) > MOST_SCATTER:
        return slow_restarts("the replicas disagree on the lifetime far more than their counts explain")
    if (chain := _exact_chain(process, result.L)) is None:
        return _why_outlived(process, result, warm_up)
    try:
        modes = Modes(chain)
    except ConvergenceError:  # the lifetime is too long for the run to have seen its end
        return _why_outlived(process, result, warm_up)
    reason = _why_caught_on_small_ring(process, modes, result) or _why_outlived(process, result, warm_up)
    if not reason and _has_missed_slow_states(chain, modes, result):
        return (
            f"the run missed states that are rare but last long, so its errors are too small: {RAISE_STEPS}"
        )
    return reason
