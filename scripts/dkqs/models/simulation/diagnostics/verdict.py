"""The three principles by which a QS simulation is judged.

Restarts come from a run's own past. So it forgets its start only slowly where the relaxation takes longer
than the lifetime, and never regains states that it cannot reach again. Neither shows in the errors of one
run.

1. `classes`: what is known exactly holds. A small system has its exact QS state, which settles the question.
   A larger one has the classes of its smaller kin.
2. `agreement`: replicas from dispersed starts agree.
3. `outliving`: no Fleming-Viot population outlives the result.
"""

from dkqs.cautions import Caution
from dkqs.models.simulation.diagnostics import classes
from dkqs.models.simulation.diagnostics.agreement import (
    Measurement,
    why_local_start_disagrees,
    why_replicas_disagree,
    why_totals_disagree,
)
from dkqs.models.simulation.diagnostics.outliving import why_outlived
from dkqs.models.simulation.system import System

CURED_BY_STEPS = "not_relaxed"


def weightiest_caution(
    system: System, measurement: Measurement, remedy: str, earlier_doubt: str = ""
) -> Caution | None:
    """Judge a run. Tied classes raise NoQSStateError.

    `remedy` says how the user asks for a longer run, and `earlier_doubt` what its shorter stages left open.
    """
    result = measurement.result
    if exact := classes.exact_state(system):
        if not (reason := classes.why_off(system, result, exact)):
            return None
        if exact.has_traps:
            return Caution(
                "several_classes", f"{reason}, as a run can lose the class of states that lives longest"
            )
        return Caution("not_relaxed", f"{reason}, so it has not relaxed: {remedy}")
    if doubt := system.why_classes_mislead(result) or classes.why_smaller_systems_warn(system, result):
        return doubt
    reason = why_replicas_disagree(system, measurement) or why_local_start_disagrees(system, result)
    if reason := reason or earlier_doubt:
        return Caution(
            "not_relaxed",
            f"{result.steps:,} steps are too short to have relaxed, so the results may be biased: "
            f"{reason}; {remedy}",
        )
    if reason := why_outlived(system, measurement):
        return Caution("outlived", f"{reason}, so the run may have lost the states that live longest")
    if reason := why_totals_disagree(system, measurement):
        return Caution(
            "means_not_relaxed", f"N and the lifetime have relaxed, but `means` may be biased: {reason}"
        )
    return None
