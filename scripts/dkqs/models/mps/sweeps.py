"""Finite-system DMRG: the cut of a strip sweeps from end to end, so that each half is fitted to the whole.

A strip that only grows keeps the halves that suited it when it was shorter. That serves activity which spans
the strip. But a cluster that wanders has a standing wave whose shape changes with L, and no bond dimension
mends that.
"""

from collections.abc import Callable, Iterator
from contextlib import suppress
from copy import copy

import numpy as np

from dkqs import checkpoints
from dkqs.arrays import Array
from dkqs.errors import ConvergenceError
from dkqs.models.mps.blocks import Basis, Block
from dkqs.models.mps.cuts import SingularCut, faintest_weight
from dkqs.models.mps.naming import name_of
from dkqs.models.mps.operator import operator_of
from dkqs.models.mps.superblock import Start, Superblock
from dkqs.models.mps.whole import sites_like
from dkqs.numerics import progress
from dkqs.rules.processes import OnSites

# So few that all modes are found, and the first needs no guess. The later ones are for a new try.
FIRST_STATES = (7, 8, 10)
WHOLE_START = 8  # sites of two states; on fewer, many rules have nothing that lasts
FEWER_STATES = (1, 1, 2, 4, 8, 0)  # after each truncation that fails
GAIN = 1e-3  # in the residual at each place; more would be undone by the next truncation
FAINTEST = 1e-8  # weights below it are rounding after so many changes of basis, and bring spurious modes
OWN_WEIGHT = 0.02  # of the right vector beside the left one; far more slows the convergence of the lifetime
END = 1  # site, which is the smallest half
LEFT, RIGHT = 0, 1


def _moved(vector: Array, into_near: Array, out_of_far: Array) -> Array:
    """Transform a vector [near half, far half] as one site passes from the far half to the near one."""
    projected = (into_near.T @ vector).reshape(into_near.shape[1], out_of_far.shape[1], -1)
    return projected.transpose(0, 2, 1).reshape(-1, projected.shape[1]) @ out_of_far.T


def _seen_from(side: int, mode: Start) -> Start:
    if side == LEFT:
        return mode
    return mode._replace(state=mode.state.T, dual=mode.dual.T)


def _weighted_alike(mode: Start) -> tuple[Array, Array]:
    """Scale the two vectors to one length, and to the product 1."""
    state = mode.state / np.linalg.norm(mode.state)
    dual = mode.dual / np.linalg.norm(mode.dual)
    overlap = np.sum(state * dual)
    return state / np.sqrt(abs(overlap)), dual * np.sign(overlap) / np.sqrt(abs(overlap))


def _require_possible(joined: Superblock) -> None:
    if not joined.sample.is_possible:
        raise ConvergenceError("the mode is no distribution")


