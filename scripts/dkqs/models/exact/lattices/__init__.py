"""Exact chains of processes in their general form, with any states on any lattice."""
