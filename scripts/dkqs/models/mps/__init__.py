"""The model `mps`: open strips by the density-matrix renormalisation group (DMRG)."""

from dkqs.models.mps.model import MatrixProduct

__all__ = ["MatrixProduct"]
