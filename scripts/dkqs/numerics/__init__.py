"""Solvers for any chain with an absorbing state. They know no rule and no model."""
