"""The model `site`, and populations."""

from dkqs.models.population.model import Site

__all__ = ["Site"]
