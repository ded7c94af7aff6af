"""The one place that looks at a process's kind: a table from its class to what serves it."""

from collections.abc import Callable
from typing import Any, NamedTuple

from dkqs.models import refusals
from dkqs.models.exact.base import ExactSolver
from dkqs.models.exact.chains import ON_RINGS
from dkqs.models.exact.graphs.checks import ON_GRAPHS
from dkqs.models.exact.lattices.checks import ON_LATTICES
from dkqs.models.matrix.given import OF_MATRICES
from dkqs.models.model import Point
from dkqs.models.simulation.spaces.graph import GraphSystem
from dkqs.models.simulation.spaces.lattice import LatticeSystem
from dkqs.models.simulation.spaces.ring import AutomatonSystem, ReactionSystem
from dkqs.models.simulation.spaces.seasons import SeasonalSystem
from dkqs.models.simulation.spaces.species import JumpSystem, SpeciesSystem
from dkqs.models.simulation.system import System
from dkqs.models.splitting.rare_events.branching import RareEvents
from dkqs.models.splitting.rare_events.graphs import rare_on_graph
from dkqs.models.splitting.rare_events.lattices import (
    RareInAutomaton,
    RareReactions,
    RareTransitions,
    RareUpdates,
)
from dkqs.models.splitting.rare_events.seasons import RareInSeasons
from dkqs.models.splitting.rare_events.species import RareReactionsOfSpecies
from dkqs.rules.graph_processes import GraphProcess
from dkqs.rules.lattice_processes import Transitions, Updates
from dkqs.rules.matrices import GivenChain
from dkqs.rules.process import Process
from dkqs.rules.processes import Automaton, Draws, Jumps, Reactions
from dkqs.rules.reaction_networks import ReactionNetwork, SeasonalNetwork


class Backend(NamedTuple):
    """What serves one kind of process.

    Attributes:
        exact: Its exact solver. A well-mixed process has none, since the model `site` is exact for it.
        system: The class that simulates it, if it needs a simulation.
        refusal: It takes the process and a model's name, and says why that model does not take it, if so.
        rare_events: It takes such a system, and finds the events that a splitting must make happen.
    """

    exact: ExactSolver | None
    system: type[System] | None
    refusal: Callable[[Any, str], str] = refusals.in_any_space
    rare_events: Callable[[Any], RareEvents] = RareReactionsOfSpecies


BACKENDS: dict[type[Process], Backend] = {
    Automaton: Backend(ON_RINGS, AutomatonSystem, refusals.on_ring, RareInAutomaton),
    Reactions: Backend(ON_RINGS, ReactionSystem, refusals.on_ring, RareReactions),
    Updates: Backend(ON_LATTICES, LatticeSystem, refusals.on_lattice, RareUpdates),
    Transitions: Backend(ON_LATTICES, LatticeSystem, refusals.on_lattice, RareTransitions),
    GraphProcess: Backend(ON_GRAPHS, GraphSystem, refusals.on_graph, rare_on_graph),
    Draws: Backend(None, None, refusals.of_population),
    Jumps: Backend(None, JumpSystem, refusals.of_population),
    GivenChain: Backend(OF_MATRICES, None, refusals.of_matrix),
    ReactionNetwork: Backend(None, SpeciesSystem, refusals.of_population),
    SeasonalNetwork: Backend(None, SeasonalSystem, refusals.of_population, RareInSeasons),
}


def backend_of(process: Process) -> Backend:
    """Look up what serves the process's class, or else the nearest of its bases."""
    for kind in type(process).__mro__:
        if kind in BACKENDS:
            return BACKENDS[kind]
    raise TypeError(f"{type(process).__name__} is not in the table BACKENDS")


def system_class(process: Process) -> type[System]:
    """Look up the class that simulates a process which the simulation takes."""
    kind = backend_of(process).system
    assert kind is not None
    return kind


def simulated(point: Point, is_sparse: bool = False) -> tuple[type[System], Process]:
    """Choose the form in which a point's process is simulated, and the class that does so."""
    process = system_class(point.process).simulated(point, is_sparse)
    return system_class(process), process
