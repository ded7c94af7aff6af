"""The conversion of a lattice process to rows of 0 and 1, which have the fastest kernels."""

from dkqs.rules.lattice_processes import (
    LatticeProcess,
    States,
)
from dkqs.rules.processes import WIDEST, Automaton, Pattern, Reaction, Reactions, RingProcess

# An automaton keeps only the chance of a 1, so a smaller chance of a 0 would lose its digits.
LEAST_CHANCE_OF_ZERO = 1e-9


def bits_of(pattern: States) -> Pattern:
    """Pack a pattern of two states into bits."""
    return Pattern.of("".join(map(str, pattern)))


def on_bits(process: LatticeProcess) -> RingProcess | None:
    """Convert a process with plain `Sites` to one on a row of 0 and 1, if it fits."""
    if not process.fits_a_row(WIDEST):
        return None
    activity = bits_of(process.activity[0])
    if process.is_continuous:
        reactions = [Reaction(bits_of(old), bits_of(new), rate) for old, new, rate in process.row_moves()]
        return Reactions(tuple(sorted(reactions)), activity)
    of_zero, of_one = process.chances_by_parents().reshape(-1, 2).T
    if ((of_zero > 0) & (of_zero < LEAST_CHANCE_OF_ZERO)).any():
        return None
    return Automaton(tuple(of_one.tolist()), activity)
