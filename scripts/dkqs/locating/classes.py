"""The kind of a transition, and the universality class that its exponents fit.

The known values are compared with the result, and never enter it. A class *fits* if every exponent is within
its errors of it, and no other class fits. It is *excluded* only if some exponent is farther off than its
error and the drift of its effective value could explain.
"""

import math
from collections.abc import Mapping

from dkqs.fss.fit import Estimate
from dkqs.locating.bracket import Boundary
from dkqs.locating.order_parameters import order_parameter_of
from dkqs.locating.phases import Phase
from dkqs.rules.lattice_processes import LatticeProcess
from dkqs.rules.processes import OnSites, RingProcess
from dkqs.rules.sectors import conserves_a_number, conserves_something
from dkqs.rules.universality import is_directed_percolation

# Jensen, cond-mat/9906036
DIRECTED_PERCOLATION = {"z": 1.580745, "beta_over_nu": 0.252072, "nu_perp": 1.096854}
PERCOLATION = "directed percolation"
AGREES = "agrees with"
# Delta is that of the activity, which for the last two is the walls between their absorbing states.
CLASSES = {
    PERCOLATION: {**DIRECTED_PERCOLATION, "delta": 0.159464, "theta": 0.313686},
    "the parity conserving class": {"delta": 0.286, "z": 1.75, "theta": 0.0},  # simulated, to about 1%
    "the compact class": {"delta": 0.5, "z": 2.0, "theta": 0.0},  # exact
}
# Simulated delta, z and nu_perp (Wang and others, Phys. Rev. E 88, 042102), by the dimension.
SIMULATED = {2: (0.4510, 1.7665, 0.729), 3: (0.7398, 1.8990, 0.582)}
MEAN_FIELD_FROM = 4  # dimensions; in just so many there are logarithms
# Those that each means gives best. The first two must be precise enough; the third may be rough or unknown.
OF_STRIPS = tuple(DIRECTED_PERCOLATION)
OF_RUNS = ("delta", "z", "theta")
FITTING_ERRORS = 3  # within which an exponent fits a class
EXCLUDING_ERRORS = 4  # more, since to exclude a class is the stronger claim
DRIFTS_TO_COME = 4  # times the last, which is their sum if each is 0.8 of the one before
# Corrections too slow for any fit to notice move an exponent by about 3%. The classes differ by far more.
SLACK = {"delta": 0.006, "z": 0.05, "theta": 0.02, "beta_over_nu": 0.008, "nu_perp": 0.03}
EXCLUDING_SLACKS = 4
TOO_ROUGH = 0.15  # relative error, beyond which other classes would agree as well
NO_DECAY = 0.05  # a delta below it means that the activity jumps

Estimates = Mapping[str, Estimate]


def percolation_in(dimension: int) -> dict[str, float]:
    """The exponents of directed percolation. Those that are not listed follow by scaling."""
    if dimension == 1:
        return CLASSES[PERCOLATION]
    delta, z, nu_perp = SIMULATED.get(dimension, (1.0, 2.0, 0.5))
    theta = min(dimension, MEAN_FIELD_FROM) / z - 2 * delta
    return {
        "z": z,
        "beta_over_nu": round(delta * z, 4),
        "nu_perp": nu_perp,
        "delta": delta,
        "theta": round(theta, 3),
    }


def _classes_in(dimension: int) -> dict[str, dict[str, float]]:
    """Return the known classes. The parity conserving and the compact one end at two dimensions."""
    return CLASSES if dimension == 1 else {PERCOLATION: percolation_in(dimension)}


def _slack(name: str, dimension: int) -> float:
    """Return an exponent's allowance for slow corrections. It grows with delta, and with logarithms."""
    slack = SLACK[name]
    if dimension > 1 and name in ("delta", "theta"):
        slack = max(
            slack, SLACK["delta"] * percolation_in(dimension)["delta"] / CLASSES[PERCOLATION]["delta"]
        )
    return 3 * slack if dimension == MEAN_FIELD_FROM else slack


def _misfits(
    found: Estimates, known: Mapping[str, float], names: tuple[str, ...], dimension: int = 1
) -> list[str]:
    """The names of the exponents that are too far from their known values."""
    off = []
    for name in names:
        value, error = found[name]
        if abs(value - known[name]) > FITTING_ERRORS * error + _slack(name, dimension):
            off.append(name)
    return off


