"""Exact chains of processes on graphs. They have no symmetry to use, so no matrix is ever stored."""
