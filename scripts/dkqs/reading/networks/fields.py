"""The lines of a text as their fields. Arrow does the work, for there may be ten million."""

import csv
import re
from typing import NamedTuple

import numpy as np
import pyarrow as pa
from numpy.typing import NDArray
from pyarrow import compute

COMMENT = r'^"?(#|%|//)'
TAG = r"#\w+"
SAMPLE = 1000  # lines that stand for all
BATCH = 10_000  # lines; those of a batch with quotes are split in Python, at 350 bytes each
LAST_COMMENT = r"\s+(#|%|//)(\s.*)?$"
BLANK = r'^[\s,;|"]*$'
# networkx ends a line with the edge's attributes, as in {'weight': 2.5} or {'weight': np.float64(2.5)}.
WEIGHT_ATTRIBUTE = r"""\{.*['"]weight['"]: (?:np\.\w+\()?([^,})]*).*\}$"""
ATTRIBUTES = r"""[\s,;]\{(['"].*)?\}$"""
PAIR_IN_BRACKETS = r"^[(\[]([^()\[\]]*,[^()\[\]]*)[)\]],?$"
# networkx names the nodes of a grid by tuples, and writes them without quotes.
TWO_TUPLES = r'^\s*(\([^()"]*\))([\s,;]+)(\([^()"]*\))'
ARROW = "->"
SEPARATORS = ("\t", ";", "|", ARROW, "--", ",")  # a comma comes last, since names and numbers may have one
MOST_HEADINGS = 10  # lines before the first edge
SPACED_FIELD = re.compile(r'"((?:[^"]|"")*)"(?!\S)|(\S+)')


class Lines(NamedTuple):
    """The fields of the lines that are neither blank nor comments."""

    fields: pa.ListArray
    numbers: NDArray  # as an editor shows them
    separator: str | None = None  # None is any white space
    first_comments: tuple[str, ...] = ()  # before the first of them
    later_comments: NDArray = np.zeros(0, int)  # the numbers of their lines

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
        return self._replace(fields=compute.utf8_split_whitespace(texts), separator=None)

    def after(self, count: int) -> "Lines":
        return self._replace(fields=self.fields[count:], numbers=self.numbers[count:])


def _matches(texts: pa.Array, pattern: str) -> NDArray:
    return compute.match_substring_regex(texts, pattern).to_numpy(zero_copy_only=False)


def _separator_of(texts: pa.Array) -> str | None:
    """Find the first separator that most lines have, unless it would leave several numbers in one field."""
    body = texts[min(MOST_HEADINGS, len(texts) // 2) :]
    sample = body.take(np.unique(np.linspace(0, len(body) - 1, SAMPLE).astype(int)))
    unquoted = compute.replace_substring_regex(sample, r'"[^"]*"', "x")
    for separator in SEPARATORS:
        sign = re.escape(separator).replace("\\\t", r"\t")
        has_joined_numbers = _matches(unquoted, rf"(^|{sign}) *\d[\d.]* +\d[-\d. ]*($|{sign})").any()
        if _matches(unquoted, sign).mean() > 0.5 and not has_joined_numbers:
            is_any_space = separator == "\t" and not _matches(body, r"\S +\S").any()
            return (
                None
                if is_any_space and not _matches(texts[:MOST_HEADINGS], r"\S +\S.*\t").any()
                else separator
            )
    return None


def split_line(text: str, separator: str | None) -> list[str]:
    """Split a line with quotes as a spreadsheet writes them."""
    if separator is None:
        return [quoted.replace('""', '"') or plain for quoted, plain in SPACED_FIELD.findall(text)]
    if len(separator) > 1:
        return [field.strip().strip('"') for field in text.split(separator)]
    return [field.strip() for field in next(csv.reader([text], delimiter=separator, skipinitialspace=True))]


def _split_batch(texts: pa.Array, separator: str | None) -> pa.ListArray:
    if separator is None:
        texts = compute.utf8_trim_whitespace(texts)
    elif len(separator) == 1:
        texts = compute.utf8_rtrim(texts, f"{separator} ")
    if _matches(texts, '"').any():
        fields = pa.array([split_line(text, separator) for text in texts.to_pylist()], pa.list_(pa.string()))
    elif separator is None:
        fields = compute.utf8_split_whitespace(texts)
    else:
        fields = compute.split_pattern(texts, separator)
    values = compute.utf8_trim_whitespace(fields.values)
    if compute.any(compute.starts_with(values, "'")).as_py():
        values = compute.replace_substring_regex(values, "^'(.*)'$", r"\1")
    return pa.ListArray.from_arrays(fields.offsets, values)


def _split(texts: pa.Array, separator: str | None) -> pa.ListArray:
    batches = (texts[start : start + BATCH] for start in range(0, len(texts), BATCH))
    return pa.concat_arrays([_split_batch(batch, separator) for batch in batches])


def _without_decoration(texts: pa.Array, text: str) -> pa.Array:
    """Strip attributes, brackets and comments. A pass takes a second, so each needs its sign in the file."""
    if "{" in text:
        texts = compute.replace_substring_regex(texts, WEIGHT_ATTRIBUTE, r"\1")
        texts = compute.replace_substring_regex(texts, ATTRIBUTES, "")
    if "(" in text or "[" in text:
        texts = compute.replace_substring_regex(texts, PAIR_IN_BRACKETS, r"\1")
        texts = compute.replace_substring_regex(texts, TWO_TUPLES, r'"\1"\2"\3"')
    if any(f"{space}{sign}" in text for space in " \t" for sign in ("#", "%", "//")):
        texts = compute.replace_substring_regex(texts, LAST_COMMENT, "")
    return texts


def _comments_among(texts: pa.Array) -> NDArray:
    """Mark the comments. If a word such as #flu is also a later field of a line, such words are names."""
    is_comment = _matches(texts, COMMENT)
    is_tagged = _matches(texts, f"^{TAG}")
    if is_tagged.any():
        first_words = {re.findall(TAG, text)[0] for text in texts.filter(is_tagged)[:SAMPLE].to_pylist()}
        others = texts.filter(~is_comment & _matches(texts, TAG))[:SAMPLE].to_pylist()
        if first_words.intersection(re.findall(TAG, " ".join(others))):
            return is_comment & ~is_tagged
    return is_comment


def lines_of(text: str, separator: str | None) -> Lines:
    """Split a text into fields, finding the separator if none is given. Raises ValueError if it is empty."""
    texts = compute.split_pattern(pa.array([text]), "\n").values
    trimmed = compute.utf8_trim_whitespace(texts)
    is_comment = _comments_among(trimmed)
    if told := re.match(r'"?sep=(.)"?\n', text):  # as Excel does
        separator = separator or told[1]
        is_comment[0] = True
    kept = np.flatnonzero(~is_comment & ~_matches(trimmed, BLANK))
    if not len(kept):
        raise ValueError("it has no edges")
    comments = np.flatnonzero(is_comment)
    first_comments = trimmed.take(comments[comments < kept[0]]).to_pylist()
    texts = _without_decoration(compute.utf8_rtrim_whitespace(texts.take(kept)), text)
    if separator is None:
        separator = _separator_of(texts)
    elif separator == " ":
        separator = None
    fields = _split(texts, separator)
    return Lines(fields, kept + 1, separator, tuple(first_comments), comments[comments > kept[0]] + 1)
