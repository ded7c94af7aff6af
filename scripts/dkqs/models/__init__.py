"""The levels at which a rule is solved, one folder each."""
