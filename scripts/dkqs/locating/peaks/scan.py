"""A first look at chi over the whole range, with one short run at each value.

chi is large where <N> rises fast. So values are added until ln <N> takes only small steps, which resolves a
peak however narrow it is.
"""

import math
from collections.abc import Callable, Sequence
from functools import reduce
from typing import NamedTuple

import numpy as np
import pandas as pd

from dkqs import checkpoints
from dkqs.api import Parameters
from dkqs.arrays import Array
from dkqs.fss.peaks import LOWEST_PEAK
from dkqs.locating.family import require_range, rounded
from dkqs.locating.runs import Effort
from dkqs.models.exact.graphs.checks import require_meaning, require_one_sector
from dkqs.models.simulation.spaces.graph import GraphSystem
from dkqs.models.simulation.tallies import Tally
from dkqs.models.simulation.walker import REPLICAS, Walker, candidates_of
from dkqs.numerics import progress
from dkqs.numerics.result import moments
from dkqs.numerics.threads import stop_if_abandoned
from dkqs.rules.graph_processes import GraphProcess
from dkqs.rules.networks import Network
from dkqs.rules.ranges import require_free, valid_among
from dkqs.rules.rule import Rule

SECONDS_AN_ATTEMPT = GraphSystem.seconds_an_attempt
GROWTH, SEGMENTS = 2 ** (1 / 6), 6  # so the last segments of a look are its later half
# Rates over ten decades, since a hub or a large weight makes a threshold small; and the end of a probability.
TRIED = np.union1d(1.1 * np.geomspace(1e-7, 1e3, 16), [0.55, 0.8, 0.95, 0.9991])
VALUES_BETWEEN = 7
LARGEST_STEP = 0.4  # of ln <N>; the top of a peak spans about 1
WIDEST_RATIO = 1.35  # of two values at which chi matters, for a lesser peak may hardly change <N>
MATTERS = 0.1  # of the largest chi
# The relative gap times <N>, below which a step is noise: even a discontinuous transition is 1/<N> wide.
NARROWEST = 0.1
MOST_VALUES = 120
# The attempts of a close look. A first one has an eighth, and needs 40 a node to forget its start.
LEAST_WORK, LEAST_WORK_A_NODE, USUAL_WORK_A_NODE, FIRST_SHARE = 1e6, 320, 2000, 1 / 8
SHARE_A_LOOK = 0.006  # of the effort; about 30 values get one


class ProcessLine(NamedTuple):
    """The processes on one graph that one parameter runs through."""

    name: str  # of the parameter
    at: Callable[[float], GraphProcess]
    L: int
    values: Array  # valid ones, from one end of the range to the other

    @property
    def sites(self) -> int:
        return self.at(self.values[0]).site_count(self.L)


def _tried(network: Network, L: int) -> Array:
    """Small weights make a threshold large, so the range goes on for as much further."""
    weights = network.graph(L).forward.weights
    if weights is None or not 0 < weights.mean() < 1:
        return TRIED
    step = TRIED[-1] / TRIED[-2]
    return np.append(TRIED, TRIED[-1] * step ** np.arange(1, 1 - math.log(weights.mean(), step)))


def line_of(
    rule: Rule,
    vary: str,
    parameters: Parameters,
    between: Sequence[float] | None,
    network: Network,
    L: int,
    realisation: int = 0,
) -> ProcessLine:
    """Bad input raises ValueError."""
    require_free(rule, vary, parameters)

    def at(value: float) -> GraphProcess:
        process = rule.endless_or_not(
            rule.values({**(parameters or {}), vary: float(value)}), network, realisation
        )
        assert isinstance(process, GraphProcess)
        return process

    def check(value: float) -> None:
        require_meaning(at(value), L)
        require_one_sector(at(value))

    if between is None:
        return ProcessLine(vary, at, L, valid_among(_tried(network, L), check, vary))
    require_range(between)
    low, high = between
    check(low)
    check(high)
    return ProcessLine(vary, at, L, valid_among(np.geomspace(low, high, VALUES_BETWEEN), check, vary))


def _shape(tally: Tally) -> tuple[float, float]:
    """<N> and chi."""
    found = moments(tally.N, tally.histogram / tally.time)
    return found["mean_N"], float(np.nan_to_num((found["m"] - 1) * found["mean_N"]))


