"""The search for a threshold on a lattice whose attributes are drawn."""
