"""The model `splitting`: a plain simulation of the QS state, and a weighted ensemble for its lifetime."""

import math
import warnings
from dataclasses import replace
from itertools import count
from typing import Any

import numpy as np
from pydantic import Field

from dkqs import checkpoints
from dkqs.cautions import caution, collected, issue
from dkqs.errors import ConvergenceError
from dkqs.models.backends import simulated
from dkqs.models.model import Cost, Model, Point, SharedTable
from dkqs.models.simulation.model import FINEST_PRECISION, Simulation, ensemble_of
from dkqs.models.simulation.precision import Climb, Request, climb_to
from dkqs.models.simulation.replicas import Ensemble
from dkqs.models.simulation.system import System
from dkqs.models.splitting.history import LAGS
from dkqs.models.splitting.planning import run_rounds
from dkqs.models.splitting.replicas import REPLICAS, Replicas
from dkqs.models.splitting.rounds import STUDENT, Round, decay_of, shares_of
from dkqs.numerics.result import Result
from dkqs.settings import Number, Settings, Whole

PLAIN = Simulation()
PRECISION_OF_N = 0.003  # relative, of the plain simulation
PLAIN_SHARE = 0.2  # of the effort, for that
ENOUGH_ABSORPTIONS = 30  # for that to tell how many more steps it would need by itself
SURPLUS = 1.6  # on that estimate, which is noisy; a run may also stop a rung short of its effort
SECONDS_A_SITE = 5e-4  # only to plan: a solve takes this times the sites, over the square of the precision


class SplittingOptions(Settings):
    seed: Whole = Field(default=0, ge=0, lt=2**53)
    precision: Number = Field(default=0.1, ge=1e-4, le=1, description="the error of ln τ to reach")
    effort: Number = Field(default=10.0, gt=0, le=1e7)


def _has_seen_ends(result: Result) -> bool:
    return (result.absorptions or 0) >= ENOUGH_ABSORPTIONS


def _plainly(ensemble: Ensemble, request: Request) -> Climb:
    """Simulate the QS state. If that sees the lifetime, go on to the precision, if the effort allows."""
    own = Request(PRECISION_OF_N, PLAIN_SHARE * request.effort)
    for attempt in count():
        with collected() as cautions, checkpoints.apart(f"plain{attempt}"):
            plain = climb_to(ensemble, own)
        lacking = ((plain.result.log_tau_err or 0) / request.precision) ** 2
        own = Request(FINEST_PRECISION, SURPLUS * lacking * plain.seconds / 60)
        if not _has_seen_ends(plain.result) or lacking <= 1 or own.effort > request.effort:
            break
    issue(one for one in cautions if one.code != "precision_not_met")
    return plain


def _ends(rounds: list[Round]) -> dict[str, Any]:
    """Share the flux among the ways to end, with errors from the jackknife over the replicas."""
    ways = sorted({way for one in rounds for way in one.losses})
    fluxes = [[one.losses.get(way, 0 * one.lost).sum(axis=1) / one.span for way in ways] for one in rounds]
    flux = np.einsum("n,nwr->wr", shares_of(rounds), fluxes)
    left_out = flux.sum(axis=1, keepdims=True) - flux
    with np.errstate(invalid="ignore"):
        errors = STUDENT * math.sqrt(REPLICAS - 1) * (left_out / left_out.sum(axis=0)).std(axis=1)
    shares = flux.sum(axis=1) / flux.sum()
    return {
        "ends": dict(zip(ways, shares.tolist(), strict=True)),
        "ends_err": dict(zip(ways, errors.tolist(), strict=True)),
    }


def _route(last: Round, system: System) -> dict[str, Any]:
    """Average the replicas' routes, and put their lags in the order of time."""
    import pandas as pd  # which is slow to import

    def mean_of(key: str) -> Any:
        with warnings.catch_warnings(action="ignore"):  # of a lag that no replica has
            return np.nanmean([route[key] for route in last.routes], axis=0)[::-1]

    values = mean_of("values")
    table = {"t": last.interval * (0.5 - np.arange(LAGS, 0, -1)), "mean_N": values[:, -1]}
    table |= {f"means.{name}": values[:, column] for column, name in enumerate(system.names)}
    found = {"route": pd.DataFrame(table)}
    if "profile" in last.routes[0]:
        found["route_profile"] = mean_of("profile")
    if "snapshots" in last.routes[0]:
        found["route_snapshots"] = last.routes[last.lost.sum(axis=1).argmax()]["snapshots"][::-1]
    return found


def _judge(error: float, is_sound: bool, request: Request) -> None:
    if not is_sound:
        caution(
            "too_few_trials",
            f"the effort of {request.effort:g} minutes is spent, and the flux into the end has not settled, "
            "so ln tau may be off by far more than its error: raise effort",
        )
    elif error > request.precision:
        minutes = float(f"{request.effort * (error / request.precision) ** 2:.2g}")
        caution(
            "precision_not_met",
            f"the error of ln tau is {error:.2g}, above precision = {request.precision:g}, since the effort "
            f"of {request.effort:g} minutes is spent: it needs an effort of about {minutes:g}",
        )


class Splitting(Model):
    """The lifetime to a given `precision`, however long it is."""

    name = "splitting"
    summary = "a simulation that splits its runs on their way to the end, for a lifetime of any length"
    revision = 4
    upgrade = "a lifetime could miss a rare event or a long jump, or be that of a short-lived state"
    options = SplittingOptions
    observables = PLAIN.observables
    has_noise = True
    precision_is_of = "log_tau"

    def check(self, point: Point) -> None:
        PLAIN.check(point)

    def check_in_time(self, point: Point) -> None:
        raise ValueError("the model 'splitting' is for the QS state; in time, use 'simulation'")

    def cost(self, point: Point) -> Cost:
        kind, process = simulated(point)
        most = 60 * point.options.effort
        seconds = 3 + min(most, SECONDS_A_SITE * point.sites / point.options.precision**2)
        megabytes = 3 * kind.cost_of_a_step(process, point.L).megabytes + min(20 * seconds, 2000)
        return Cost(seconds, megabytes, most_threads=REPLICAS, most_jobs=REPLICAS, most_seconds=most)

    def checkpoint_name(self, point: Point) -> str:
        return point.name_with(point.L, *dict(point.options).values())

    def solve(self, point: Point, table: SharedTable | None = None) -> Result:
        ensemble = ensemble_of(point)
        request = Request(point.options.precision, point.options.effort)
        plain = _plainly(ensemble, request)
        result = plain.result
        if _has_seen_ends(result) and (result.log_tau_err or 0) <= request.precision:
            return result
        system = ensemble.spare_system()
        rounds, is_sound = run_rounds(Replicas(ensemble, system.site_weights(result)), plain, request)
        if not rounds[-1].losses:
            raise ConvergenceError("the trials have lost their way to the end: raise effort")
        decay, error = decay_of(rounds)
        _judge(error, is_sound, request)
        return replace(
            result,
            log_tau=-math.log(decay),
            log_tau_err=error,
            log_tau_lower_bound=math.nan,
            tau=1 / decay,
            alpha=math.exp(-decay),
            gamma=decay if point.process.is_continuous else -math.expm1(-decay),
            **_ends(rounds),
            **_route(rounds[-1], system),
        )
