"""A network's edges, from a file of any usual kind or from an object of Python's."""
