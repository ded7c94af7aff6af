"""Monte Carlo of processes in their general form, with any states on any lattice.

The sites that are not in the background are kept in lists, so no work is spent on the empty lattice.
"""
