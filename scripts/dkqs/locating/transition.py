"""The last checks of a threshold between two lasting phases, and what is said of it."""

from typing import NamedTuple

from dkqs.cautions import Caution
from dkqs.fss.fit import Estimate, Fit, UnsupportedFit
from dkqs.locating.bracket import Boundary
from dkqs.locating.classes import AGREES, LOGARITHM, PERCOLATION, kind_of
from dkqs.locating.confirmation import confirm
from dkqs.locating.curves import density
from dkqs.locating.decay import Round
from dkqs.locating.exponents import Exponents, exponents_at, exponents_of_seeds
from dkqs.locating.order_parameters import order_parameter_of
from dkqs.locating.phases import has_felt_all_moves
from dkqs.locating.reporting import Report, Row, rows_of_curve, rows_of_slopes, verdict_on_class
from dkqs.locating.runs import Effort, Runs
from dkqs.locating.seed_rounds import BySeeds
from dkqs.locating.spreading import background_of

TOO_RARE = Caution(
    "rare_move", "the slowest move is too rare to show in runs of this length, and may shift the threshold"
)
NO_DELTA = "the activity falls as 1/ln t, so it has no delta"
NO_SEED = "theta is not given: it needs a seed that can go on in the background, such as the rule's `start`"
NO_THETA = "theta is not given: it depends on which of the many absorbing states is seeded"


class Candidate(NamedTuple):
    """A threshold, before runs on its two sides have confirmed it."""

    p_c: Estimate
    cautions: list[Caution]
    strips: Fit | None = None  # if p_c is theirs
    seeds: BySeeds | None = None  # likewise
    free: Estimate | None = None  # p_c with no exponent assumed


def _rows(boundary: Boundary, all_runs: list[Runs], exponents: Exponents) -> list[Row]:
    family = boundary.family
    activities = [density(runs, boundary.activity) for runs in all_runs]
    name, orders = (
        ("odds", map(boundary.order, all_runs)) if boundary.has_two_ends else ("activity", activities)
    )
    rows = [row for curve in orders for row in rows_of_curve(family, name, curve)]
    rows += [row for curve in activities for row in rows_of_slopes(family, "delta", curve, -1)]
    return rows + [row for curve in exponents.seeds for row in rows_of_slopes(family, "theta", curve, 1)]


def _note(boundary: Boundary, last: Round | None, exponents: Exponents) -> str:
    if exponents.form == LOGARITHM:
        return NO_DELTA
    if exponents.seeds:
        return ""
    if not background_of(boundary):
        return NO_THETA
    return NO_SEED if last and last.fit else ""


def report_of(boundary: Boundary, found: Candidate, last: Round | None, effort: Effort) -> Report:
    """Describe a threshold, given its last sound decay. Raises UnsupportedFit unless runs bear it out."""
    family, p_c = boundary.family, found.p_c
    sides = confirm(boundary, p_c.value, last, effort)
    if sides is None:
        raise UnsupportedFit(
            f"no transition could be shown: fits put one at {family.name} = {p_c.value:.6g}, "
            "but large runs on its two sides do not bear that out"
        )
    process = family.at(p_c.value)
    longest = last.middle if last else sides.below.runs
    if found.seeds:
        exponents = exponents_of_seeds(found.seeds)
        time = found.seeds.last.runs.curves.t[-1]
        method = "runs from seeds"
    else:
        exponents = exponents_at(found.free or p_c, boundary, last, effort)
        time = longest.t[-1]
        method = f"the decay of {longest.order_parameter.systems(longest.L)}"
    verdict, cautions = verdict_on_class(process, exponents)
    report = Report(
        estimates={"p_c": p_c, **exponents.estimates},
        free=found.free,
        fit=found.seeds.last.fit if found.seeds else last.fit if last else None,
        rows=_rows(boundary, [sides.below.runs, *(last.runs if last else []), sides.above.runs], exponents),
        L=longest.L,
        method=f"{method}, to t = {time / process.total_rate:.3g}",
        start=order_parameter_of(process).start_in_words,
        kind=kind_of(boundary, exponents.estimates["delta"]),
        universality=verdict,
        is_active_above=boundary.is_active_above,
        phases=boundary.phases,
        confirmed=str(sides),
        cautions=found.cautions + cautions + [TOO_RARE] * (not has_felt_all_moves(longest.process, time)),
        note=_note(boundary, last, exponents),
    )
    if not found.strips:
        return report
    return report._replace(
        estimates=report.estimates | found.strips.estimates,
        strips=found.strips,
        method=f"strips of up to {max(found.strips.sizes)} sites",
        kind="continuous",
        universality=f"{AGREES} {PERCOLATION}",
        cautions=found.cautions,
    )
