"""The options for reading a table."""

import re
from typing import Annotated, Any, Literal, NamedTuple

from pydantic import AfterValidator, BeforeValidator, ConfigDict, Field, PositiveInt

from dkqs.reading.delimited import TextOptions

Columns = dict[str, str | int | list[str | int] | None]
ROLES = ("L", "p", "t", "y", "dy", "rel_dy", "failures", "trials", "observable")
TEXT_OPTIONS = ("separator", "decimal", "header")
SIZE_SOURCES = ("column", "comment", "name", "folder")
CONDITION = re.compile(r"\s*([^<>=!]+?)\s*(==|!=|<=|>=|=|<|>)\s*([^<>=]+?)\s*")


class Condition(NamedTuple):
    """One test that a row must pass."""

    name: str
    relation: str
    value: str

    def __str__(self) -> str:
        return " ".join(self)


def check_columns(columns: Columns) -> Columns:
    """The option `columns`, with its roles spelled as in ROLES. Raises ValueError if it makes no sense."""
    roles = {role.lower(): role for role in ROLES}
    if unknown := [name for name in columns if name.lower() not in roles]:
        raise ValueError(f"{unknown[0]!r} is not one of {', '.join(ROLES)}")
    checked = {roles[role.lower()]: name for role, name in columns.items()}
    if {"L", "p", "t"} <= checked.keys():
        raise ValueError("name two of L, p and t; a row filter can fix the third")
    for role, name in checked.items():
        count = len(as_list(name))
        takes_several = role in ("y", "dy", "rel_dy")
        if count == 0 or (count > 1 and not takes_several):
            raise ValueError(f"{role} must name one column")
    if {"dy", "rel_dy"} <= checked.keys():
        raise ValueError("name either dy, or rel_dy for relative errors")
    for role in checked.keys() & {"dy", "rel_dy"}:
        if len(as_list(checked[role])) != len(as_list(checked.get("y"))):
            raise ValueError(f"name one {role} for each y, and none where there is none")
    return checked


def as_list(value: Any) -> list:
    """Wrap a single value in a list."""
    if isinstance(value, list | tuple):
        return list(value)
    return [value]


def conditions(where: str | dict[str, Any] | None) -> list[Condition]:
    """Parse the option `where`. Raises ValueError if it cannot be read."""
    if isinstance(where, dict):
        return [Condition(name, "=", str(value)) for name, value in where.items()]
    if not where:
        return []
    found = []
    for part in re.split(r",|\sand\s", where):
        match = CONDITION.fullmatch(part)
        if not match:
            raise ValueError(f"a row filter looks like p2=0.5 or 'L>=16, T<3', got {where!r}")
        name, relation, value = match.groups()
        found.append(Condition(name, relation.replace("==", "="), value.strip("'\"")))
    return found


def _check_where(where: Any) -> Any:
    conditions(where)
    return where


def _check_size_from(source: str | None) -> str | None:
    if source is None or source in SIZE_SOURCES or source.count("{L}") == 1:
        return source
    raise ValueError(f"choose from {', '.join(SIZE_SOURCES)}, or give a part of the path such as 'N{{L}}_'")


def _check_header(header: Any) -> Any:
    if str(header) == "0":
        raise ValueError("lines are counted from 1; if there is no header, say no")
    return header


class ReadOptions(TextOptions):
    """The options for reading tables. What is left out is told from the files."""

    model_config = ConfigDict(coerce_numbers_to_str=True)

    columns: Annotated[Columns, AfterValidator(check_columns)] = Field(
        default={},
        description="the names or numbers of L, p (or t), y and dy, as in `{p: T, y: M, dy: none}`; "
        "p with t names curves in time at several p; "
        "a list for y makes a joint fit, and so does `observable`, which is a column or `file`; "
        "`rel_dy` names relative errors, and `failures` and `trials` name counts",
    )
    where: Annotated[str | dict[str, float | str] | None, AfterValidator(_check_where)] = Field(
        default=None,
        description="the rows to keep, as in `p2=0.5` or `L >= 16, T < 3`; a config also takes `{p2: 0.5}`",
    )
    header: Annotated[PositiveInt | bool | None, BeforeValidator(_check_header)] = Field(
        default=None,
        description="the number of the line that names the columns; `yes` for the first that is no comment, "
        "or `no`",
    )
    orient: Literal["columns", "index"] | None = Field(
        default=None, description="of JSON, as in pandas: whether its outer keys are `columns` or the `index`"
    )
    skip_nonfinite: bool = Field(default=False, description="leave out the rows that are not finite")
    size_from: Annotated[str | None, AfterValidator(_check_size_from)] = Field(
        default=None,
        description="where L stands: `column`, `comment`, `name`, `folder`, "
        "or a part of the path such as `N{L}_`",
    )
    pool: Annotated[list[str], BeforeValidator(as_list)] = Field(
        default=[], description="columns whose groups of rows are repeated runs; also `file` and `block`"
    )

    def named(self, role: str) -> list[str | int | None]:
        """The columns that the user has named for this role."""
        if role in self.columns:
            return as_list(self.columns[role])
        return []

    @property
    def all_named(self) -> list[str]:
        """The columns that the user has named for any role."""
        return [str(name) for role in self.columns for name in self.named(role)]


class CurvesByP(ReadOptions):
    """The same where the role L is played by a parameter, which need not be whole or positive."""
