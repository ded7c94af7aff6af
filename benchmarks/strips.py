"""Strips at the site threshold, and the time that a simulation would need for their accuracy.

An argument names a Python file with another implementation to compare with. Its `lifetimes(p1, p2, L, D)`
must yield (size, ln tau) up to L, with D states kept.
"""

import runpy
import sys
import time
import warnings

import dkqs
from dkqs.models.mps.growth import grown
from dkqs.numerics.threads import serial_blas
from dkqs.rules.shipped import as_rule

P, L = 0.70548522, 256
STATES_OF_BASELINE, OWN_STATES, STATES_OF_TRUTH = (24, 32, 40), range(20, 48, 3), 72


def timed(work, *arguments, **options):
    start = time.perf_counter()
    found = work(*arguments, **options)
    return time.perf_counter() - start, found


def strip(states: int) -> dict[int, float]:
    samples = grown(as_rule(None).at((P, P)), L, states).strip.samples
    return {size: sample.log_tau for size, sample in samples.items()}


def against(path: str) -> None:
    """One strip each, on one core. An error may vanish by chance, so the last sizes all count."""
    lifetimes = runpy.run_path(path)["lifetimes"]
    with serial_blas():
        truth = strip(STATES_OF_TRUTH)

        def error_of(found: dict[int, float]) -> float:
            return max(abs(found[size] - truth[size]) for size in range(3 * L // 4, L + 1, 2))

        own = [timed(strip, states) for states in OWN_STATES]
        for states in STATES_OF_BASELINE:
            seconds, found = timed(lambda states=states: dict(lifetimes(P, P, L, states)))
            error = error_of(found)
            as_good = min((time for time, ours in own if error_of(ours) <= error), default=float("nan"))
            print(
                f"ln tau to {error:.1e}: {seconds:.1f} s, ours {as_good:.1f} s, ratio {seconds / as_good:.1f}"
            )


if __name__ == "__main__":
    for path in sys.argv[1:]:
        against(path)
    for size, tol in ((L, 1e-6), (1024, 1e-4)):
        seconds, r = timed(dkqs.solve, "mps", size, P, P, tol=tol)
        print(
            f"L={size}: {seconds:.0f} s with {r.states_kept} states, ln tau = {r.log_tau:.8f} ± "
            f"{r.log_tau_err:.1e}, <N> = {r.mean_N:.4f} ± {r.mean_N_err:.1e}",
            flush=True,
        )
    warnings.simplefilter("ignore")  # only the scatter is used
    dkqs.solve("simulation", 20, P, P)  # compiles
    seconds, r = timed(dkqs.solve, "simulation", L, P, P, steps=4e8)
    days = seconds * (r.log_tau_err / 1e-6) ** 2 / 86400
    of_mean = seconds * (r.mean_N_err / r.mean_N / 1e-3) ** 2
    print(f"simulated ring, L={L}: ln tau to {r.log_tau_err:.1e} in {seconds:.0f} s")
    print(f"  so ln tau to 1e-6 would take {days:,.0f} days, and <N> to 1e-3 {of_mean:.0f} s")
