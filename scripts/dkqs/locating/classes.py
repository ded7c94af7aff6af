"""The kind of a transition, and the universality class that its exponents fit.

The known values are compared with the result, and enter it only if they are assumed. A class *fits* if every
measured exponent is within its errors of it, and no other class fits. It is *excluded* only if some exponent
is farther off than its error and the drift of its effective value could explain.
"""

import math
from collections.abc import Mapping
from typing import NamedTuple

from dkqs.fss.fit import UNKNOWN, Estimate
from dkqs.locating.bracket import Boundary
from dkqs.locating.order_parameters import order_parameter_of
from dkqs.locating.phases import Phase
from dkqs.rules.lattice_processes import LatticeProcess
from dkqs.rules.processes import OnSites, RingProcess
from dkqs.rules.sectors import conserved_by
from dkqs.rules.universality import is_directed_percolation

# Jensen, cond-mat/9906036
DIRECTED_PERCOLATION = {"z": 1.580745, "beta_over_nu": 0.252072, "nu_perp": 1.096854}
DELTA, THETA = 0.159464, 0.313686
# Simulated delta, z and nu_perp (Wang and others, Phys. Rev. E 88, 042102), by the dimension.
SIMULATED = {2: (0.4510, 1.7665, 0.729), 3: (0.7398, 1.8990, 0.582)}
# beta/nu, nu and the dimension of shortest paths, which is z, in isotropic percolation.
ISOTROPIC = {2: (5 / 48, 4 / 3, 1.13077), 3: (0.477, 0.876, 1.3756)}
# How far delta and theta of directed percolation are in doubt; in three dimensions the published ones differ.
DOUBTS = {1: 1e-5, 2: 8e-4, 3: 6e-3}
PERCOLATION = "directed percolation"
AGREES = "agrees with"
MEAN_FIELD_FROM = 4  # dimensions; in just so many there are logarithms
# Those that each means gives best. The first two must be precise enough; the others may be rough or unknown.
OF_STRIPS = tuple(DIRECTED_PERCOLATION)
OF_RUNS = ("delta", "z", "theta", "nu_par")
FITTING_ERRORS = 3  # within which an exponent fits a class
EXCLUDING_ERRORS = 4  # more, since to exclude a class is the stronger claim
DRIFTS_TO_COME = 4  # times the last, which is their sum if each is 0.8 of the one before
# Corrections too slow for any fit to notice move an exponent by about 3%, and nu_par of runs by 10%.
# The classes differ by far more.
SLACK = {"delta": 0.006, "z": 0.05, "theta": 0.02, "beta_over_nu": 0.008, "nu_perp": 0.03}
SLACK_OF_NU_PAR = 0.1
EXCLUDING_SLACKS = 4
TOO_ROUGH = 0.15  # relative error, beyond which other classes would agree as well
NO_DECAY = 0.05  # a delta below it means that the activity jumps

# What the runs have shown: activity that falls as a power, or as 1/ln t, or a seed that only spreads.
POWER, LOGARITHM, SPREADING = "power", "logarithm", "spreading"
Estimates = Mapping[str, Estimate]


