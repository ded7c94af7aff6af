"""Which model takes which process. A model that is not listed takes any on the ring that has two states."""

from collections.abc import Callable

from dkqs.models.model import Point
from dkqs.rules.graph_processes import GraphProcess
from dkqs.rules.lattice_processes import BACKGROUND, LatticeProcess, Transitions, Updates
from dkqs.rules.process import Process
from dkqs.rules.processes import ONE_SITE, Automaton, Draws, RingProcess
from dkqs.rules.rows import parents_of, widest_row
from dkqs.rules.states import LONGEST_PATTERN

Refusal = Callable[[Process], str]  # why the model does not take it, and what would work; empty if it does
INSTEAD = "use the model 'exact' or 'simulation'"
MOST_STATES_ON_STRIPS = 4
ON_GRAPHS = ("exact", "simulation")


def _of_exact(process: Process) -> str:
    return ""


def _of_simulation(process: Process) -> str:
    if isinstance(process, Draws):
        return "a population in discrete time needs no simulation: use the model 'exact'"
    return ""


def _of_site(process: Process) -> str:
    if not isinstance(process, LatticeProcess):
        return ""
    if process.start:
        return f"the model 'site' mixes the sites, so it takes no `start`; {INSTEAD}"
    if len(process.states) > 2:
        return (
            ""
            if process.counts_sites
            else f"the model 'site' mixes the sites, so N must count single ones; {INSTEAD}"
        )
    if process.until and (isinstance(process, Updates) or process.activity != ((1,),)):
        return f"the model 'site' takes `until` only in continuous time, with the usual `activity`; {INSTEAD}"
    return ""


def _of_pair(process: Process) -> str:
    if isinstance(process, Automaton) and process.by_active_parents is not None:
        return ""
    return (
        "the model 'pair' is the paper's construction for Domany-Kinzel rules; for this one use the "
        "cluster approximation, dkqs.meanfield.cluster_threshold or the analysis cluster_thresholds"
    )


def _fits_a_row(process: LatticeProcess) -> bool:
    if isinstance(process, Transitions):
        return widest_row(process) <= LONGEST_PATTERN
    assert isinstance(process, Updates)
    return parents_of(process) is not None


def fits_a_strip(process: Process) -> bool:
    """By what absorbs and what N counts. That no other row of a general process absorbs is checked later."""
    if isinstance(process, LatticeProcess):
        return process.is_quiet(BACKGROUND) and process.counts_sites and not process.is_counted[BACKGROUND]
    return isinstance(process, RingProcess) and process.only_empty_absorbs and process.activity == ONE_SITE


def _of_mps(process: Process) -> str:
    if isinstance(process, LatticeProcess):
        if process.lattice.dimension > 1 or not _fits_a_row(process):
            return f"the model 'mps' solves strips, so it needs one dimension and short offsets; {INSTEAD}"
        if len(process.states) > MOST_STATES_ON_STRIPS:
            return f"the model 'mps' takes up to {MOST_STATES_ON_STRIPS} states; {INSTEAD}"
        if process.until or process.start:
            return f"the model 'mps' needs one absorbing state, so it takes no `until` or `start`; {INSTEAD}"
    if fits_a_strip(process):
        return ""
    return (
        "the model 'mps' needs a lattice rule whose only absorbing state is the empty one, "
        "and whose N counts single sites; use 'exact' or 'simulation'"
    )


def _of_any_other(process: Process) -> str:
    if isinstance(process, LatticeProcess):
        return f"this model takes only rules with two states on the ring; {INSTEAD}"
    return ""


REFUSALS: dict[str, Refusal] = {
    "site": _of_site,
    "pair": _of_pair,
    "exact": _of_exact,
    "simulation": _of_simulation,
    "mps": _of_mps,
}


def require_in_scope(point: Point) -> None:
    """Raise ValueError unless the rule's entries are valid in this space, and the model takes them."""
    process = point.process
    if isinstance(process, GraphProcess) and point.model.name not in ON_GRAPHS:
        raise ValueError(f"the model {point.model.name!r} takes no graph; {INSTEAD}")
    if refusal := REFUSALS.get(point.model.name, _of_any_other)(process):
        raise ValueError(refusal)


def require_solvable(point: Point) -> None:
    """As `require_in_scope`, and the model must take this size."""
    require_in_scope(point)
    point.model.check(point)
