"""The course of a search: find the boundaries, choose the one that is a transition, and refine it."""

import math
from collections.abc import Sequence
from itertools import pairwise
from numbers import Real
from pathlib import Path
from typing import Any

from dkqs.api import Parameters, whole_number
from dkqs.cautions import Caution, collected, issue
from dkqs.checkpoints import for_one_call, name_of
from dkqs.fss.fit import Fit, UnsupportedFit
from dkqs.locating.bracket import Boundary, Scan
from dkqs.locating.classes import UniversalityClass, assumed_class
from dkqs.locating.disorder import search as disorder
from dkqs.locating.family import Family, families
from dkqs.locating.interfaces import Coexistence
from dkqs.locating.order_parameters import order_parameter_of
from dkqs.locating.outbreaks import Bracket, locate_outbreak, needs_seeds, spreading_brackets
from dkqs.locating.peaks import search as peaks
from dkqs.locating.peaks.scan import line_of
from dkqs.locating.phases import Fate
from dkqs.locating.refinement import Refinement
from dkqs.locating.runs import Effort
from dkqs.locating.stripes import metastable_branch
from dkqs.models.networks import cautions_of_graph
from dkqs.models.realisations import require_something_drawn
from dkqs.models.registry import get_model
from dkqs.numerics import progress
from dkqs.numerics.faults import in_our_words
from dkqs.numerics.threads import serial_blas
from dkqs.rules.networks import GraphLike, LatticeGraph, Network, as_space
from dkqs.rules.rule import Rule
from dkqs.rules.shipped import RuleLike, as_rule
from dkqs.rules.spaces import RING, Lattice, LatticeLike, Space
from dkqs.settings import suggests_keywords
from dkqs.typeset import with_error

REVISION = 4  # raise it when results change; stored searches are then made again
MODELS_USED = ("mps", "simulation")  # whose revisions identify a search too
DEFAULT_TOL = 1e-5
DEFAULT_EFFORT = 7.0  # minutes of one core, which leaves a margin to 5 minutes on two
SCAN_SHARE = 0.4  # of the effort, at most
OUTSIDE_ERRORS = 3  # by which an estimate may lie outside the range that was given
MOST_LOOKED_AT = 4  # boundaries; more are listed as they are


def finite_network(rule: Rule, space: Space) -> Network | None:
    """Return the one finite system that a search is of: a graph, or a lattice with an array of attributes."""
    if isinstance(space, Lattice) and rule.attributes.arrays:
        return LatticeGraph(space)
    return space if isinstance(space, Network) else None


def revisions(space: Space = RING, rule: Rule | None = None) -> tuple[int, ...]:
    """Return the revisions of the search and of its models. What is stored under others is made again."""
    if isinstance(space, Network) or (rule and finite_network(rule, space)):
        return peaks.REVISION, get_model("simulation").revision
    if rule and rule.needs_graph:
        return disorder.REVISION, get_model("simulation").revision
    of_models = [get_model(model).revision for model in MODELS_USED]
    return (REVISION, *of_models)


def _is_positive(value: Any) -> bool:
    return isinstance(value, Real) and 0 < float(value) < math.inf


def _nothing_found(scans: list[Scan], searched: str, effort: Effort) -> UnsupportedFit:
    accounts = [scan.account() for scan in scans]
    for one, other in pairwise(scans):
        last = one.in_order[-1]
        first = other.in_order[0]
        if last.fate is not first.fate:
            accounts.append(
                f"between {last.p:.6g} and {first.p:.6g} the rule itself jumps, gains or loses a move, "
                "or is not valid, so a change there has no exponents"
            )
    phases = [phase for scan in scans for phase in scan.in_order]
    undecided = [phase for phase in phases if phase.fate is Fate.UNDECIDED]
    open_count = sum(phase.is_open for phase in phases)
    verdict = "no transition"
    if len(undecided) > len(phases) / 2:
        verdict = "undecided"
    # Where no value at all lets one end win, the two are balanced throughout.
    elif undecided or 0 < open_count < len(phases):
        verdict = "no transition could be shown"
        accounts.append("one may lie among the values that the runs left open")
    if undecided and effort.spent >= SCAN_SHARE * effort.limit:
        accounts.append("more effort may decide the rest")
    start = phases[0].runs.order_parameter.start_in_words
    if len({phase.runs.order_parameter.process.densities for phase in phases}) == 1:
        accounts.append(f"the start was {start}")
    return UnsupportedFit(f"{verdict} {searched}: {'; '.join(accounts)}")


