"""Several well-mixed species, on a region of their counts that holds all that matters."""
