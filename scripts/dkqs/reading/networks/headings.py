"""The headings of an edge list: its first lines that are no edges, and the names of its columns."""

import re
from typing import NamedTuple

import numpy as np
import pyarrow as pa
from pyarrow import compute

from dkqs.reading.delimited import SAMPLE, SPACE, split_line
from dkqs.reading.names import places_with
from dkqs.reading.networks.edges import as_numbers, question, whole_numbers
from dkqs.reading.networks.lines import Lines
from dkqs.reading.text import number

NOUN = "(?:node|vertex|id|name|label)*"
SOURCE_WORDS = "source|from|src|origin|start|sender|ego|infector|donor|parent|caller"
TARGET_WORDS = "target|to|dst|dest|destination|end|receiver|alter|infectee|recipient|child|callee"
# Other words may head attributes too, as in start,end or age1,age2.
SURE_SOURCE = re.compile(rf"{NOUN}source{NOUN}")
SURE_TARGET = re.compile(rf"{NOUN}target{NOUN}")
SOURCE = re.compile(rf"{NOUN}(?:{SOURCE_WORDS}){NOUN}|[a-z]+(?:1|_a)|i|u|nodea")
TARGET = re.compile(rf"{NOUN}(?:{TARGET_WORDS}){NOUN}|[a-z]+(?:2|_b)|j|v|nodeb")
NUMBERED = re.compile(rf"(?!{NOUN}\d)[a-z]+\d")  # as in site1, which may as well head a column of counts
TIME = re.compile(r"time(?:stamp)?|date|day|week|month|year")
WEIGHT = re.compile(r"(?:edge)?(?:weights?|w|wt|value|strength)")
MOSTLY = 0.9
MOST_HEADINGS = 10  # lines before the first edge


class Headings(NamedTuple):
    lines: int  # how many
    names: list[str] | None  # of the columns


def places_of(role: re.Pattern, names: list[str]) -> list[int]:
    """Find the columns whose name is one that this role usually has."""
    keys = [re.sub(r"[\W]|_(?![ab]$)", "", name.lower()) for name in names]
    return [place for place, key in enumerate(keys) if role.fullmatch(key)]


def column_called(name: str, names: list[str], lack: str) -> int:
    """Find a name, or the only one of which it is a part. `lack` begins the message if there is none."""
    places = [names.index(name)] if name in names else places_with(name, names)
    if len(places) != 1:
        raise ValueError(f"{lack} {name!r}, but only {', '.join(map(repr, names)) or 'none by name'}")
    return places[0]


def names_both_ends(names: list[str]) -> bool:
    return bool(places_of(SOURCE, names) and places_of(TARGET, names))


def is_series(names: list[str]) -> bool:
    """Whether the names run as E1, E2, E3, so that the first two need not be an edge's nodes."""
    return any(name.endswith("2") and f"{name[:-1]}3" in names for name in names)


def heads_a_list(names: list[str]) -> bool:
    """Whether the names show a list of edges, and so rule out a matrix."""
    numbered = places_of(NUMBERED, names)
    ends = [name for place, name in enumerate(names) if place not in numbered]
    return names_both_ends(ends) and not is_series(names)


def _holds_numbers(lines: Lines, place: int) -> bool:
    texts = [text for text in lines._replace(fields=lines.fields[-SAMPLE:]).column(place).to_pylist() if text]
    numbers = sum(number(text) is not None for text in texts)
    return numbers > 0 and numbers >= min(MOSTLY * len(texts), len(texts) - 1)


def _recurs(fields: list[str], rest: Lines) -> bool:
    words = pa.array([field for field in fields if field and number(field) is None], pa.string())
    return bool(compute.any(compute.is_in(rest.fields.flatten(), words)).as_py())


def _is_heading(fields: list[str], rest: Lines, width: int) -> bool:
    """Whether a line is a heading. Its words must not recur, and something else must speak for it."""
    are_words = [bool(field) and number(field) is None for field in fields]
    if not any(are_words):
        return len(fields) == 1 or not fields[0]  # a count of the nodes, or the head of an index
    ends = range(min(2, width))
    if all(_holds_numbers(rest, place) for place in ends) and all(are_words[:2]):
        return True
    if _recurs(fields, rest):
        return False
    has_word_over_numbers = any(is_word and _holds_numbers(rest, at) for at, is_word in enumerate(are_words))
    return has_word_over_numbers or names_both_ends(fields) or len(fields) != width or not fields[0]


def _gives_the_counts(fields: list[str], rest: Lines, width: int) -> bool:
    """Whether the line has the numbers of nodes and of edges, as in `62 159` or `62 62 159`."""
    counts = whole_numbers(pa.array(fields))
    if counts is None or len(counts) not in (2, 3) or counts[-1] != len(rest.numbers):
        return False
    ends = as_numbers(pa.concat_arrays([rest.column(0), rest.column(1)]))
    if ends is None or counts[0] != counts[-2] or not ends.max() <= counts[0] <= ends.max() + 1:
        return False
    if len(counts) == width == 2 and counts[1] <= counts[0] + 1:
        query = f"Is its first line, {' '.join(fields)!r}, an edge, or the numbers of nodes and edges?"
        raise question(query, "header: yes", "header: no")
    return True


def _is_edge_under(header: list[str], fields: list[str]) -> bool:
    """Whether a line has numbers under the headings of both nodes, which makes it an edge."""
    if not names_both_ends(header) or len(fields) != len(header):
        return False
    ends = places_of(SOURCE, header) + places_of(TARGET, header)
    return all(number(fields[place]) is not None for place in ends)


def _names_in_comment(lines: Lines, width: int) -> list[str] | None:
    for comment in lines.first_comments[-1:]:
        for separator in (lines.separator, SPACE):
            names = split_line(comment.lstrip("#%/ "), separator)
            if len(names) == width and names_both_ends(names):
                return names
    return None


def headings_of(lines: Lines, has_header: bool | None) -> Headings:
    """Find the lines before the first edge. `has_header` is what the user says of the first, if anything."""
    width = int(np.bincount(lines.widths[len(lines.numbers) // 2 :]).argmax())
    count = int(bool(has_header))
    if has_header is None and len(lines.numbers) == 1 and names_both_ends(lines.row(0)):
        return Headings(1, None)
    while has_header is None and count < min(MOST_HEADINGS, len(lines.numbers) - 1):
        fields = lines.row(count)
        if count and _is_edge_under(lines.row(count - 1), fields):
            break
        rest = lines.after(count + 1)
        is_title = names_both_ends(rest.row(0)) and not _recurs(fields + rest.row(0), rest.after(1))
        if not (is_title or _gives_the_counts(fields, rest, width) or _is_heading(fields, rest, width)):
            break
        count += 1
    headers = [fields for fields in map(lines.row, range(count)) if len(fields) >= max(2, width - 1)]
    headers = [fields for fields in headers if any(field and number(field) is None for field in fields)]
    named = [fields for fields in headers if names_both_ends(fields)]
    if not named and not (headers and len(headers[-1]) == width):
        return Headings(count, _names_in_comment(lines, width))
    names = (named or headers)[-1]
    if len(names) == width - 1 == lines.after(count).widths.min() - 1:  # R gives its row names no heading
        names = ["", *names]
    return Headings(count, names)
