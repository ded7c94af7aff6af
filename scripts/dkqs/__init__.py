"""Quasi-stationary (QS) states of the Domany-Kinzel cellular automaton."""

from dkqs.api import evolve, solve
from dkqs.errors import ConvergenceError, NoQSStateError
from dkqs.result import Result
from dkqs.version import __version__

__all__ = ["ConvergenceError", "NoQSStateError", "Result", "__version__", "evolve", "solve"]
