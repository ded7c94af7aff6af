"""Where the modules and names of earlier versions are now, so that programs written for those still run."""

import importlib
import sys
from collections.abc import Callable
from importlib.machinery import ModuleSpec
from importlib.util import find_spec
from types import ModuleType
from typing import Any

# A module that has moved whole is the same object under both names.
MOVED = {
    **{name: f"numerics.{name}" for name in ("chain", "spectrum", "solvers", "jit", "threads", "progress")},
    **{name: f"workflow.{name}" for name in ("config", "grids", "plan", "jobs", "stage", "report")},
    "gamma": "models.pair.gamma",
    "claims": "paper.claims",
    "paper_data": "paper.curves",
    "run": "paper.tables",
    "launch": "cli.run",
    "figures.paper": "paper.figures",
    "figures.studies": "workflow.study_figure",
    "reading.tables": "reading.files",
    "coarse.nodes": "numerics.nodes",
    "coarse.newton": "numerics.newton",
    "coarse.cut": "models.pair.cut",
    "coarse.pair": "models.pair.nodes",
    "coarse.site": "models.population.nodes",
    "coarse.checked": "numerics.refinement",
    "models.pair_tiles": "models.pair.tiles",
    "models.rings": "models.exact.orbits",
    "models.sweep": "models.exact.sweep",
    "models.multispin": "models.simulation.multispin",
}
# The names of these are looked for in several places. Those that still exist call `forwarder`.
SPREAD = {
    "registry": ["released"],
    "options": ["models.registry", "settings"],
    "result": ["released", "numerics.result"],
    "evolution": ["numerics.evolution"],
    "costs": ["models.model", "released"],
    "storage": ["workflow.storage", "files"],
    "tables": ["workflow.tables", "workflow.store"],
    "provenance": ["workflow.provenance"],
    "analyses": ["workflow.fitting", "workflow.analyses", "workflow.analyses.distributions"],
    "coarse": [],
    "models.site": ["released", "models.population.chain"],
    "models.exact": ["released"],
    "models.pair": ["models.pair.chain"],
    "models.simulation": ["models.simulation.sampling", "models.simulation.replicas"],
    "models.mps": ["models.mps.growth", "models.mps.truncation"],
    "api": ["released"],
    "figures.style": ["released"],
    "meanfield": ["rules.domany_kinzel", "arrays"],
}


def forwarder(module: str) -> Callable[[str], Any]:
    """A `__getattr__` for the module."""

    def find(name: str) -> Any:
        is_package = "__path__" in vars(sys.modules[module])
        if name.startswith("__") or (is_package and find_spec(f"{module}.{name}")):
            raise AttributeError(name)  # Python then imports the part itself
        for place in SPREAD[module.removeprefix("dkqs.")]:
            if hasattr(found := importlib.import_module(f"dkqs.{place}"), name):
                return getattr(found, name)
        raise AttributeError(f"module {module!r} has no attribute {name!r}")

    return find


class Finder:
    """Asked last, and so only for modules that no longer exist."""

    def find_spec(self, name: str, path: Any = None, target: Any = None) -> ModuleSpec | None:
        short = name.removeprefix("dkqs.")
        if short == name or (short not in MOVED and short not in SPREAD):
            return None
        return ModuleSpec(name, self, is_package=short == "coarse")  # type: ignore[arg-type]

    def create_module(self, spec: ModuleSpec) -> None:
        return None

    def exec_module(self, module: ModuleType) -> None:
        short = module.__name__.removeprefix("dkqs.")
        if short in MOVED:
            sys.modules[module.__name__] = importlib.import_module(f"dkqs.{MOVED[short]}")
        else:
            vars(module)["__getattr__"] = forwarder(module.__name__)
