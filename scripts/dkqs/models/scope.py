"""Which model takes which process, in which space. A model that is not listed takes any process on a ring."""

from collections.abc import Callable
from typing import NamedTuple

from dkqs.models.model import Point
from dkqs.rules.processes import ONE_SITE, Automaton, Process, SiteProcess
from dkqs.rules.spaces import Ring, Space


class Scope(NamedTuple):
    takes: Callable[[Process], bool] = lambda process: True
    refusal: str = ""  # which says what would work
    spaces: tuple[type[Space], ...] = (Ring,)


def is_on_sites(process: Process) -> bool:
    return isinstance(process, SiteProcess)


def is_domany_kinzel(process: Process) -> bool:
    return isinstance(process, Automaton) and process.by_active_parents is not None


def fits_a_strip(process: Process) -> bool:
    return isinstance(process, SiteProcess) and process.only_empty_absorbs and process.activity == ONE_SITE


SCOPES = {
    "site": Scope(),
    "exact": Scope(),
    "pair": Scope(
        is_domany_kinzel,
        "the model 'pair' is the paper's construction for Domany-Kinzel rules; for this one use the "
        "cluster approximation, dkqs.meanfield.cluster_threshold or the analysis cluster_thresholds",
    ),
    "simulation": Scope(is_on_sites, "a population needs no simulation: use the model 'exact'"),
    "mps": Scope(
        fits_a_strip,
        "the model 'mps' needs a lattice rule whose only absorbing state is the empty one, "
        "and whose N counts single sites; use 'exact' or 'simulation'",
    ),
}


def require_solvable(point: Point) -> None:
    """Raise ValueError unless the rule's entries are valid, and the model takes them at this size."""
    process = point.process
    scope = SCOPES.get(point.model.name, Scope())
    if not isinstance(point.space, scope.spaces):
        names = " or ".join(space.name for space in scope.spaces)
        raise ValueError(
            f"the model {point.model.name!r} takes only the space {names}, not {point.space.name}"
        )
    if not scope.takes(process):
        raise ValueError(scope.refusal)
    point.model.check(point)
