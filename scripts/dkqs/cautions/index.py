"""Every code of a caution, with its meaning and its remedy. `make schema` writes docs/cautions.md from it."""

from dkqs.cautions import of_fits, of_simulations, of_solves

INDEX = of_solves.CODES | of_simulations.CODES | of_fits.CODES
