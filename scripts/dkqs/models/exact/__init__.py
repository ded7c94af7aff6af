"""The model `exact`: every configuration of a ring, or every N of a population."""

from dkqs.models.exact.model import Exact

__all__ = ["Exact"]
