"""Headers of several lines: a row of units below the names, and the levels that pandas writes."""

import re
from itertools import zip_longest
from typing import NamedTuple

from dkqs.reading.delimited import SAMPLE
from dkqs.reading.headers import NO_VALUE, looks_like_data
from dkqs.reading.lines import Line
from dkqs.reading.names import SIZES, count_known, differ_in_scale, joined_name, key
from dkqs.reading.text import numbers_in

UNIT = re.compile(
    r"[\[(].*[\])]|[-–1%°]+|a\.? ?u\.?|arb.*|none|dimensionless|sites|spins|kelvin"
    r"|[mk]?(K|s|eV|Hz|Oe)|J|[nµu]m|(1|J|K|k_?B)[/*^].*|.*/k_?B",
)
STATISTICS = ("mean", "avg", "value")


class Joined(NamedTuple):
    """The lines with one header, and what the account says of the others."""

    lines: list[Line]
    left_out: list[str]


def _filled(line: Line) -> list[str]:
    return [field for field in line.fields if field]


def _is_units(names: Line, below: Line, given: list[str]) -> bool:
    units = _filled(below)
    if len(units) > len(_filled(names)) or len(_filled(names)) < 2 or numbers_in(units) == len(units):
        return False
    if all(UNIT.fullmatch(unit) for unit in units):
        return True
    are_words = not numbers_in(units) and not any(map(NO_VALUE.fullmatch, units))
    return are_words and count_known(names.fields, given) > 1 and not count_known(units, given)


def _is_second_level(names: Line, below: Line) -> bool:
    repeats = len(set(_filled(names))) < len(_filled(names))
    if key(below.fields[0]) in SIZES and numbers_in(below.fields) == below.width - 1:
        return repeats  # a pivot table
    has_statistic = any(key(field) in STATISTICS for field in below.fields) and not below.fields[0]
    return not numbers_in(below.fields) and (
        has_statistic or repeats and not count_known(below.fields[:1], [])
    )


def _with_levels(names: Line, below: Line, index: Line | None) -> list[str]:
    """Join two levels of names. `index` is the third line, which names the columns that have no levels."""
    joined = []
    above = ""
    of_index = index.fields if index else []
    for upper, lower, own in zip_longest(names.fields, below.fields, of_index, fillvalue=""):
        if upper or not lower:  # a spreadsheet merges the cells of one name
            above = upper
        joined.append(own or joined_name([above, lower]))
    return joined


def _with_units(names: Line, units: Line) -> list[str]:
    """Add a unit to a name only where that may set an error apart from its value."""
    joined = []
    for name, unit in zip_longest(names.fields, units.fields, fillvalue=""):
        if "%" in unit:
            name += " (%)"
        elif unit and any(differ_in_scale(unit, other) for other in units.fields):
            name += f" ({unit.strip('()[]')})"
        joined.append(name)
    return joined


def _replaced(lines: list[Line], stack: list[Line], names: list[str]) -> list[Line]:
    top, *others = stack
    header = top._replace(text=" ".join(names), fields=names)
    return [header if line is top else line for line in lines if line not in others]


def with_one_header(lines: list[Line], given: list[str]) -> Joined:
    """Merge a header of several lines into one. `given` are the columns that the user mentioned."""
    plain = [line for line in lines[: 5 * SAMPLE] if line.is_plain]
    for names, below, third in zip(plain, plain[1:], plain[2:], strict=False):
        if looks_like_data(names):
            break
        if numbers_in(names.fields) or not names.cell_count == below.cell_count == third.cell_count:
            continue
        if _is_second_level(names, below):
            index = None if numbers_in(third.fields) else third
            stack = [line for line in (names, below, index) if line]
            return Joined(_replaced(lines, stack, _with_levels(names, below, index)), [])
        if looks_like_data(third) and _is_units(names, below, given):
            header = _with_units(names, below)
            return Joined(_replaced(lines, [names, below], header), [f"line {below.number}: units"])
    return Joined(lines, [])
