"""One step in time of a distribution under seasons, in which every entry keeps its relative accuracy.

A step is the commutator-free Magnus method of fourth order (Blanes and Moan, Appl. Numer. Math. 56, 1519,
2006): two spans with constant rates, which mix those at the two Gauss points. Its error depends on how fast
the seasons change, and not on how fast the events are. Each span is uniformised, with p as its own scale, so
nothing is subtracted and no tail underflows.
"""

import math
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray
from scipy.special import logsumexp

from dkqs.arrays import Array
from dkqs.errors import ConvergenceError
from dkqs.models.species.chain import SIMULATE, RegionChain
from dkqs.models.species.checks import raise_fault
from dkqs.models.species.kinetics import at_scale, name_of_ending, seasons_of
from dkqs.models.species.region import FIRST_ENDING, OUTSIDE
from dkqs.numerics.jit import SUMS, kernel
from dkqs.rules.reaction_networks import ReactionNetwork

GAUSS = 0.5 + np.array([-1, 1]) * math.sqrt(3) / 6  # within a step
MIXTURES = 0.5 + np.array([[1, -1], [-1, 1]]) * math.sqrt(3) / 3  # [span, Gauss point]
FIRST_STEPS = 24  # in a period, which give about five digits
MOST_DOUBLINGS = 8  # of those
MOST_EVENTS = 600  # at the fastest state in one span; the chance of none must not underflow
TAIL = 1e-13  # the relative size of the last term of Poisson's series
BELOW_FLOOR = 60  # in ln p; nothing is let fall further, where numbers are slow
BETWEEN_CHECKS = 8  # terms
MOST_WORK = 1.5e12  # moves, of which a second makes about 2e9
A_SPAN = 2e5  # moves that take as long as preparing a span


class Links(NamedTuple):
    """The moves of a region in *runs*, along which source and target both go from one place to the next.

    A state's *place* is that among the sorted counts. Vector units then take a run at a time.
    """

    runs: NDArray  # [run, its first source, its first target, its first move or its length]
    exit_places: NDArray


class Stepped(NamedTuple):
    """What became of a distribution in some time. All are logarithms."""

    p: Array  # given survival
    survival: float
    exits: Array  # the chance to have left by each of the region's exits
    lived: float  # the mean time

    def then(self, later: "Stepped") -> "Stepped":
        return Stepped(
            later.p,
            self.survival + later.survival,
            np.logaddexp(self.exits, self.survival + later.exits),
            float(np.logaddexp(self.lived, self.survival + later.lived)),
        )


class Work:
    """The moves that one call has made so far."""

    moves = 0.0

    def add(self, moves: float) -> None:
        self.moves += moves + A_SPAN
        if self.moves > MOST_WORK:
            raise too_long()


def too_long() -> ValueError:
    return ValueError(
        f"with seasons the work passes its limit, as the states or the events are too many: {SIMULATE}"
    )


def times_of(process: ReactionNetwork, L: int, doublings: int) -> Array:
    """Cut the period into steps, of which each season has an even number of one length."""
    if doublings > MOST_DOUBLINGS:
        raise ConvergenceError(
            "finer steps in time do not converge, as when a rate jumps at a time that depends on the counts: "
            "use the model 'simulation'"
        )
    edges = seasons_of(process, L)
    counts = np.ceil(FIRST_STEPS / 2 * np.diff(edges) / edges[-1] - 1e-9).astype(int) * 2 ** (doublings + 1)
    return np.interp(np.arange(counts.sum() + 1), np.append(0, np.cumsum(counts)), edges)


@kernel(fastmath=SUMS)
def _poisson(mean: float) -> tuple[Array, Array]:
    """List the chance of each number of events as far as it is a float, and that of more."""
    chances = np.empty(int(mean + 38 * math.sqrt(mean)) + 170)
    chances[0] = math.exp(-mean)
    for events in range(1, len(chances)):
        chances[events] = chances[events - 1] * mean / events
    further = np.zeros(len(chances))
    for events in range(len(chances) - 1, 0, -1):
        further[events - 1] = further[events] + chances[events]
    return chances, further


@kernel(fastmath=SUMS, _nrt=False)
def _apply(runs: NDArray, chances: Array, x: Array, later: Array) -> None:
    for run in range(len(runs)):
        source, target, move = runs[run, 0], runs[run, 1], runs[run, 2]
        for step in range(runs[run, 3]):
            later[target + step] += chances[move + step] * x[source + step]


@kernel(fastmath=SUMS)
def _uniformised(
    links: Links, chances: Array, staying: Array, exits: Array, x: Array, least: Array, events: float
) -> tuple[Array, Array, float, int]:
    """Carry x through so many events on average. Entries below `least` need no digits.

    Also count the events at each exit's state, those that are lived through, and the terms.
    `exits` has the chance of each, times the scale of x.
    """
    weights, further = _poisson(events)
    found = np.zeros(len(x))
    visits = np.zeros(len(exits))
    later = np.empty(len(x))
    surviving, lived = 1.0, 0.0
    for term in range(len(weights)):
        weight = weights[term]
        lived += further[term] * surviving
        for way, place in enumerate(links.exit_places):
            visits[way] += further[term] * x[place]
            surviving -= exits[way] * x[place]
        for place in range(len(x)):
            found[place] += weight * x[place]
            later[place] = staying[place] * x[place]
        _apply(links.runs, chances, x, later)
        x, later = later, x
        if term > events and not term % BETWEEN_CHECKS:
            unsettled = 0
            for place in range(len(x)):
                unsettled += weight * x[place] > TAIL * (found[place] + least[place])
            if not unsettled:
                break
    return found, visits, lived, term


