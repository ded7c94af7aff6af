"""Which model takes which kind of process.

Each function takes a process and the name of a model. It says why the model does not take the process and
what would work, or else nothing. A model that is not named takes populations, and rings of 0 and 1.
"""

from dkqs.rules.graph_processes import GraphProcess
from dkqs.rules.lattice_processes import LatticeProcess
from dkqs.rules.networks import LatticeGraph
from dkqs.rules.process import Process
from dkqs.rules.processes import RingProcess
from dkqs.rules.states import LONGEST_PATTERN

MOST_STATES_ON_STRIPS = 4
SIMULATIONS = ("simulation", "splitting")
IN_ANY_SPACE = ("exact", *SIMULATIONS)
INSTEAD = "use the model 'exact' or 'simulation'"
BY_MODEL = {
    "pair": "the model 'pair' is the paper's construction for Domany-Kinzel rules; for this one use the "
    "cluster approximation, dkqs.meanfield.cluster_threshold or the analysis cluster_thresholds",
    "mps": "the model 'mps' needs a lattice rule whose only absorbing state is the empty one, "
    "and whose N counts single sites; use 'exact' or 'simulation'",
}


def in_any_space(process: Process, model: str) -> str:
    """Refuse all but the models that need to know nothing of the space."""
    return "" if model in IN_ANY_SPACE else f"the model {model!r} does not take this space; {INSTEAD}"


def on_graph(process: GraphProcess, model: str) -> str:
    refusal = (
        "needs sites that are all alike" if isinstance(process.network, LatticeGraph) else "takes no graph"
    )
    return "" if model in IN_ANY_SPACE else f"the model {model!r} {refusal}; {INSTEAD}"


def on_ring(process: RingProcess, model: str) -> str:
    if (model == "pair" and process.by_active_parents) or (model == "mps" and process.fits_a_strip):
        return ""
    return BY_MODEL.get(model, "")


def of_population(process: Process, model: str) -> str:
    if model in SIMULATIONS and not process.is_continuous:
        return "a population in discrete time needs no simulation: use the model 'exact'"
    return BY_MODEL.get(model, "")


def of_matrix(process: Process, model: str) -> str:
    return "" if model == "exact" else "a matrix is solved by the model 'exact'"


def _when_mixed(process: LatticeProcess) -> str:
    if process.start:
        return f"the model 'site' mixes the sites, so its `start` is no pattern; {INSTEAD}"
    if len(process.states) > 2:
        if not process.counts_sites:
            return f"the model 'site' mixes the sites, so N must count single ones; {INSTEAD}"
    elif process.until and (not process.is_continuous or process.activity != ((1,),)):
        return f"the model 'site' takes `until` only in continuous time, with the usual `activity`; {INSTEAD}"
    return ""


def _on_strip(process: LatticeProcess) -> str:
    if not process.fits_a_row(LONGEST_PATTERN):
        return f"the model 'mps' solves strips, so it needs one dimension and short offsets; {INSTEAD}"
    if len(process.states) > MOST_STATES_ON_STRIPS:
        return f"the model 'mps' takes up to {MOST_STATES_ON_STRIPS} states; {INSTEAD}"
    if process.until or process.has_start:
        return f"the model 'mps' needs one absorbing state, so it takes no `until` or `start`; {INSTEAD}"
    return "" if process.fits_a_strip else BY_MODEL["mps"]


def on_lattice(process: LatticeProcess, model: str) -> str:
    if model in IN_ANY_SPACE:
        return ""
    if model == "site":
        return _when_mixed(process)
    if model == "mps":
        return _on_strip(process)
    return BY_MODEL.get(model, f"this model takes only rules with two states on the ring; {INSTEAD}")
