"""Large runs on both sides of a threshold, which must meet the two fates that the boundary parts."""

from typing import NamedTuple

from dkqs.locating.bracket import Boundary, are_parted
from dkqs.locating.decay import Round
from dkqs.locating.family import ROOM, rounded
from dkqs.locating.phases import Fate, Phase, phase_of
from dkqs.locating.runs import Effort, RunPlan, run

WIDTHS = (4, 10, 25)  # of the last round, from the threshold; each is tried if the one before is undecided
RINGS = 8


class Confirmation(NamedTuple):
    """The phases that runs showed on the two sides."""

    below: Phase
    above: Phase

    def __str__(self) -> str:
        def fate(phase: Phase) -> str:
            if self.below.fate is self.above.fate:
                return f"dies into {phase.name}"
            return phase.fate.value

        return (
            f"activity {fate(self.below)} at {self.below.p:.6g}, and {fate(self.above)} at {self.above.p:.6g}"
        )


def _side(boundary: Boundary, expected: Phase, p_c: float, last: Round, effort: Effort) -> Phase:
    """The nearest run that has the expected fate. The boundary's own serves if none is nearer."""
    if expected is boundary.above:
        sign = 1
        other = boundary.below
    else:
        sign = -1
        other = boundary.above
    plan = RunPlan(last.middle.L, RINGS, last.middle.t[-1])
    for widths in WIDTHS:
        distance = min(widths * last.width, ROOM * boundary.family.room_around(p_c))
        p = rounded(p_c + sign * distance, distance)
        found = phase_of(run(boundary.family, p, plan, effort))
        if found.fate is expected.fate and are_parted(found, other):
            return found
        if found.fate is not Fate.UNDECIDED and not boundary.has_two_ends:
            break
    return expected


def confirm(boundary: Boundary, p_c: float, last: Round | None, effort: Effort) -> Confirmation | None:
    """Run on both sides of p_c. Return None if it does not lie between the two fates."""
    below = boundary.below
    above = boundary.above
    if last and boundary.family.room_around(p_c) > 0:
        below = _side(boundary, below, p_c, last, effort)
        above = _side(boundary, above, p_c, last, effort)
    if below.p < p_c < above.p:
        return Confirmation(below, above)
    return None
