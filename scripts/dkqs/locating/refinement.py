"""The refinement of a boundary to a threshold: by runs, then by strips or seeds where they apply.

Runs on large systems decide. They give a threshold only once it has stopped moving with their length, and the
others are believed only as far as they agree with the runs. Where those fail, the runs go on.
"""

import math
from collections.abc import Iterator
from typing import NamedTuple

from dkqs.cautions import Caution
from dkqs.fss.fit import Estimate, Fit, UnsupportedFit
from dkqs.locating.bracket import Boundary
from dkqs.locating.decay import Round, round_at, rounds
from dkqs.locating.runs import Effort
from dkqs.locating.seed_rounds import SeedRound, seed_rounds, suits_seeds
from dkqs.locating.strips import OnStrips, as_on_strips, best_on_strips

FIRST_LOOK = 8.0  # seconds of the round after which the runs can vouch for a boundary, and give exponents
FIRST_SHARE = 0.05  # of the effort, if that is less
# How much the odds of a move may change within a threshold's error. A crossover moves by more in each round.
CONVERGED_CHANGE = 0.2
WIDEST_BRACKET = 0.7  # the same for a boundary that is given as it is
DIFFERENT = 4  # errors
STRIPS_SHARE = 0.4  # of the effort, for they use only one core
SEEDS_SHARE = 0.85  # of what is left. A last decay, for delta, takes a part of what they took.
DECAY_AFTER_SEEDS = 0.12
ERROR_POWER = 0.4  # with which the error of runs falls with their work


class Candidate(NamedTuple):
    """A threshold, before runs on its two sides have confirmed it."""

    p_c: Estimate
    cautions: list[Caution]
    strips: Fit | None = None  # if p_c is theirs
    seeds: SeedRound | None = None  # likewise


def differ(one: Estimate, other: Estimate) -> bool:
    """Whether two independent estimates disagree beyond their errors."""
    return abs(one.value - other.value) > DIFFERENT * math.hypot(one.error, other.error)


def covering(own: Estimate, other: Estimate) -> Estimate:
    """Widen the error of an estimate to reach the far end of another's."""
    return Estimate(own.value, max(own.error, abs(own.value - other.value) + other.error))


def _threshold_or_window(one: Round) -> Estimate:
    if one.is_reliable:
        return one.p_c
    return Estimate(one.centre, one.width)


