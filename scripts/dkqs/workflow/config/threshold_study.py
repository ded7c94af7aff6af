"""A study that locates a threshold at each value of the other parameters."""

import math
from functools import cached_property
from itertools import product
from typing import Any, Self

from pydantic import Field, model_validator

from dkqs import locating
from dkqs.models.realisations import require_something_drawn
from dkqs.rules.domany_kinzel import PARAMETERS
from dkqs.rules.networks import Network
from dkqs.rules.shipped import DEFAULT, as_rule
from dkqs.rules.spaces import Space
from dkqs.settings import Number, Settings
from dkqs.workflow.config.grids import Sizes, Values
from dkqs.workflow.config.study import GraphField, LatticeField, Name, Realisations, RuleField, space_of
from dkqs.workflow.jobs.search import Search

MOST_SEARCHES = 1000  # of a study; each is a job


class ThresholdStudy(Settings):
    """The threshold of one parameter, at each value of the others."""

    name: Name = Field(description="names its figures and its rows of fits")
    rule: RuleField = Field(
        default_factory=lambda: as_rule(None), description=f"a name or a definition; `{DEFAULT}` if left out"
    )
    lattice: LatticeField
    graph: GraphField
    realisations: Realisations
    L: Sizes = Field(default_factory=list, description="for a family of graphs, their numbers of nodes")
    locate: str = Field(description="the parameter whose threshold is sought; it takes no values")
    parameters: dict[str, Values] = Field({}, description="the values of each of the other parameters")
    # For the schema alone: `_check_keys` moves these two into `parameters`.
    p1: Values | None = Field(None, description="short for that parameter")
    p2: Values | None = Field(None, description="likewise")
    tol: Number | None = Field(
        None,
        gt=0,
        description="the error of the threshold to aim for; 1e-5 on a lattice, and 0.4% or less on a graph",
    )
    between: tuple[Number, Number] | None = Field(
        None, description="the range to search, as `[0.2, 0.4]`; all valid values if left out"
    )
    effort: Number | None = Field(
        None,
        gt=0,
        description=f"the bound on a search, in minutes of a core; {locating.DEFAULT_EFFORT:g} if left out",
    )
    assume: str | None = Field(
        None,
        description="a class, such as `directed_percolation`, with whose exponents the threshold is fitted",
    )
    beside: str | None = Field(
        None, description="another such study, whose line is drawn in this one's phase diagram too"
    )

    @model_validator(mode="before")
    @classmethod
    def _check_keys(cls, data: Any) -> Any:
        if isinstance(data, dict) and isinstance(given := data.get("parameters", {}), dict):
            chosen = {"model", "analyses", "vary"} | (set() if "graph" in data else {"L"})
            if unused := sorted(chosen & data.keys()):
                raise ValueError(
                    f"a study with `locate` chooses its own means, so remove {', '.join(unused)}"
                )
            short = {name: data[name] for name in PARAMETERS if name in data}
            for name in short.keys() & given.keys():
                raise ValueError(f"{name} is given twice")
            data = {key: value for key, value in data.items() if key not in short}
            data["parameters"] = given | short
        return super()._check_keys(data)  # type: ignore[operator]

    @model_validator(mode="after")
    def _consistent(self) -> Self:
        for name, values in self.parameters.items():
            if isinstance(values, str):
                raise ValueError(f"{name}: {values!r} is not a number; for a line, use the rule of that name")
        if self.network and (self.beside or self.assume):
            raise ValueError(f"{'beside' if self.beside else 'assume'} is for a study on a lattice")
        require_something_drawn(self.rule, self.space, self.realisations)
        locating.assumed_class(self.assume, self.lattice.dimension)
        if len(self.sizes) * math.prod(map(len, self.parameters.values())) > MOST_SEARCHES:
            raise ValueError(f"the parameters make more searches than the limit of {MOST_SEARCHES:,}")
        return self

    @cached_property
    def space(self) -> Space:
        return space_of(self)

    @property
    def network(self) -> Network | None:
        """The finite system whose peak of chi is sought, unless that is an infinite lattice."""
        return locating.finite_network(self.rule, self.space)

    @cached_property
    def sizes(self) -> list[int | None]:
        """The values of L, which only a graph has."""
        if self.network is None:
            return [None]
        return [self.rule.size_in(self.space, L) for L in self.L or [None]]  # type: ignore[list-item]

    @cached_property
    def searches(self) -> list[Search]:
        """A search for each combination of the other parameters, and for each size."""
        tol = self.tol if self.graph or self.rule.needs_graph else self.tol or locating.DEFAULT_TOL
        names = sorted(self.parameters)
        grid: Any = product(*(self.parameters[name] for name in names))
        searches = []
        for values in grid:
            others = dict(zip(names, values, strict=True))
            for L in self.sizes:
                options = tol, self.between, self.effort, self.space, L, self.assume, self.realisations
                searches.append(Search(self.rule, self.locate, others, *options))
        return searches

    @property
    def second(self) -> str | None:
        """The parameter along which the critical line runs."""
        varying = [name for name, values in self.parameters.items() if len(values) > 1]
        return max(varying, key=lambda name: len(self.parameters[name]), default=None)

    def check_points(self) -> None:
        """Raise ValueError if the rule cannot be searched at some value of the other parameters."""
        for search in self.searches:
            try:
                arguments = self.rule, self.locate, search.parameters, self.between
                if self.network and search.L:
                    locating.line_of(*arguments, self.network, search.L)
                elif self.rule.needs_graph:
                    locating.medium_of(*arguments, self.lattice)
                else:
                    locating.values_to_scan(*arguments, self.lattice)
            except ValueError as error:
                raise ValueError(f"study {self.name!r}: {error}") from None
