"""The key `attributes` of a rule: numbers that each site keeps for good, and that are drawn or given."""

import ast
import hashlib
import math
import zlib
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
from scipy import special

from dkqs.arrays import Array
from dkqs.errors import prefixed
from dkqs.rules.expressions import FUNCTIONS, Expression, Parser, Values

GIVEN, LISTED = "given", "listed"


class Law(NamedTuple):
    """A distribution, as a map of a uniform number, so that a site's value moves with the arguments."""

    arguments: str
    condition: str
    holds: Callable[..., bool]
    quantile: Callable[..., Array]


LAWS = {
    "bernoulli": Law("p", "0 <= p <= 1", lambda p: 0 <= p <= 1, lambda u, p: 1.0 * (u < p)),
    "uniform": Law("low, high", "low <= high", lambda a, b: a <= b, lambda u, a, b: a + (b - a) * u),
    "normal": Law("mean, sigma", "sigma >= 0", lambda m, s: s >= 0, lambda u, m, s: m + s * special.ndtri(u)),
    "lognormal": Law(
        "mu, sigma", "sigma >= 0", lambda m, s: s >= 0, lambda u, m, s: np.exp(m + s * special.ndtri(u))
    ),
    "gamma": Law(
        "shape, scale",
        "both above 0",
        lambda k, s: min(k, s) > 0,
        lambda u, k, s: s * special.gammaincinv(k, u),
    ),
}
CHOICES = ", ".join([GIVEN, *(f"{name}({law.arguments})" for name, law in LAWS.items())])


@dataclass(frozen=True)
class Attribute:
    """An attribute at given values of the parameters."""

    name: str
    source: str  # GIVEN by the graph, LISTED in the rule, or the name of a law
    arguments: tuple = ()  # of the law; or a hash of the list
    listed: Array | None = field(default=None, compare=False, repr=False)

    @property
    def key(self) -> tuple:
        return self.name, self.source, self.arguments

    def at_end(self, is_last: bool) -> "Attribute":
        """Give all sites one end of a drawn attribute's range, which may be infinite."""
        with np.errstate(invalid="ignore"):
            value = float(LAWS[self.source].quantile(np.float64(is_last), *self.arguments))
        return Attribute(self.name, "uniform", (value, value))

    def drawn(self, count: int, sample: Sequence[int]) -> Array:
        """Draw it for so many sites. The uniform numbers depend on `sample` and on its name alone."""
        uniform = np.random.default_rng([zlib.crc32(self.name.encode()), *sample]).random(count)
        return LAWS[self.source].quantile(uniform, *self.arguments)


def _listed(name: str, given: Any) -> Attribute:
    # These import pandas, which takes a while.
    from dkqs.reading.networks.edges import numbered
    from dkqs.reading.networks.node_tables import numbers_of, read_array

    if isinstance(given, Mapping):
        if list(given) != ["file"]:
            raise ValueError("an array in a file is written as {file: values.csv}")
        given = read_array(Path(str(given["file"])).expanduser())
    cells = np.asarray(given)
    if cells.ndim == 0:
        raise ValueError(f"it is one of {CHOICES}, or an array; a number that all sites share is a parameter")
    if cells.dtype.kind in "biuf" and np.isfinite(cells).all():
        values = np.array(cells, float, order="C")
    else:
        with prefixed("with the sites counted from 0, row by row"):
            values = numbers_of(cells.ravel(), numbered(cells.size, 0), name).reshape(cells.shape)
    return Attribute(name, LISTED, (values.shape, hashlib.sha256(values.data).hexdigest()), values)


class Draw(NamedTuple):
    law: str
    arguments: list[Expression]

    @classmethod
    def of(cls, tree: ast.expr) -> "Draw":
        match tree:
            case ast.Call(ast.Name(id=law), arguments, []) if law in LAWS:
                if len(arguments) == len(LAWS[law].arguments.split()):
                    return cls(law, list(map(Expression, arguments)))
        raise ValueError(f"it is one of {CHOICES}, or an array; any arithmetic on it belongs in the entries")

    @property
    def text(self) -> str:
        return f"{self.law}({', '.join(one.text for one in self.arguments)})"

    def at(self, name: str, values: Values) -> Attribute:
        law = LAWS[self.law]
        numbers = tuple(float(one(values)) for one in self.arguments)
        if not (all(map(math.isfinite, numbers)) and law.holds(*numbers)):
            given = ", ".join(f"{number:g}" for number in numbers)
            raise ValueError(
                f"attributes: {name}: {self.law}({law.arguments}) needs {law.condition}, got {given}"
            )
        return Attribute(name, self.law, numbers)


class Attributes:
    """The attributes of a rule, in the order of their names."""

    def __init__(self, given: Any, parse: Parser, taken: set[str]) -> None:
        """`taken` are the names that have another meaning in an entry."""
        if not isinstance(given, Mapping):
            raise ValueError("give each under its name, as in {area: given}")
        self.draws: dict[str, Draw] = {}
        self.fixed: dict[str, Attribute] = {}
        self.names = sorted(map(str, given))
        for name, source in given.items():
            with prefixed(str(name)):
                if not str(name).isidentifier() or name in taken or name in FUNCTIONS:
                    raise ValueError("an entry cannot use this as a name; choose another")
                if not isinstance(source, str):
                    self.fixed[name] = _listed(name, source)
                elif source == GIVEN:
                    self.fixed[name] = Attribute(name, GIVEN)
                else:
                    self.draws[name] = Draw.of(parse(source))
        for name, used in self.uses.items():
            for other in sorted(used & {*taken, *self.names}):
                raise ValueError(f"{name}: a draw may use parameters, but not {other}")

    def __bool__(self) -> bool:
        return bool(self.names)

    @property
    def uses(self) -> dict[str, set[str]]:
        """The parameters of each draw."""
        return {
            name: {used for argument in draw.arguments for used in argument.names}
            for name, draw in self.draws.items()
        }

    @property
    def given(self) -> list[str]:
        """The names of those that the graph must have."""
        return [name for name, one in self.fixed.items() if one.source == GIVEN]

    @property
    def arrays(self) -> dict[str, Array]:
        """The values of each attribute that the rule lists site by site."""
        return {name: one.listed for name, one in self.fixed.items() if one.listed is not None}

    def at(self, values: Values) -> tuple[Attribute, ...]:
        return tuple(self.fixed.get(name) or self.draws[name].at(name, values) for name in self.names)

    def written(self) -> dict[str, Any]:
        """Write each in one spelling."""
        found: dict[str, Any] = dict.fromkeys(self.names, GIVEN)
        found |= {name: draw.text for name, draw in self.draws.items()}
        return found | {name: array.tolist() for name, array in self.arrays.items()}
