"""Searches by seeds, each to the error that is its goal. With the argument `hour`, those of an hour."""

import sys
import time
import warnings

import dkqs
from dkqs.typeset import with_error

SIR = {"states": "SIR", "transitions": {"IS -> II": "lambda / k", "I -> R": 1}, "activity": "I"}
# The rule, the lattice, and the errors to reach in 5 minutes and in an hour on two cores.
GOALS = {
    "contact, square": ("contact", "square", 6e-5, 2e-5),
    "contact, cubic": ("contact", "cubic", 3e-5, 1e-5),
    "SIR, square": (SIR, "square", 2e-3, None),
}

if __name__ == "__main__":
    warnings.simplefilter("ignore")
    is_long = sys.argv[1:] == ["hour"]
    for name, (rule, lattice, *tols) in GOALS.items():
        if tol := tols[is_long]:
            dkqs.locate(rule, "lambda", lattice=lattice, tol=0.1, effort=0.3)  # compiles
            began, worked = time.perf_counter(), time.process_time()
            fit = dkqs.locate(rule, "lambda", lattice=lattice, tol=tol, effort=120 if is_long else 11)
            print(
                f"{name}: {with_error(fit.p_c, fit.p_c_err)} in {time.perf_counter() - began:.0f} s, "
                f"or {time.process_time() - worked:.0f} s of one core\n  {fit!r}, {fit.universality}",
                flush=True,
            )
