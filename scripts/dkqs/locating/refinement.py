"""The refinement of a boundary to a threshold: by runs, then by strips or seeds where they apply.

Runs on large systems decide. They give a threshold only once it has stopped moving with their length, and the
others are believed only as far as they agree with the runs. Where those fail, the runs go on.
"""

import math
from collections.abc import Iterator

from dkqs.cautions import Caution
from dkqs.fss.fit import UNKNOWN, Estimate, Fit, UnsupportedFit
from dkqs.fss.time_scaling import covering, differ, threshold, threshold_with_power
from dkqs.locating.bracket import Boundary
from dkqs.locating.classes import UniversalityClass
from dkqs.locating.decay import Round, rounds
from dkqs.locating.runs import Effort
from dkqs.locating.seed_rounds import by_seeds
from dkqs.locating.seeds import can_be_seeded
from dkqs.locating.strips import OnStrips, as_on_strips, best_on_strips
from dkqs.locating.transition import Candidate, report_of
from dkqs.rules.lattice_processes import BACKGROUND, LatticeProcess
from dkqs.rules.universality import is_directed_percolation

FIRST_LOOK = 8.0  # seconds of the round after which the runs can vouch for a boundary, and give exponents
FIRST_SHARE = 0.05  # of the effort, if that is less
# How much the odds of a move may change within a threshold's error. A crossover moves by more in each round.
CONVERGED_CHANGE = 0.2
WIDEST_BRACKET = 0.7  # the same for a boundary that is given as it is
STRIPS_SHARE = 0.4  # of the effort, for they use only one core
SEEDS_SHARE = 0.97  # of what is left
ERROR_POWER = 0.4  # with which the error of runs falls with their work


def _suits_seeds(boundary: Boundary) -> bool:
    """Whether a seed's threshold is that of the active phase."""
    process = boundary.active.runs.process
    if not isinstance(process, LatticeProcess) or boundary.has_two_ends:
        return False
    ends_empty = boundary.end.winner == process.states[BACKGROUND]
    return ends_empty and is_directed_percolation(process) and can_be_seeded(process)


def _threshold_or_window(one: Round) -> Estimate:
    if one.is_reliable:
        return one.p_c
    return Estimate(one.centre, one.width)


class Refinement:
    """The rounds of runs at one boundary so far, and what they and the strips say of it."""

    kind = ""  # which only the last fit shows

    def __init__(self, boundary: Boundary, effort: Effort) -> None:
        self.boundary = boundary
        self.effort = effort
        self.rounds: list[Round] = []
        self._coming: Iterator[Round] = rounds(boundary, effort)
        self._may_hide_a_phase = boundary.has_two_ends and boundary.is_wide
        if self._may_hide_a_phase:
            self._coming = iter([])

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
        if self._may_hide_a_phase:
            return None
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

    @property
    def settled(self) -> Estimate | None:
        found = self.of_runs()
        return found.p_c if found else None

    def first_look(self) -> None:
        """Make the first rounds, which show whether the boundary settles. Seeds need only a start."""
        enough = 0 if _suits_seeds(self.boundary) else min(FIRST_LOOK, FIRST_SHARE * self.effort.limit)
        for found in self._coming:
            self.rounds.append(found)
            if len(self.rounds) > 1 and found.work > enough:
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
        text = f"short runs show {boundary.phases}, {place}, but no threshold settles"
        if self._may_hide_a_phase:
            return f"{text}, and an active phase may lie between"
        moved = ", ".join(f"{one.centre:.4g}" for one in self.rounds[-3:])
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
                f"no transition could be shown: {self.describe_drift()}. "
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

    def _by_seeds(self, tol: float, assumed: UniversalityClass | None) -> Candidate:
        """Take the threshold of seeds, if they give one. Else go on with the decay."""
        start = _threshold_or_window(self.rounds[-1])
        found = by_seeds(
            self.boundary.family, start, tol, SEEDS_SHARE * self.effort.left, assumed, self.effort
        )
        if found is None:
            return self._assuming(self._by_runs(tol), assumed)
        p_c, cautions = found.p_c, found.cautions
        if self.reliable_rounds and differ(p_c, of_decay := self.reliable_rounds[-1].p_c):
            text = f"decays give {of_decay.value:.7g}, and disagree; the error covers both"
            p_c, cautions = covering(p_c, of_decay), [*cautions, Caution("estimates_disagree", text)]
        return Candidate(p_c, cautions, seeds=found, free=found.last.free.p_c if found.last.free else None)

    def _assuming(self, found: Candidate, assumed: UniversalityClass | None) -> Candidate:
        """Fit the last round again with a class's exponents, if it gave the threshold by itself."""
        if not assumed or found.strips or found.cautions or self.boundary.has_two_ends:
            return found
        curves = self.reliable_rounds[-1].fitted
        nu_par, doubt = assumed.estimate("nu_par")
        inv_nu = Estimate(1 / nu_par, doubt / nu_par**2)
        delta = assumed.estimate("delta")
        if self.boundary.has_walls or math.isnan(delta.value):
            fit = threshold(curves, has_power=True, known=inv_nu)
            p_c = fit.p_c if fit else UNKNOWN
        else:
            p_c = threshold_with_power(curves, Estimate(-delta.value, delta.error), inv_nu)
        return found._replace(p_c=p_c, free=found.p_c)

    def fit(self, tol: float, assumed: UniversalityClass | None, are_strips_bounded: bool) -> Fit:
        """Refine the threshold after the first look. Raises UnsupportedFit if it does not converge."""
        early = self.of_runs()
        strips = OnStrips(None, "")
        if self.rounds and _suits_seeds(self.boundary):
            found = self._by_seeds(tol, assumed)
        else:
            if early:
                strips = self._try_strips(early.p_c, tol, are_strips_bounded)
            found = self._by_both(strips.fit, early, tol) if early and strips.fit else self._by_runs(tol)
            found = self._assuming(found, assumed)
        decays = self.rounds if found.seeds else self.reliable_rounds
        last = decays[-1] if decays else None
        report = report_of(self.boundary, found, last, self.effort)
        if found.strips:
            report = report._replace(shortfall=strips.trouble)
        elif strips.trouble:
            report = report._replace(
                shortfall=f"the effort is spent, and strips did no better: {strips.trouble}"
            )
        return report.as_fit(self.boundary.family, tol, assumed)
