"""The model `pair`: the paper's pair approximation."""

from dkqs.models.pair.model import Pair

__all__ = ["Pair"]