def _is_rough(found: Estimates, names: tuple[str, ...]) -> bool:
    return not all(found[name].error <= TOO_ROUGH * abs(found[name].value) for name in names[:2])


def _is_excluded(
    found: Estimates, drifts: Mapping[str, float], known: Mapping[str, float], dimension: int
) -> bool:
    for name, drift in drifts.items():
        value, error = found[name]
        tolerance = (
            EXCLUDING_ERRORS * error + DRIFTS_TO_COME * drift + EXCLUDING_SLACKS * _slack(name, dimension)
        )
        if abs(value - known[name]) > tolerance:
            return True
    return False


def strips_fit_percolation(found: Estimates) -> bool:
    """Whether the exponents are precise enough to judge, and are those of directed percolation."""
    return not _is_rough(found, OF_STRIPS) and not _misfits(found, CLASSES[PERCOLATION], OF_STRIPS)


def fits_no_class(of_runs: Estimates, dimension: int) -> bool:
    """Whether each known class has an exponent that does not fit."""
    return all(_misfits(of_runs, known, OF_RUNS, dimension) for known in _classes_in(dimension).values())


def universality(process: OnSites, of_runs: Estimates, drifts: Mapping[str, float]) -> str:
    """The verdict on the class, in words. `drifts` has the latest change of some effective exponents."""
    dimension = order_parameter_of(process).dimension
    classes = _classes_in(dimension)
    fitting = [name for name, known in classes.items() if not _misfits(of_runs, known, OF_RUNS, dimension)]
    if len(fitting) > 1 or _is_rough(of_runs, OF_RUNS):
        return f"too rough to compare with {PERCOLATION}, so undecided"
    # Such a rule can only be crossing over, however slowly.
    if fitting != [PERCOLATION] and is_directed_percolation(process):
        return f"undecided: such a rule ends in {PERCOLATION}, but the exponents are not there yet"
    if fitting:
        place = f" in {dimension} dimensions" if dimension > 1 else ""
        return f"{AGREES} {fitting[0]}{place}"
    if all(_is_excluded(of_runs, drifts, known, dimension) for known in classes.values()):
        off = ", ".join(_misfits(of_runs, classes[PERCOLATION], OF_RUNS, dimension))
        return f"over {FITTING_ERRORS} errors from {PERCOLATION} in {off}, and in none of the known classes"
    return "undecided: the exponents fit no class, but may still drift"


def _has_symmetric_walls(process: RingProcess, end: Phase) -> bool:
    """Whether the activity is walls between two absorbing states that a symmetry makes alike."""
    if end.winner == "01" and not end.has_ended:
        return True
    own = process.step_chances
    other = process.exchanged().step_chances
    is_symmetric = own.keys() == other.keys() and all(math.isclose(own[move], other[move]) for move in own)
    return is_symmetric and process.empty_absorbs and not process.absorbs_patterns


def _conserved(process: OnSites, end: Phase) -> str:
    """Name what the process conserves: "number", "parity" (also that of walls), or nothing."""
    if isinstance(process, LatticeProcess):
        has_number = conserves_a_number(process)
        has_parity = conserves_something(process)
    else:
        # Any change of the number of 1s is a multiple of this; a step of an automaton may change any.
        unit = 1
        if process.is_continuous:
            unit = math.gcd(*(sum(move.after) - sum(move.before) for move in process.row_moves()))
        has_number = unit == 0
        has_parity = unit % 2 == 0 or _has_symmetric_walls(process, end)
    if has_number:
        return "number"
    return "parity" if has_parity else ""


def kind_of(boundary: Boundary, delta: Estimate) -> str:
    """Say in words whether the transition is continuous, and what it conserves."""
    if boundary.has_two_ends:
        return "discontinuous, between two absorbing ends"
    if math.isnan(delta.value):
        return "undecided"
    process = boundary.inactive.runs.process
    if delta.value + FITTING_ERRORS * delta.error < NO_DECAY:
        # Such a rule can only seem so, on its way from a nearby discontinuous transition.
        if is_directed_percolation(process):
            return "undecided"
        return "discontinuous"
    if conserved := _conserved(process, boundary.end):
        return f"continuous, with a conserved {conserved}"
    return "continuous"