def _short_run(
    process: GraphProcess, L: int, work: float, seed: np.random.SeedSequence
) -> tuple[list[Tally], float, float]:
    """Make so many attempts. Return the segments of the later half, its attempts in a step, and the work."""
    system = GraphSystem(process, L, np.random.SFC64(seed))
    walker = Walker(system)
    warm_up = work / system.sites * system.attempt_time
    walker.begin(REPLICAS // 2, candidates_of(system), warm_up)
    segments: list[Tally] = []
    times = [walker.time]
    works = [walker.seconds / SECONDS_AN_ATTEMPT]
    while len(segments) < SEGMENTS or works[-1] - works[0] < work:
        stop_if_abandoned()
        tally = walker.advance(system.whole(max(system.attempt_time, (GROWTH - 1) * walker.time)))
        segments = [*segments[1 - SEGMENTS :], tally._replace(integrals={})]
        times.append(walker.time)
        works.append(walker.seconds / SECONDS_AN_ATTEMPT)
    pace = (works[-1] - works[-1 - SEGMENTS]) / (times[-1] - times[-1 - SEGMENTS])
    return segments, pace, works[-1]


def _look(line: ProcessLine, p: float, work: float) -> dict[str, float]:
    progress.report("a look at %s = %.6g", line.name, p)
    seed = np.random.SeedSequence(0, spawn_key=(int(work), int(np.float64(p).view(np.uint64))))
    segments, pace, spent = _short_run(line.at(p), line.L, work, seed)
    whole = reduce(Tally.plus, segments)
    mean_N, chi = _shape(whole)
    left_out = [_shape(reduce(Tally.plus, [one for one in segments if one is not own])) for own in segments]
    mean_N_err, chi_err = np.std(left_out, axis=0) * math.sqrt(len(segments) - 1)
    gamma = whole.absorptions / whole.time
    if not line.at(p).is_continuous:
        gamma = -math.log1p(-min(gamma, 1 - 1e-15))
    return {
        "p": p,
        "y": chi,
        "dy": float(chi_err),
        "mean_N": mean_N,
        "mean_N_err": float(mean_N_err),
        "log_tau": -math.log(gamma) if gamma else math.nan,
        "log_tau_err": 1 / math.sqrt(whole.absorptions) if gamma else math.nan,
        "pace": pace,
        "spent": spent,
    }


def _looks(line: ProcessLine, values: Sequence[float], work: float, effort: Effort) -> pd.DataFrame:
    name = f"looks{effort.runs_made}_{checkpoints.name_of(line.at(values[0]), list(values), work)}"
    rows = checkpoints.in_parts(name, lambda index, _: _look(line, values[index], work), len(values))
    table = pd.DataFrame(rows)
    effort.runs_made += 1
    effort.spent += SECONDS_AN_ATTEMPT * table.pop("spent").sum()
    return table


def _values_between(curve: pd.DataFrame) -> list[float]:
    p, chi, mean_N = (curve[name].to_numpy() for name in ("p", "y", "mean_N"))
    ratios = p[1:] / p[:-1]
    is_steep = np.abs(np.diff(np.log1p(mean_N))) > LARGEST_STEP
    is_wide = (np.maximum(chi[1:], chi[:-1]) > MATTERS * chi.max()) & (ratios > WIDEST_RATIO)
    has_room = (ratios - 1) * (1 + np.maximum(mean_N[1:], mean_N[:-1])) > NARROWEST
    gaps = np.flatnonzero((is_steep | is_wide) & has_room)
    return [rounded(math.sqrt(p[gap] * p[gap + 1]), min(p[gap], p[gap + 1] - p[gap])) for gap in gaps]


def _is_bump(curve: pd.DataFrame) -> pd.Series:
    """Whether a row could pass for a lesser peak, as a first look does that has not forgotten its start."""
    chi = curve["y"]
    return (chi == chi.rolling(3, center=True, min_periods=1).max()) & (chi > LOWEST_PEAK * chi.max())


def work_of_a_look(line: ProcessLine, effort: Effort) -> float:
    """Choose the number of attempts in one look."""
    usual = min(USUAL_WORK_A_NODE * line.sites, SHARE_A_LOOK * effort.limit / SECONDS_AN_ATTEMPT)
    return max(usual, LEAST_WORK, LEAST_WORK_A_NODE * line.sites)


def scan(line: ProcessLine, effort: Effort) -> pd.DataFrame:
    """A curve of chi, with mean_N and log_tau, their errors, and `pace` for the attempts in a step."""
    work = work_of_a_look(line, effort)
    curve = _looks(line, line.values.tolist(), FIRST_SHARE * work, effort)
    while len(curve) < MOST_VALUES and (values := _values_between(curve)):
        curve = pd.concat([curve, _looks(line, values, FIRST_SHARE * work, effort)]).sort_values("p")
    curve = curve.reset_index(drop=True)
    is_close = np.zeros(len(curve), bool)
    matters = curve["y"] > MATTERS * curve["y"].max()
    while (rows := np.flatnonzero((matters | _is_bump(curve)) & ~is_close)).size:
        curve.iloc[rows] = _looks(line, curve["p"][rows].tolist(), work, effort)
        is_close[rows] = True
    return curve
