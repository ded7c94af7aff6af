"""Finite-size scaling on plain tables. Nothing here knows of a model."""
