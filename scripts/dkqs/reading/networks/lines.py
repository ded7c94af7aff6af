"""The lines of a network's text as their fields, without comments and without Python's brackets."""

import re
from typing import NamedTuple

import numpy as np
import pyarrow as pa
from numpy.typing import NDArray
from pyarrow import compute

from dkqs.reading.delimited import SAMPLE, SPACE, TAB, lines_and_separator, matches, separator_of, split
from dkqs.reading.networks.edges import GraphOptions, question, require_within_limit

COMMENT = r'^\s*"?(#|%|//)'
TAG = r"#\w+"
LAST_COMMENT = r"\s+(#|%|//)(\s.*)?$"
BLANK = r'^[\s,;|"]*$'
# networkx ends a line with the edge's attributes, as in {'weight': 2.5} or {'weight': np.float64(2.5)}.
WEIGHT_ATTRIBUTE = r"""\{.*['"]NAME['"]: (?:np\.\w+\()?([^,})]*).*\}\s*$"""
ATTRIBUTES = r"""[\s,;]\{(['"].*)?\}\s*$"""
PAIR_IN_BRACKETS = r"^[(\[]([^()\[\]]*,[^()\[\]]*)[)\]],?\s*$"
# networkx names the nodes of a grid by tuples, and writes them without quotes.
TWO_TUPLES = r'^\s*(\([^()"]*\))([\s,;]+)(\([^()"]*\))'
ARROW = "->"
SIGNS = (TAB, ";", "|", ARROW, "--", ",")


class Lines(NamedTuple):
    """The fields of the lines that are neither blank nor comments."""

    fields: pa.ListArray
    numbers: NDArray  # as an editor shows them
    separator: str = SPACE
    first_comments: tuple[str, ...] = ()  # before the first of them
    later_comments: NDArray = np.zeros(0, int)  # the numbers of their lines
    attribute: str = ""  # of the edges, if the user has named it and it is now their third field

    @property
    def widths(self) -> NDArray:
        return np.diff(self.fields.offsets)

    def row(self, index: int) -> list[str]:
        return self.fields[index].as_py()

    def column(self, place: int) -> pa.Array:
        """Return one field of every line, which is blank where a line is too short."""
        starts = np.asarray(self.fields.offsets)[:-1]
        return self.fields.values.take(pa.array(starts + place, mask=self.widths <= place)).fill_null("")

    def split_at_spaces(self, replaced: str) -> "Lines":
        """Split the lines anew at white space, after replacing each separator by that text."""
        texts = compute.utf8_trim_whitespace(compute.binary_join(self.fields, replaced))
        return self._replace(fields=compute.utf8_split_whitespace(texts), separator=SPACE)

    def after(self, count: int) -> "Lines":
        return self._replace(fields=self.fields[count:], numbers=self.numbers[count:])


def _without_decoration(texts: pa.Array, text: str, weight: str) -> pa.Array:
    """Strip attributes, brackets and comments. A pass takes a second, so each needs its sign in the file."""
    if "{" in text:
        texts = compute.replace_substring_regex(
            texts, WEIGHT_ATTRIBUTE.replace("NAME", re.escape(weight)), r"\1"
        )
        texts = compute.replace_substring_regex(texts, ATTRIBUTES, "")
    if "(" in text or "[" in text:
        texts = compute.replace_substring_regex(texts, PAIR_IN_BRACKETS, r"\1")
        texts = compute.replace_substring_regex(texts, TWO_TUPLES, r'"\1"\2"\3"')
    if ";\n" in text:  # which ends a statement, or a row's last cell
        texts = compute.utf8_rtrim(texts, ";")
    if any(f"{space}{sign}" in text for space in " \t" for sign in ("#", "%", "//")):
        texts = compute.replace_substring_regex(texts, LAST_COMMENT, "")
    return texts


def _comments_among(texts: pa.Array) -> NDArray:
    """Mark the comments. If a word such as #flu is also a later field of a line, such words are names."""
    is_comment = matches(texts, COMMENT)
    is_tagged = is_comment.copy()
    is_tagged[is_comment] = matches(texts.filter(is_comment), rf"^\s*{TAG}")
    if is_tagged.any():
        first_words = {re.findall(TAG, text)[0] for text in texts.filter(is_tagged)[:SAMPLE].to_pylist()}
        others = texts.filter(~is_comment & matches(texts, TAG))[:SAMPLE].to_pylist()
        if first_words.intersection(re.findall(TAG, " ".join(others))):
            return is_comment & ~is_tagged
    return is_comment


def _separator_of_neighbours(texts: pa.Array) -> str:
    """Find a separator that few lines have, since a node without further neighbours needs none."""
    signs = [sign for sign in SIGNS if matches(texts, re.escape(sign)).any()]
    if not signs or (signs == [TAB] and not matches(texts, r"\pL").any()):
        return SPACE
    if not matches(texts, " ").any():
        return signs[0]
    sign = "tab" if signs[0] == TAB else repr(signs[0])
    query = f"Are its names separated by {sign}, or by spaces?"
    raise question(query, f"separator: {sign}", "separator: space")


def lines_of(text: str, options: GraphOptions) -> Lines:
    """Split a text into fields, finding the separator if none is given. Raises ValueError if it is empty."""
    require_within_limit(text.count("\n") - SAMPLE, "lines")  # the rest may be comments and headings
    texts, separator = lines_and_separator(text, options)
    is_comment = _comments_among(texts)
    kept = np.flatnonzero(~is_comment & ~matches(texts, BLANK)).astype(np.int32)
    if not len(kept):
        raise ValueError("it has no edges")
    comments = np.flatnonzero(is_comment)
    first_comments = tuple(map(str.strip, texts.take(comments[comments < kept[0]]).to_pylist()))
    attribute = ""
    if isinstance(options.weights, str) and f"'{options.weights}': " in text:
        attribute = options.weights
    texts = _without_decoration(texts.take(kept), text, attribute or "weight")
    if not separator:
        separator = separator_of(texts, options.decimal, SIGNS)
        if separator == SPACE and options.layout == "neighbours":
            separator = _separator_of_neighbours(texts)
    texts = compute.utf8_rtrim(texts, f" \t{separator * (len(separator) == 1)}")  # blank cells at the end
    fields, numbers = split(texts, kept + 1, separator, options.decimal)
    return Lines(fields, numbers, separator, first_comments, comments[comments > kept[0]] + 1, attribute)