def _several(vary: str, places: list[str]) -> UnsupportedFit:
    return UnsupportedFit(
        f"large runs show transitions near {vary} = {'; '.join(places)}: choose one with `between`"
    )


def _means_for(boundary: Boundary, effort: Effort) -> Refinement | Coexistence:
    branch = metastable_branch(boundary, effort)
    return Coexistence(branch) if branch else Refinement(boundary, effort)


def _place_of(found: Refinement | Coexistence) -> str:
    place = with_error(*found.settled) if found.settled else f"{found.boundary}, where no threshold settles"
    return ", ".join(filter(None, [place, f"with {found.boundary.phases}", found.kind]))


def _only_transition(
    boundaries: list[Boundary], effort: Effort
) -> tuple[Refinement | Coexistence, list[Caution]]:
    """Choose the boundary that converges at a first look, with a caution for each of the others."""
    vary = boundaries[0].family.name
    if len(boundaries) > MOST_LOOKED_AT:
        raise _several(vary, [f"{boundary}, with {boundary.phases}" for boundary in boundaries])
    looked_at = [_means_for(boundary, effort) for boundary in boundaries]
    for one in looked_at:
        one.first_look()
    if len(looked_at) == 1:
        return looked_at[0], []
    converged = [one for one in looked_at if one.settled]
    unconverged = [one.describe_drift() for one in looked_at if not one.settled]
    if len(converged) > 1:
        raise _several(vary, list(map(_place_of, looked_at)))
    if not converged:
        raise UnsupportedFit(
            f"no transition could be shown: {'; '.join(unconverged)}. Follow one further with `between`"
        )
    return converged[0], [
        Caution("several_transitions", f"{account}; follow it further with `between`")
        for account in unconverged
    ]


def _spreading_where_it_dies(scan: Scan) -> list[Bracket]:
    """Find where seeds begin to spread, although the activity of large lattices dies on both sides."""
    fates = {phase.p: phase.fate for phase in scan.in_order}
    if Fate.LIVES in fates.values():
        return []
    brackets = spreading_brackets(scan.family, scan.effort)
    return [one for one in brackets if all(fates.get(end.p, Fate.DIES) is Fate.DIES for end in one[1:])]


def _on_lattice(
    stretches: list[Family],
    searched: str,
    tol: float,
    assumed: UniversalityClass | None,
    is_bounded: bool,
    effort: Effort,
) -> Fit:
    """Find the one threshold of these stretches. Unless `is_bounded`, strips may pass the effort."""
    if needs_seeds(stretches):
        if brackets := [one for family in stretches for one in spreading_brackets(family, effort)]:
            return locate_outbreak(brackets, tol, assumed, effort)
        raise UnsupportedFit(
            f"no transition could be shown {searched}: its activity cannot last, "
            "and short runs from a seed show no value between dying out and spreading"
        )
    scans = [Scan(family, effort) for family in stretches]
    for scan in scans:
        scan.narrow(SCAN_SHARE * effort.limit)
    if not any(scan.boundaries for scan in scans):
        if brackets := [one for scan in scans for one in _spreading_where_it_dies(scan)]:
            return locate_outbreak(brackets, tol, assumed, effort)
        for scan in scans:
            scan.look_again(SCAN_SHARE * effort.limit)
    boundaries = [boundary for scan in scans for boundary in scan.boundaries]
    if not boundaries:
        raise _nothing_found(scans, searched, effort)
    transition, cautions = _only_transition(boundaries, effort)
    return transition.fit(tol, assumed, is_bounded).cautioned(*cautions)


def _within(fit: Fit, between: Sequence[float] | None, searched: str) -> Fit:
    """Caution if the threshold lies just outside the range, and refuse one that is further off."""
    value, error = fit.estimates["p_c"]
    outside = 0.0 if between is None else max(between[0] - value, value - between[1])
    if outside > OUTSIDE_ERRORS * error:
        raise UnsupportedFit(f"no transition {searched}, but one close by, at {with_error(value, error)}")
    if outside > 0:
        return fit.cautioned(Caution("outside_range", "the threshold seems to lie just outside the range"))
    return fit


