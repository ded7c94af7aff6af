"""The mean time to the end from one start, which is the time spent in all states together."""

import math
from contextlib import suppress
from dataclasses import dataclass, field

import numpy as np
from numpy.typing import NDArray

from dkqs.cautions import Caution, HasCautions
from dkqs.errors import ConvergenceError, NoQSStateError
from dkqs.models.species.chain import RegionChain
from dkqs.models.species.checks import HOW_TO_END
from dkqs.models.species.kinetics import kinetics_of
from dkqs.models.species.region import flooded, places_in, table_of
from dkqs.models.species.solving import FIRST_STATES, living_starts, qs_state, wells_of
from dkqs.models.species.whole import FURTHEST, GROWTH
from dkqs.numerics.multifrontal_gth import MultifrontalResolvent
from dkqs.numerics.sparse_chain import PLAIN_DEPTH, State
from dkqs.numerics.sparse_modes import LEAST_DECAY
from dkqs.rules.reaction_networks import ReactionNetwork

ALLOWED = 1e-11  # the chance to leave the region, times the time that could follow, over the mean
FORGETFUL = 1e12  # relaxation times in a lifetime, from which it does not matter where in the bulk one is
LEAST_CHANCE = 1e-290  # that still has all its digits
BULK = 7  # in ln p, below its peak


@dataclass(frozen=True)
class Extinction(HasCautions):
    """How one start ends. `dkqs.extinction` returns it.

    Attributes:
        time, log_time: The mean time to the end, and its logarithm, which stays right when that is `inf`.
        ends: The chance of each way to end, by its name.
        cautions: Each `Caution` that limits what it can be trusted for.
    """

    time: float
    log_time: float
    ends: dict[str, float]
    cautions: list[Caution] = field(default_factory=list)


def _longest_lived(process: ReactionNetwork, L: int, start: NDArray) -> State | None:
    with suppress(NoQSStateError):
        return qs_state(process, L, start[None])
    return None


def _forgets_its_start(state: State, wells: int) -> bool:
    """Whether the QS state relaxes so fast that any state of its bulk has its lifetime."""
    log_rate = math.log(state.chain.slow_mode(np.exp(state.log_p)).real)
    return wells == 1 and log_rate - state.log_gamma > math.log(FORGETFUL)


def _require_certain_end(chain: RegionChain, is_way_out: NDArray) -> None:
    """Raise ValueError unless each state leads to a way out."""
    if chain.cut_off_from(is_way_out).any():
        advice = HOW_TO_END.format(chain.process.species[0])
        raise ValueError(f"the mean time is infinite, since the process may never end: {advice}")


def extinction_from(process: ReactionNetwork, L: int, start: NDArray) -> Extinction:
    """Compute the mean time to the end from these counts, and the chance of each way.

    A long life begins when the bulk of the QS state is reached, so the region need only lead there.
    """
    kinetics = kinetics_of(process, L)
    counts, _ = flooded(kinetics, living_starts(process, kinetics, start[None]), FIRST_STATES)
    chain = RegionChain(process, L, kinetics, counts)
    wells = wells_of(process, L, start)
    furthest = FURTHEST * max(1000, L, *start, *(well.centre.max() for well in wells))
    state = _longest_lived(process, L, start)
    lasting = state if state and _forgets_its_start(state, len(wells)) else None
    bulk = table_of(
        lasting.chain.counts[lasting.log_p > lasting.log_p.max() - BULK] if lasting else counts[:0]
    )
    log_tau = -state.log_gamma if state else 0.0
    while True:
        is_bulk = places_in(bulk, chain.counts) >= 0
        _require_certain_end(chain, is_bulk | (chain.ending + chain.leak > 0))
        moves = chain.moves.copy()
        moves.data[is_bulk[moves.col]] = 0
        # A state of the bulk is left at the rate 1, so the time there is the chance to get there.
        exits = np.where(is_bulk, 1.0, chain.ending + chain.leak + LEAST_DECAY)
        spent = MultifrontalResolvent(chain.plan_of(moves), exits)(np.eye(1, len(chain))[0])
        reaching = spent[is_bulk].sum()
        spent[is_bulk] = 0
        log_time = float(np.logaddexp(np.log(spent.sum()), np.log(reaching) + log_tau))
        # What leaks may go on to live as long as the QS state does.
        allowed = ALLOWED * (math.exp(min(log_time - log_tau, 0)) if state else 1)
        if (leaked := spent * chain.leak).sum() <= allowed:
            break
        if chain.counts.max() > furthest:
            raise ValueError("the mean time may be infinite: the population may grow without bound")
        chain = chain.grown(leaked, allowed, GROWTH)
    if allowed < LEAST_CHANCE and reaching < LEAST_CHANCE:
        raise ConvergenceError(
            f"the chance to reach the long-lived states is too small for a float, "
            f"yet they last e^{log_tau:.0f} and may decide the mean: "
            "start nearer to them, or end the process there with `until`"
        )
    if spent.sum() > math.exp(PLAIN_DEPTH):
        raise ConvergenceError(f"with several stable states, ln of the time may be {PLAIN_DEPTH} at most")
    early = float(spent @ chain.ending)
    ends = {name: early * share for name, share in chain.shares_of_endings(np.log(spent)).items() if early}
    for name, share in (lasting.chain.shares_of_endings(lasting.log_p) if lasting else {}).items():
        ends[name] = ends.get(name, 0) + float(reaching) * share
    return Extinction(float(np.exp(log_time)), log_time, ends)
