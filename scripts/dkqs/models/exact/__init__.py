"""The model `exact`: the chain on every configuration of a ring, a lattice or a graph."""
