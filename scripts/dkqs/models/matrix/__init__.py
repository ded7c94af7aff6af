"""Chains that are given entry by entry: a user's matrix, or the generations of one population."""
