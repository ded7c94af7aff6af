"""Populations whose rates repeat with a period, without approximation."""