class SweptStrip:
    """A strip of fixed length. `halves[side]` has the half of each length, and `bases[side]` their steps.

    Its `name` stands for all the steps that made it, and is that of its checkpoint.
    """

    def __init__(self, process: OnSites, L: int, rescaling: float, first_states: int, name: str) -> None:
        rule = operator_of(process, rescaling)
        self.name = name
        self.legs_done = 0  # of its sweep
        self.L = L
        self.rules = rule, rule.mirrored
        self.halves = [[Block.end(own).with_site(own)] for own in self.rules]
        self.bases: list[list[Basis]] = [[], []]
        self.rates: list[float] = []  # at each place of the cut, since it last turned at the right end
        self.companions: list[Start] = []
        whole = min(L, sites_like(WHOLE_START, process))
        for size in range(2, whole):
            self._add_site(size % 2, Basis.whole(self.halves[size % 2][-1].size))
        self.joined = Superblock(self.halves[LEFT][-1], self.halves[RIGHT][-1], rule.steps, None)
        for size in range(whole, L):
            self._lengthen(size % 2, first_states, self._grow)

    def _add_site(self, side: int, basis: Basis) -> None:
        self.halves[side].append(self.halves[side][-1].projected(basis).with_site(self.rules[side]))
        self.bases[side].append(basis)

    def _drop_site(self, side: int) -> None:
        self.halves[side].pop()
        self.bases[side].pop()

    def _modes(self, side: int) -> list[Start]:
        """List the first mode and its companions, with that side's half as the rows of their vectors."""
        first = Start(self.joined.state, self.joined.dual, self.joined.value)
        return [_seen_from(side, mode) for mode in (first, *self.companions)]

    def _grow(self, side: int) -> None:
        joined = Superblock(self.halves[LEFT][-1], self.halves[RIGHT][-1], self.joined.steps, None)
        _require_possible(joined)
        self.joined = joined

    def _shift(self, side: int) -> None:
        """Join the halves, with the last site of the other one given up to this one."""
        near = self.bases[side][-1]
        far = self.bases[1 - side][-1]
        guesses = []
        for mode in self._modes(side):
            state = _moved(mode.state, near.dual, far.states)
            dual = _moved(mode.dual, near.states, far.dual)
            guesses.append(_seen_from(side, Start(state, dual, mode.value, GAIN)))
        halves = {side: self.halves[side][-1], 1 - side: self.halves[1 - side][-2]}
        joined = Superblock(halves[LEFT], halves[RIGHT], self.joined.steps, guesses[0])
        _require_possible(joined)
        self.companions = [joined.next_mode(guess) for guess in guesses[1:]]
        self.joined = joined

    def _truncations(self, side: int, most: int) -> Iterator[Basis]:
        """Yield ever smaller bases, since a smaller one nearly always removes a spurious mode."""
        modes = self._modes(side)
        if (size := len(modes[0].state)) <= most:
            yield Basis.whole(size)
        states, duals = zip(*map(_weighted_alike, modes), strict=True)
        faintest = max(FAINTEST, faintest_weight(most))
        cut = SingularCut(np.hstack(states), np.hstack(duals))
        # The left vector is tiny on rows that soon die. However probable they are, they hardly change the
        # lifetime, and are dropped at every bond dimension. But they count in the moments.
        if cut.loses(states[0], most, faintest):
            cut = SingularCut(np.hstack(states), np.hstack([*duals, OWN_WEIGHT * states[0]]))
        for fewer in FEWER_STATES:
            basis = cut.basis(most, faintest)
            yield basis
            most = max(2, basis.states.shape[1] - fewer)

    def _lengthen(self, side: int, most: int, join: Callable[[int], None]) -> None:
        """Give that side's half one more site."""
        for basis in self._truncations(side, most):
            self._add_site(side, basis)
            with suppress(ConvergenceError):
                return join(side)
            self._drop_site(side)
        raise ConvergenceError(
            "every truncation of this strip makes a spurious mode; "
            "try another bond_dimension, a strip of at most 18 sites, or the model 'exact' or 'simulation'"
        )

    def _move_cut(self, side: int, length: int, bond_dimension: int) -> None:
        """Move the cut until that side's half has so many sites."""
        while len(self.halves[side]) < length:
            self._lengthen(side, bond_dimension, self._shift)
            self._drop_site(1 - side)
            self.rates.append(self.joined.rate)
            progress.report("sweep with %d states, at site %d", bond_dimension, len(self.halves[LEFT]))
            checkpoints.in_passing(self.name, lambda: self)

    def _copy(self, name: str) -> "SweptStrip":
        other = copy(self)
        other.name = name
        other.legs_done = 0
        other.halves = [list(own) for own in self.halves]
        other.rates = list(self.rates)
        other.bases = [list(own) for own in self.bases]
        return other

    def swept(self, bond_dimension: int) -> "SweptStrip":
        """Make the strip after its cut has gone to one end, to the other, and back to the middle."""
        name = name_of("swept", self.name, bond_dimension)
        other = checkpoints.recall(name) or self._copy(name)
        legs = [(LEFT, self.L - END), (RIGHT, self.L - END), (LEFT, self.L // 2)]
        for side, length in legs[other.legs_done :]:
            other._move_cut(side, length, bond_dimension)
            other.legs_done += 1
            if other.legs_done == 1:
                other.rates = []
            if other.legs_done == len(legs):
                checkpoints.keep(name, other)
        return other

    def with_companions(self, modes: list[Start]) -> "SweptStrip":
        """The strip whose sweeps fit the basis to these faster modes as well."""
        other = self._copy(name_of("swept", self.name, "companions"))
        other.companions = modes
        return other


def _rough(process: OnSites, L: int, rescaling: float, first_states: int) -> SweptStrip:
    name = name_of("swept", process, L, rescaling, first_states)
    strip = checkpoints.recall(name) or SweptStrip(process, L, rescaling, first_states, name)
    checkpoints.keep(name, strip)
    return strip


def first_sweep(process: OnSites, L: int, rescaling: float, bond_dimension: int) -> SweptStrip:
    """Build a rough strip and sweep it once, so that it forgets its start."""
    for first_states in FIRST_STATES[:-1]:
        with suppress(ConvergenceError):
            return _rough(process, L, rescaling, first_states).swept(bond_dimension)
    return _rough(process, L, rescaling, FIRST_STATES[-1]).swept(bond_dimension)