@suggests_keywords
@progress.shown("locating")
@in_our_words("the search")
def locate(
    rule: RuleLike,
    vary: str,
    parameters: Parameters = None,
    *,
    lattice: LatticeLike | None = None,
    graph: GraphLike = None,
    L: int | None = None,
    tol: float | None = None,
    between: Sequence[float] | None = None,
    effort: float | None = None,
    checkpoints: str | Path | None = None,
    assume: str | None = None,
    realisations: int = 1,
) -> Fit:
    """Find where a rule on sites becomes active, and on a lattice its exponents there.

    Args:
        rule: As for `solve`.
        vary: The parameter whose threshold is sought.
        parameters: The values of the others.
        lattice, graph: As for `solve`.
        L: For a family of graphs, their number of nodes.
        tol: The error of the threshold to aim for. A caution says if it is not met. The default is 1e-5 on
            a lattice; on a graph it is 0.4% of the threshold, or less if the peak is narrow. Under
            disorder there is no default, and the whole effort is spent.
        between: The positive range to search; by default all valid values from 0.001 to 1000, and on
            a graph from 1e-7.
        effort: A bound on the work, in minutes of one usual core; it is counted, and not timed. The default
            is 7, and strips go on past that if `tol` is below its own default.
        checkpoints: A folder, from which the same call goes on if it was killed.
        assume: On a lattice, a class such as `directed_percolation`, with whose exponents `p_c` is fitted.
        realisations: On a graph, the draws of the attributes over which the peak's place is averaged.

    Returns:
        A `Fit` of `p_c`, `z`, `beta_over_nu`, `nu_perp`, `delta`, `theta` and `nu_par`. Its `method` says
        what was solved, `kind` and `universality` what transition it is, `phases` what it parts, and
        `confirmed` what large runs showed on its two sides. On a graph `p_c` is the place of the highest peak
        of chi, and `chi_peak` its height; `degree_threshold` and `eigenvalue_threshold` are those of
        mean-field theory, and `peaks` lists all peaks. A lattice with drawn attributes has no exponents, but
        `griffiths_end`, `griffiths_range` and `griffiths`, which tell its Griffiths phase.

    Raises:
        UnsupportedFit: The range has no transition, or several.
    """
    if tol is not None and not _is_positive(tol):
        raise ValueError(f"tol must be positive, got {tol!r}")
    if effort is not None and not _is_positive(effort):
        raise ValueError(f"effort must be a positive number of minutes, got {effort!r}")
    own = as_rule(rule)
    space = own.seen_in(as_space(lattice, graph))
    realisations = whole_number("realisations", realisations, 1)
    require_something_drawn(own, space, realisations)
    budget = Effort(60 * (effort or DEFAULT_EFFORT))
    if assume and own.needs_graph and graph is None:
        raise ValueError("assume is for a lattice whose sites are alike")
    if network := finite_network(own, space):
        if assume:
            raise ValueError(
                "assume is for a lattice; on a graph the search finds a peak, and fits no exponent"
            )
        size = whole_number("L", own.size_in(space, L), 2)
        line = line_of(own, vary, parameters, between, network, size)
        first = line.at(line.values[0])
        of_graph = cautions_of_graph(first)
        issue(of_graph)  # before the work, so that a misread graph shows at once
        request = size, line.values.tolist(), tol, effort, realisations
        name = f"search_{name_of(revisions(network), first, *request)}"
        with serial_blas(), for_one_call(checkpoints, name), collected():
            fit = peaks.locate_peak(
                own, vary, parameters, between, network, size, realisations, tol, budget.limit
            )
        issue(fit.cautions)
        return fit.cautioned(*of_graph)
    if L is not None:
        raise ValueError("L is for a family of graphs; on a lattice the search chooses its own sizes")
    if realisations > 1:
        raise ValueError("on a lattice the search chooses its own realisations, as many as `effort` allows")
    if own.needs_graph and isinstance(space, Lattice):
        medium = disorder.medium_of(own, vary, parameters, between, space)
        asked = vary, between and list(between), tol, effort
        name = f"search_{name_of(revisions(space, own), medium.at(medium.valid[0], 0), *asked)}"
        with serial_blas(), for_one_call(checkpoints, name), collected():
            fit = disorder.locate_under_disorder(medium, between, space.dimension, tol, budget)
        fit = _within(fit, between, f"for {vary} in that range")
        issue(fit.cautions)
        return fit
    tol = tol or DEFAULT_TOL
    stretches = families(own, vary, parameters, between, space)
    lowest = stretches[0].values[0]
    highest = stretches[-1].values[-1]
    searched = f"for {vary} from {lowest:.4g} to {highest:.4g}"
    first_process = stretches[0].at(lowest)
    assumed = assumed_class(assume, order_parameter_of(first_process).dimension)
    name = f"search_{name_of(revisions(), first_process, searched, tol, effort, assume)}"
    with serial_blas(), for_one_call(checkpoints, name), collected():
        is_bounded = effort is not None or tol >= DEFAULT_TOL
        fit = _within(_on_lattice(stretches, searched, tol, assumed, is_bounded, budget), between, searched)
    issue(fit.cautions)
    return fit
