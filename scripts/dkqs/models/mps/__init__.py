"""The model `mps`: an open strip as a matrix product."""

from dkqs.models.mps.model import MatrixProduct

__all__ = ["MatrixProduct"]