class UniversalityClass(NamedTuple):
    """A class in some dimension. Delta is that of the activity, which may be walls, or of the survival."""

    name: str
    dimension: int
    exponents: Mapping[str, float]
    doubt: float  # of delta and theta

    def estimate(self, name: str) -> Estimate:
        """Return an exponent with its doubt, if it is known."""
        if name == "nu_par":
            value = self.exponents["nu_perp"] * self.exponents["z"]
            return Estimate(value, SLACK_OF_NU_PAR * value / FITTING_ERRORS)
        return Estimate(self.exponents[name], self.doubt) if name in self.exponents else UNKNOWN

    def slack(self, name: str) -> float:
        """Return an exponent's allowance for slow corrections. It grows with delta, and with logarithms."""
        slack = SLACK.get(name) or SLACK_OF_NU_PAR * self.estimate(name).value
        if self.dimension > 1 and name in ("delta", "theta"):
            slack = max(slack, SLACK["delta"] * self.exponents.get("delta", 0) / DELTA)
        has_logarithms = self.dimension == MEAN_FIELD_FROM or "delta" not in self.exponents
        return 3 * slack if has_logarithms else slack

    def misfits(self, found: Estimates, names: tuple[str, ...] = OF_RUNS) -> list[str]:
        """Name the measured exponents that are too far from this class's."""
        off = []
        for name in names:
            value, error = found.get(name, UNKNOWN)
            if abs(value - self.estimate(name).value) > FITTING_ERRORS * error + self.slack(name):
                off.append(name)
        return off

    def is_excluded(self, found: Estimates, drifts: Mapping[str, float]) -> bool:
        for name, drift in drifts.items():
            value, error = found[name]
            tolerance = (
                EXCLUDING_ERRORS * error + DRIFTS_TO_COME * drift + EXCLUDING_SLACKS * self.slack(name)
            )
            if abs(value - self.estimate(name).value) > tolerance:
                return True
        return False


def percolation_in(dimension: int) -> dict[str, float]:
    """The exponents of directed percolation. Those that are not listed follow by scaling."""
    if dimension == 1:
        return {**DIRECTED_PERCOLATION, "delta": DELTA, "theta": THETA}
    delta, z, nu_perp = SIMULATED.get(dimension, (1.0, 2.0, 0.5))
    theta = min(dimension, MEAN_FIELD_FROM) / z - 2 * delta
    return {
        "z": z,
        "beta_over_nu": round(delta * z, 4),
        "nu_perp": nu_perp,
        "delta": delta,
        "theta": round(theta, 4),
    }


def classes_in(dimension: int) -> dict[str, UniversalityClass]:
    """List the known classes, by the words that `assume` takes."""
    found = {"directed_percolation": (PERCOLATION, percolation_in(dimension), DOUBTS.get(dimension, 0.01))}
    if dimension == 1:
        parity = {"delta": 0.286, "z": 1.75, "theta": 0.0, "nu_perp": 1.83}
        found["parity_conserving"] = "the parity conserving class", parity, 0.003
        found["compact"] = "the compact class", {"delta": 0.5, "z": 2.0, "theta": 0.0, "nu_perp": 1.0}, 1e-6
    if dimension in ISOTROPIC:
        beta_over_nu, nu, z = ISOTROPIC[dimension]
        theta = (dimension - 2 * beta_over_nu) / z - 1
        dynamic = {"delta": beta_over_nu / z, "z": z, "theta": theta, "nu_perp": nu}
        found["dynamic_percolation"] = "dynamic percolation", dynamic, 1e-4 if dimension == 2 else 1e-3
    if dimension == 2:
        found["voter"] = "the voter class", {"z": 2.0, "nu_perp": 0.5}, 0.0
        found["conserved"] = (
            "the class of conserved sandpiles",
            {"delta": 0.42, "z": 1.53, "nu_perp": 0.8},
            0.015,
        )
    return {key: UniversalityClass(name, dimension, *known) for key, (name, *known) in found.items()}  # type: ignore


def assumed_class(assume: str | None, dimension: int) -> UniversalityClass | None:
    """Look up the option `assume`. Raises ValueError for a class that is not known in this dimension."""
    known = classes_in(dimension)
    if assume is not None and assume not in known:
        raise ValueError(f"assume must be one of {', '.join(known)} on this lattice, got {assume!r}")
    return known.get(assume or "")


def has_disorder(process: OnSites) -> bool:
    """Whether some sites of a random start never change, below four dimensions, where that matters."""
    is_lattice = isinstance(process, LatticeProcess) and process.lattice.dimension < MEAN_FIELD_FROM
    return is_lattice and bool(process.frozen_states)  # type: ignore[union-attr]


