"""Quasi-stationary (QS) states of processes with an absorbing state, and their finite-size scaling.

A name is imported when it is first used, so that `import dkqs` and the command's help are quick.
"""

import importlib
import sys
from importlib.util import find_spec
from typing import TYPE_CHECKING, Any

from dkqs.cautions import Caution, CautionWarning
from dkqs.compatibility.imports import Finder
from dkqs.errors import ConvergenceError, NoQSStateError
from dkqs.version import __version__

_HOMES = {
    "api": ["evolve", "extinction", "solve"],
    "models.species.extinction": ["Extinction"],
    "numerics.joint": ["Joint"],
    "locating": ["locate"],
    "questions": ["sensitivity", "site_effects", "solve_for"],
    "numerics.evolution": ["Evolution"],
    "numerics.result": ["Result"],
    "rules.rule": ["Rule"],
    "rules.networks": ["GivenGraph", "read_graph"],
    "reading.files": ["read_tables"],
    "fss.collapse": ["collapse"],
    "fss.crossings": ["crossings"],
    "fss.crossing_limits": ["extrapolate_crossings"],
    "fss.fit": ["Fit", "UnsupportedFit"],
    "fss.peaks": ["extrapolate_peaks"],
    "fss.sequences": ["bulirsch_stoer", "critical_point"],
    "fss.correction_series": ["critical_series"],
    "fss.series": ["effective_exponents", "limit", "power_law"],
    "fss.thresholds": ["threshold"],
    "workflow.loading": ["Folder", "load"],
    "workflow.tables": ["with_distributions"],
}
_PUBLIC_MODULES = ["meanfield", "continuum", "gamma", "chain"]
__all__ = ["Caution", "CautionWarning", "ConvergenceError", "NoQSStateError", "__version__"]
__all__ += [name for names in _HOMES.values() for name in names]

if TYPE_CHECKING:
    from dkqs import continuum as continuum
    from dkqs import meanfield as meanfield
    from dkqs.api import evolve as evolve
    from dkqs.api import extinction as extinction
    from dkqs.api import solve as solve
    from dkqs.fss.collapse import collapse as collapse
    from dkqs.fss.correction_series import critical_series as critical_series
    from dkqs.fss.crossing_limits import extrapolate_crossings as extrapolate_crossings
    from dkqs.fss.crossings import crossings as crossings
    from dkqs.fss.fit import Fit as Fit
    from dkqs.fss.fit import UnsupportedFit as UnsupportedFit
    from dkqs.fss.peaks import extrapolate_peaks as extrapolate_peaks
    from dkqs.fss.sequences import bulirsch_stoer as bulirsch_stoer
    from dkqs.fss.sequences import critical_point as critical_point
    from dkqs.fss.series import effective_exponents as effective_exponents
    from dkqs.fss.series import limit as limit
    from dkqs.fss.series import power_law as power_law
    from dkqs.fss.thresholds import threshold as threshold
    from dkqs.locating import locate as locate
    from dkqs.models.species.extinction import Extinction as Extinction
    from dkqs.numerics.evolution import Evolution as Evolution
    from dkqs.numerics.joint import Joint as Joint
    from dkqs.numerics.result import Result as Result
    from dkqs.questions import sensitivity as sensitivity
    from dkqs.questions import site_effects as site_effects
    from dkqs.questions import solve_for as solve_for
    from dkqs.reading.files import read_tables as read_tables
    from dkqs.rules.networks import GivenGraph as GivenGraph
    from dkqs.rules.networks import read_graph as read_graph
    from dkqs.rules.rule import Rule as Rule
    from dkqs.workflow.loading import Folder as Folder
    from dkqs.workflow.loading import load as load
    from dkqs.workflow.tables import with_distributions as with_distributions

sys.meta_path.insert(0, Finder())


def __getattr__(name: str) -> Any:
    for home, names in _HOMES.items():
        if name in names:
            globals()[name] = getattr(importlib.import_module(f"dkqs.{home}"), name)
            return globals()[name]
    if name.isidentifier() and not name.startswith("_") and find_spec(f"dkqs.{name}"):
        return importlib.import_module(f"dkqs.{name}")
    raise AttributeError(f"module 'dkqs' has no attribute {name!r}")


def __dir__() -> list[str]:
    return sorted([*__all__, *_PUBLIC_MODULES])
