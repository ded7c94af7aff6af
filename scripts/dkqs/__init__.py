"""Quasi-stationary (QS) states of the Domany-Kinzel cellular automaton, and finite-size scaling."""

from dkqs.api import evolve, solve
from dkqs.errors import ConvergenceError, NoQSStateError
from dkqs.fss.collapse import collapse
from dkqs.fss.crossings import crossings, extrapolate_crossings
from dkqs.fss.fit import Fit, UnsupportedFit
from dkqs.fss.sequences import bulirsch_stoer, critical_point
from dkqs.fss.series import effective_exponents, limit, power_law
from dkqs.fss.thresholds import threshold
from dkqs.reading.tables import read_tables
from dkqs.result import Result
from dkqs.tables import with_distributions
from dkqs.version import __version__

__all__ = [
    "ConvergenceError",
    "Fit",
    "NoQSStateError",
    "Result",
    "UnsupportedFit",
    "__version__",
    "bulirsch_stoer",
    "collapse",
    "critical_point",
    "crossings",
    "effective_exponents",
    "evolve",
    "extrapolate_crossings",
    "limit",
    "power_law",
    "read_tables",
    "solve",
    "threshold",
    "with_distributions",
]
