"""Graphs, which know no rule: those that users bring, and random families."""