class Refinement:
    """The rounds of runs at one boundary so far, and what they and the strips say of it."""

    def __init__(self, boundary: Boundary, effort: Effort) -> None:
        self.boundary = boundary
        self.effort = effort
        self.rounds: list[Round] = []
        self._coming: Iterator[Round] = rounds(boundary, effort)

    @property
    def reliable_rounds(self) -> list[Round]:
        return [one for one in self.rounds if one.is_reliable]

    def _of_rounds(self) -> Candidate | None:
        """Return the last sound round's threshold, unless it is too far from the round before or after it."""
        if len(self.rounds) < 2 or not any(one.is_reliable for one in self.rounds[-2:]):
            return None
        best = self.reliable_rounds[-1]
        previous, latest = self.rounds[-2:]
        other = previous if best is latest else latest
        alternative = _threshold_or_window(other)
        uncertainty = abs(best.p_c.value - alternative.value) + best.p_c.error
        if self.boundary.family.change(best.p_c.value, uncertainty) > CONVERGED_CHANGE:
            return None
        if best is not latest:
            caution = Caution(
                "poor_fit",
                "the longest runs do not fit the scaling form, so the error covers all of their values",
            )
            return Candidate(covering(best.p_c, alternative), [caution])
        if differ(best.p_c, alternative):
            caution = Caution(
                "estimates_disagree",
                f"shorter runs gave {alternative.value:.7g}, so the threshold still drifts; "
                "the error covers both",
            )
            return Candidate(covering(best.p_c, alternative), [caution])
        return Candidate(best.p_c, [])

    def of_runs(self) -> Candidate | None:
        """Return the threshold that the runs give so far, or None if it has not converged."""
        if found := self._of_rounds():
            return found
        low = self.boundary.below.p
        high = self.boundary.above.p
        bracket = Estimate((low + high) / 2, (high - low) / 2)
        has_stayed = not self.rounds or low < self.rounds[-1].centre < high
        if has_stayed and self.boundary.family.change(*bracket) < WIDEST_BRACKET:
            caution = Caution(
                "only_bracketed",
                "the runs were too few or too short for a fit, so this is only a bracket: raise effort",
            )
            return Candidate(bracket, [caution])
        return None

    def first_look(self) -> None:
        """Make the first rounds, which show whether the boundary settles."""
        for found in self._coming:
            self.rounds.append(found)
            if len(self.rounds) > 1 and found.work > min(FIRST_LOOK, FIRST_SHARE * self.effort.limit):
                return

    def _run_until(self, tol: float) -> None:
        while True:
            found = self._of_rounds()
            if found and found.p_c.error <= tol:
                return
            coming = next(self._coming, None)
            if coming is None:
                return
            self.rounds.append(coming)

    def _runs_could_beat(self, strips: Estimate, runs: Estimate) -> bool:
        work = self.rounds[-1].work if self.rounds else 0
        if self.effort.left <= work:
            return False
        reachable_error = runs.error * (work / self.effort.left) ** ERROR_POWER
        return reachable_error < strips.error

    def describe_drift(self) -> str:
        """Describe what was seen at a boundary that gives no threshold, in words."""
        boundary = self.boundary
        place = f"for {boundary.family.name} from {boundary}"
        text = f"short runs change their fate {place}, but no threshold settles"
        moved = ", ".join(f"{one.centre:.4g}" for one in self.rounds)
        if moved:
            return f"{text}: ever longer runs put the change at {moved}"
        return text

    def _try_strips(self, start: Estimate, tol: float, is_bounded: bool) -> OnStrips:
        at = as_on_strips(self.boundary)
        if at is None:
            return OnStrips(None, "")
        share = STRIPS_SHARE * self.effort.left
        own = Effort(share if is_bounded else math.inf)
        found = best_on_strips(at, start, tol, own)
        self.effort.spent += min(own.spent, share)
        return found

    def _by_runs(self, tol: float) -> Candidate:
        """Find the threshold with as many further rounds as tol needs, and the effort allows."""
        self._run_until(tol)
        found = self.of_runs()
        if found is None:
            raise UnsupportedFit(
                f"no transition was found: {self.describe_drift()}. "
                "It may be a crossover, or need more effort"
            )
        return found

    def _by_both(self, strips: Fit, runs: Candidate, tol: float) -> Candidate:
        """Take the more precise of strips and runs if they agree, else the runs with an error for both."""
        of_strips = strips.estimates["p_c"]
        if differ(runs.p_c, of_strips):
            runs = self._by_runs(tol=0)
        elif of_strips.error > tol and self._runs_could_beat(of_strips, runs.p_c):
            runs = self._by_runs(tol)
        if differ(runs.p_c, of_strips):
            caution = Caution(
                "estimates_disagree",
                f"strips give {of_strips.value:.8g}, and disagree with the runs; the error covers both",
            )
            return Candidate(covering(runs.p_c, of_strips), [*runs.cautions, caution])
        if of_strips.error < runs.p_c.error:
            return Candidate(of_strips, [], strips)
        return runs

    def _by_seeds(self, tol: float) -> Candidate:
        """Take the threshold of the last sound round of seeds. Unless two are sound, go on with the decay."""
        spent = self.effort.spent
        made = seed_rounds(self.boundary, self.rounds, tol, SEEDS_SHARE * self.effort.left, self.effort)
        reliable = [(one, one.fit.p_c) for one in made if one.fit and one.is_reliable]
        if len(reliable) < 2:
            return self._by_runs(tol)
        (_, earlier), (best, p_c) = reliable[-2:]
        work = DECAY_AFTER_SEEDS * (self.effort.spent - spent)
        self.rounds.append(round_at(self.boundary, self.rounds[-1], p_c, work, self.effort))
        others = {"shorter runs": earlier}
        if self.reliable_rounds:
            others["decays"] = self.reliable_rounds[-1].p_c
        cautions = []
        for name, other in others.items():
            if differ(p_c, other):
                cautions.append(
                    Caution(
                        "estimates_disagree",
                        f"{name} give {other.value:.7g}, and disagree; the error covers both",
                    )
                )
                p_c = covering(p_c, other)
        return Candidate(p_c, cautions, seeds=best)

    def finding(self, tol: float, are_strips_bounded: bool) -> Candidate:
        """Refine the threshold after the first look. Raises UnsupportedFit if it does not converge."""
        early = self.of_runs()
        strips = OnStrips(None, "")
        found = None
        if self.rounds and suits_seeds(self.boundary):
            found = self._by_seeds(tol)
        elif early:
            strips = self._try_strips(early.p_c, tol, are_strips_bounded)
            if strips.fit:
                found = self._by_both(strips.fit, early, tol)
        if found is None:
            found = self._by_runs(tol)
        if found.p_c.error <= tol:
            return found

        if found.strips:
            reason = strips.trouble
        elif strips.trouble:
            reason = f"the effort is spent, and strips did no better: {strips.trouble}"
        else:
            reason = "the effort is spent"
        return found._replace(
            cautions=[*found.cautions, Caution("tol_not_met", f"the error is above tol = {tol:g}: {reason}")]
        )