def _candidates(process: OnSites, form: str) -> list[UniversalityClass]:
    """List the classes that the rule and the form of its decay allow."""
    classes = classes_in(order_parameter_of(process).dimension)
    if form == LOGARITHM:
        return [classes["voter"]]
    keys = ["directed_percolation", "parity_conserving", "compact"]
    if form == SPREADING:
        keys = ["dynamic_percolation"]
    elif isinstance(process, LatticeProcess) and conserved_by(process) == "number":
        keys = ["conserved"]
    return [classes[key] for key in keys if key in classes]


def _telling(form: str) -> tuple[str, ...]:
    """Name the exponents that must be precise for a verdict."""
    return ("z",) if form == LOGARITHM else ("delta", "z")


def _is_rough(found: Estimates, names: tuple[str, ...]) -> bool:
    return not all(found[name].error <= TOO_ROUGH * max(abs(found[name].value), DELTA) for name in names)


def strips_fit_percolation(found: Estimates) -> bool:
    """Whether the exponents are precise enough to judge, and are those of directed percolation."""
    known = classes_in(1)["directed_percolation"]
    return not _is_rough(found, OF_STRIPS[:2]) and not known.misfits(found, OF_STRIPS)


def fits_no_class(process: OnSites, of_runs: Estimates, form: str) -> bool:
    """Whether the exponents are precise enough to judge, and each known class has one that does not fit."""
    classes = _candidates(process, form)
    if not classes or _is_rough(of_runs, _telling(form)):
        return False
    return all(known.misfits(of_runs) for known in classes)


def universality(process: OnSites, of_runs: Estimates, drifts: Mapping[str, float], form: str = POWER) -> str:
    """The verdict on the class, in words. `drifts` has the latest change of some effective exponents."""
    if has_disorder(process):
        return "in none of the clean classes, which frozen disorder rules out by Harris's criterion"
    classes = _candidates(process, form)
    if not classes:
        return "undecided: the search knows no exponents for such a rule in this dimension"
    fitting = [known.name for known in classes if not known.misfits(of_runs)]
    if len(fitting) > 1 or _is_rough(of_runs, _telling(form)):
        return f"too rough to compare with {classes[0].name}, so undecided"
    # Such a rule can only be crossing over, however slowly.
    if fitting != [PERCOLATION] and is_directed_percolation(process):
        return f"undecided: such a rule ends in {PERCOLATION}, but the exponents are not there yet"
    if fitting:
        dimension = classes[0].dimension
        return f"{AGREES} {fitting[0]}{f' in {dimension} dimensions' * (dimension > 1)}"
    if all(known.is_excluded(of_runs, drifts) for known in classes):
        off = ", ".join(classes[0].misfits(of_runs))
        return (
            f"over {FITTING_ERRORS} errors from {classes[0].name} in {off}, and in none of the known classes"
        )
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
        return conserved_by(process)
    # Any change of the number of 1s is a multiple of this; a step of an automaton may change any.
    unit = 1
    if process.is_continuous:
        unit = math.gcd(*(sum(move.after) - sum(move.before) for move in process.row_moves()))
    if unit == 0:
        return "number"
    return "parity" if unit % 2 == 0 or _has_symmetric_walls(process, end) else ""


def kind_of(boundary: Boundary, delta: Estimate) -> str:
    """Say in words whether the transition is continuous, and what it conserves."""
    if boundary.has_two_ends:
        return "discontinuous, between two absorbing ends"
    process = boundary.inactive.runs.process
    if has_disorder(process):
        return "continuous, with frozen disorder"
    if boundary.has_walls:
        return "continuous, with two absorbing ends alike"
    if math.isnan(delta.value):
        return "undecided"
    if delta.value + FITTING_ERRORS * delta.error < NO_DECAY:
        # Such a rule can only seem so, on its way from a nearby discontinuous transition.
        if is_directed_percolation(process):
            return "undecided"
        return "discontinuous"
    if conserved := _conserved(process, boundary.end):
        return f"continuous, with a conserved {conserved}"
    return "continuous"
