"""The models by name, and which solver takes which point."""

from collections.abc import Callable
from dataclasses import dataclass
from types import ModuleType

from dkqs import meanfield
from dkqs.chain import Chain
from dkqs.coarse import pair as pair_nodes
from dkqs.coarse import site as site_nodes
from dkqs.models import exact, pair, simulation, site
from dkqs.options import Options
from dkqs.result import Result

SOLVER_OPTIONS = ("method", "a", "tol", "max_steps")


@dataclass(frozen=True)
class Model:
    module: ModuleType  # has `check_size`
    chain: Callable[..., Chain] | None = None
    sample: Callable[[int, float, float, Options], Result] | None = None  # in place of a chain
    nodes: ModuleType | None = None  # solves large rings
    options: tuple[str, ...] = SOLVER_OPTIONS  # those that affect it
    critical_p1: Callable[[float], float] | None = None
    density: Callable[[float, float], float] | None = None
    takes_gamma: bool = False

    def solver(self, L: int, p1: float, p2: float, method: str) -> ModuleType:
        """The module that takes this point."""
        return (
            self.nodes if method == "auto" and self.nodes and self.nodes.applies(L, p1, p2) else self.module
        )


MODELS = {
    "site": Model(
        site,
        site.SiteChain,
        nodes=site_nodes,
        critical_p1=meanfield.site_critical_p1,
        density=meanfield.site_density,
    ),
    "pair": Model(
        pair,
        pair.PairChain,
        nodes=pair_nodes,
        options=(*SOLVER_OPTIONS, "overflow"),
        critical_p1=meanfield.pair_critical_p1,
        density=meanfield.pair_density,
        takes_gamma=True,
    ),
    "exact": Model(exact, exact.ExactChain),
    "simulation": Model(simulation, sample=simulation.simulate, options=("steps", "seed")),
}


def get_model(name: str) -> Model:
    if name not in MODELS:
        raise ValueError(f"unknown model {name!r}; choose from {', '.join(MODELS)}")
    return MODELS[name]
