"""The chemical master equation of well-mixed species, on a region of their counts that holds what matters."""
