"""A study that follows a start in time, at each point of a grid."""

import math
from functools import cached_property
from typing import Annotated, Any, Literal, Self

import numpy as np
from pydantic import BeforeValidator, Field, WithJsonSchema, model_validator

from dkqs import api
from dkqs.models.simulation.evolution import FEWEST_RUNS
from dkqs.settings import Settings, Whole, decimal
from dkqs.workflow.config.grids import count, expand
from dkqs.workflow.config.study import Grid, listed
from dkqs.workflow.jobs.runs import Runs

MOST_POINTS = 1000  # of a study; each is a job
MOST_TIMES = 10**5


def _times(given: Any) -> list[float] | dict[str, float]:
    """Check the times: values as a parameter has them, or a logarithmic range, which stays a mapping."""
    if not (isinstance(given, dict) and "per_decade" in given):
        return expand(given)
    if set(given) != {"from", "to", "per_decade"}:
        raise ValueError("a logarithmic range has exactly the keys from, to and per_decade")
    found = {key: float(decimal(value)) for key, value in given.items()}
    if not 0 < found["from"] <= found["to"] or not 0 < found["per_decade"] <= 1000:
        raise ValueError("a logarithmic range needs 0 < from <= to, and a per_decade of up to 1000")
    return found


def _initial(given: Any) -> Any:
    """Read the numbers of a start, which YAML may have left as text, such as 1e4."""
    if isinstance(given, list):
        return list(map(_initial, given))
    if isinstance(given, dict):
        return {str(name): _initial(value) for name, value in given.items()}
    if isinstance(given, str) and any(sign in given for sign in "e./") and given[0].isdigit():
        given = float(decimal(given))
    return int(given) if isinstance(given, float) and given.is_integer() else given


class EvolveOptions(Settings):
    """The start, the times and the runs of a study in time."""

    initial: Annotated[Any, BeforeValidator(_initial)] = Field(
        None,
        description=f"the start, as for `dkqs.evolve`, or `{api.FULL}` for N = all sites; a seed if left out",
    )
    times: Annotated[
        list[float] | dict[str, float],
        BeforeValidator(_times),
        WithJsonSchema({"type": ["number", "string", "array", "object"]}),
    ] = Field(description="values or a range, or `{from, to, per_decade}`, which is rounded for whole steps")
    runs: Whole = Field(
        1000, ge=FEWEST_RUNS, le=10**12, description=f"of a simulation at each point, at least {FEWEST_RUNS}"
    )

    def times_for(self, is_continuous: bool) -> list[float]:
        """List the times. Those of a logarithmic range have six digits, or are whole."""
        if isinstance(self.times, list):
            return self.times
        first, last = self.times["from"], self.times["to"]
        steps = math.ceil(round(self.times["per_decade"] * math.log10(last / first), 6))
        times = np.append(first * 10 ** (np.arange(steps) / self.times["per_decade"]), last)
        return sorted({float(f"{t:.6g}") if is_continuous else float(round(t)) for t in times})


class TimeStudy(Grid):
    """Runs in time at each point of a grid."""

    evolve: EvolveOptions = Field(description="what is followed, as below")
    seed: Whole = Field(0, description="simulation: with the point, it sets the random numbers")
    overflow: str | None = Field(None, description="pair: as for a solve")
    analyses: Annotated[list[Literal["collapse"]], BeforeValidator(listed)] = Field(
        [], description="`collapse` fits the threshold and the exponents to the curves of a simulation"
    )

    @model_validator(mode="after")
    def _within_limits(self) -> Self:
        if math.prod(map(count, [self.sizes, *self.grid.values()])) > MOST_POINTS:
            raise ValueError(f"L and the parameters make more points than the limit of {MOST_POINTS:,}")
        if len(self.evolve.times_for(is_continuous=True)) > MOST_TIMES:
            raise ValueError(f"evolve: there are more times than the limit of {MOST_TIMES:,}")
        if self.analyses and not self.solver.has_noise:
            raise ValueError("the analysis collapse needs the model simulation")
        return self

    @cached_property
    def options(self) -> Any:
        """The options of its model, which in time takes plain steps."""
        given = self.model_dump(include={"seed", "overflow"}, exclude_unset=True)
        return self.solver.own_options(given | {"method": "direct"})

    @cached_property
    def evolutions(self) -> list[Runs]:
        """The work at each point, in the order of the points."""
        found = []
        for point in self.points:
            initial = point.sites if self.evolve.initial == api.FULL else self.evolve.initial
            times = self.evolve.times_for(point.process.is_continuous)
            found.append(Runs(point, initial, times, self.evolve.runs if self.solver.has_noise else 1))
        return found

    def check_points(self) -> None:
        """Raise ValueError at the first point that the model cannot follow."""
        for point in self.points:
            try:
                api.require_evolvable(point)
                api.checked_times(point, None, self.evolve.times_for(point.process.is_continuous))
            except ValueError as error:
                raise ValueError(f"study {self.name!r}: at {point}: {error}") from None
