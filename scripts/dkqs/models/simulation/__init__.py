"""The model `simulation`."""

from dkqs.models.simulation.model import Simulation

__all__ = ["Simulation"]