def _runs(sources: NDArray, targets: NDArray) -> NDArray:
    """Gather moves into runs, in the order of their targets, which keeps those in the cache."""
    (firsts,) = np.nonzero((np.diff(sources, prepend=-2) != 1) | (np.diff(targets, prepend=-2) != 1))
    runs = np.column_stack([sources[firsts], targets[firsts], firsts, np.diff(firsts, append=len(sources))])
    return runs[np.argsort(targets[firsts], kind="stable")].astype(np.uint64)


class Stepper:
    """Steps a distribution on one region. Its *exits* are the moves that end the process or leak."""

    def __init__(self, chain: RegionChain, work: Work) -> None:
        self.chain = chain
        self.work = work
        process = chain.process
        self.formulas = {
            reaction: at_scale(process.channels[reaction].rate, process, chain.L)
            for reaction in np.flatnonzero(chain.kinetics.is_seasonal).tolist()
        }
        self.order = np.lexsort(chain.counts.T)
        self.place_of = np.argsort(self.order)
        self.variables = [
            *np.array(chain.counts[self.order].T, float, order="C"),
            chain.N[self.order],
            chain.L,
        ]
        self.rates = np.ascontiguousarray(chain.rates[self.order].T)
        targets = chain.targets[self.order].T
        self.is_move = targets >= 0
        self.is_exit = ~self.is_move & (self.rates > 0)
        self.sources = np.nonzero(self.is_move)[1]
        self.targets = self.place_of[targets[self.is_move]]
        self.links = Links(
            _runs(self.sources, self.targets), np.ascontiguousarray(np.nonzero(self.is_exit)[1])
        )
        self.exit_states = self.order[self.links.exit_places]
        self.exit_targets = targets[self.is_exit]
        self.is_leak = self.exit_targets == OUTSIDE

    def rates_at(self, time: float) -> Array:
        """Compute the rates [reaction, place]. A move whose mean rate is 0 is never made."""
        rates = self.rates.copy()
        for reaction, formula in self.formulas.items():
            rates[reaction] = np.where(rates[reaction] > 0, formula.value([*self.variables, time]), 0)
            if not (is_rate := (rates[reaction] >= 0) & np.isfinite(rates[reaction])).all():
                raise_fault(
                    self.chain.process, self.chain.L, self.chain.counts[self.order[is_rate.argmin()]], [time]
                )
        return rates

    def hazard(self, log_p: Array, time: float) -> float:
        """Compute the rate of extinction just after that time."""
        rates = self.rates_at(time + 1e-9 * self.chain.process.forcing_period)
        return float(np.exp(log_p[self.exit_states]) @ (rates[self.is_exit] * ~self.is_leak))

    def log_ends(self, log_exits: Array) -> dict[str, float]:
        """Add up the exits that end the process, by the name of each way."""
        found: dict[str, float] = {}
        for target in np.unique(self.exit_targets[~self.is_leak]).tolist():
            name = name_of_ending(self.chain.process, FIRST_ENDING - target)
            found[name] = np.logaddexp(
                found.get(name, -np.inf), logsumexp(log_exits[self.exit_targets == target])
            )
        return found

    def leaks(self, log_exits: Array) -> NDArray:
        """Add up the exits that leak, state by state."""
        return np.bincount(self.exit_states, np.exp(log_exits) * self.is_leak, len(self.chain))

    def _span(self, log_p: Array, rates: Array, span: float, floor: float) -> Stepped:
        """Go on at constant rates, with p by places. A span that is too long for floats is cut into parts."""
        leaving = rates.sum(axis=0)
        fastest = leaving.max() or 1 / span
        parts = math.ceil(fastest * span / MOST_EVENTS)
        if parts == 1:
            scale = np.maximum(log_p, floor)
            chances = rates[self.is_move] / fastest * np.exp(scale[self.sources] - scale[self.targets])
            log_exits = scale[self.links.exit_places] + np.log(rates[self.is_exit] / fastest)
            x = np.exp(np.maximum(log_p - scale, -BELOW_FLOOR))
            least = np.exp(np.maximum(floor - scale, -MOST_EVENTS))
            found, visits, lived, terms = _uniformised(
                self.links, chances, 1 - leaving / fastest, np.exp(log_exits), x, least, fastest * span
            )
            self.work.add(terms * (len(chances) + len(x)))
            if np.isfinite(found.sum() + visits.sum()):
                survival = math.log(np.exp(scale) @ found)
                log_p = scale + np.log(found) - survival
                return Stepped(log_p, survival, log_exits + np.log(visits), math.log(lived / fastest))
            parts = 2
        stepped = self._span(log_p, rates, span / parts, floor)
        for _ in range(parts - 1):
            stepped = stepped.then(self._span(stepped.p, rates, span / parts, floor))
        return stepped

    def step(self, log_p: Array, start: float, stop: float, floor: float) -> Stepped:
        """Go on between two times of one season. Where ln p is below the floor, it is not resolved."""
        early, late = (self.rates_at(time) for time in start + (stop - start) * GAUSS)
        # Next to a zero of a rate the mixture may dip below it. Halving the steps shows what that costs.
        first, second = (np.maximum(own[0] * early + own[1] * late, 0) for own in MIXTURES)
        stepped = self._span(log_p[self.order], first, (stop - start) / 2, floor)
        stepped = stepped.then(self._span(stepped.p, second, (stop - start) / 2, floor))
        return stepped._replace(p=stepped.p[self.place_of])
