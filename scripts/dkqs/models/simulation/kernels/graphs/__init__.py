"""Monte Carlo of processes on graphs. No work is spent on the nodes at which nothing can happen.

Three engines move them: `attempts` where the rates are constant, `events` where they count the neighbours,
and `steps` in discrete time. `sis` and `unlike_sis` are shorter loops of the first, for the commonest rules.
"""
