"""The detection of the separator of a text table.

White space closes up a blank cell and cuts a cell of words, and either moves the rest of the row into other
columns. So a sign that gives every row the same cells is the separator, however many numbers white space
would find. The exception is a tab that only aligns columns.
"""

from typing import NamedTuple

from dkqs.reading.lines import COMMENT, Line, Separator, numbers_in, spaced_fields

TAB = "\t"
SIGNS = (TAB, ";", ",", "|")  # of two that do equally well, the earlier is taken
TAB_STOPS = (8, 4)  # of terminals, and of most editors
LINES_TO_SNIFF = 300  # enough to pass any titles, and few enough to be split in five ways at no cost
LEAST_NUMBERS = 2  # of a row: p and y


class SplitLines(NamedTuple):
    """The same lines under one separator."""

    header: Line | None
    rows: list[Line]

    @property
    def lines(self) -> list[Line]:
        if self.header is None:
            return self.rows
        return [self.header, *self.rows]

    def split_by(self, separator: Separator) -> "SplitLines":
        rows = [Line.of_text(row.number, row.text, separator) for row in self.rows]
        if self.header is None:
            return SplitLines(None, rows)
        return SplitLines(Line.of_text(self.header.number, self.header.text, separator), rows)


def _score(texts: list[str], separator: Separator) -> float:
    """Count the numbers that a separator finds. Words count against it, but never outweigh their line's."""
    total = 0.0
    for text in texts:
        fields = [field for field in Line.of_text(0, text, separator).fields if field]
        if len(fields) > 1:
            numbers = numbers_in(fields)
            total += numbers - min(numbers, len(fields) - numbers) / 2
    return total


def _sample(texts: list[str], sign: str) -> SplitLines:
    """Split lines into rows and a header, the nearest line above them that the sign cuts into names."""
    header = None
    rows: list[Line] = []
    for number, text in enumerate(texts):
        line = Line.of_text(number, text, sign)
        if line.is_comment:  # the white space after a comment sign is no cell
            line = Line.of_text(number, line.text.lstrip(), sign)._replace(is_comment=True)
        filled = [field for field in line.fields if field]
        numbers = numbers_in(filled)
        continues_rows = bool(rows) and numbers > 0 and len(filled) > 1
        is_row = numbers >= LEAST_NUMBERS or continues_rows
        if is_row and not line.is_comment:
            rows.append(line)
        elif not rows and not is_row and len(filled) > 1:
            header = line
    return SplitLines(header, rows)


def _blanks(line: Line) -> tuple[int, ...]:
    return tuple(index for index, field in enumerate(line.fields) if not field)


def _stand_in_columns(lines: list[Line]) -> bool:
    """Whether, on a screen, the fields of all the lines start at the same places."""
    for stop in TAB_STOPS:
        layouts = set()
        for line in lines:
            fields = spaced_fields(line.text.expandtabs(stop))
            layouts.add(tuple(field.start() for field in fields))
        if len(layouts) == 1:
            return True
    return False


def _joins_numbers(rows: list[Line]) -> bool:
    """Whether some cell is several numbers with white space between them."""
    for row in rows:
        for field in row.fields:
            words = field.split()
            if len(words) > 1 and not numbers_in([field]) and numbers_in(words) == len(words):
                return True
    return False


def _gives_whole_rows(sample: SplitLines) -> bool:
    """Whether the rows have the same cells, or those of the header without some blank ones at the end."""
    header, rows = sample
    if len({row.cell_count for row in rows}) == 1:
        is_wider = header is not None and rows[0].cell_count > header.cell_count + 1  # one may be an index
        return not is_wider
    if header is None or "" in header.fields[1:]:
        return False
    return max(row.width for row in rows) <= header.width <= max(row.cell_count for row in rows)


def _white_space_does_better(sample: SplitLines, sign: str) -> bool:
    """Whether it too gives rows of one width, and undoes what the sign gets wrong."""
    spaced = sample.split_by(None)
    if len({line.width for line in spaced.lines}) > 1:
        return sample.header is None and _joins_numbers(sample.rows)
    if _joins_numbers(sample.rows):
        return True
    if sign != TAB or not any(map(_blanks, sample.lines)):
        return False
    # Tabs only align if all lines have the same blanks, or if the header's cells are not the rows'.
    alike = len({_blanks(line) for line in sample.lines}) == 1
    uneven = len({line.cell_count for line in sample.lines}) > 1
    return alike or uneven or _stand_in_columns(sample.lines)


def _lines_to_sniff(texts: list[str]) -> list[str]:
    """Choose the first lines, and the first of the later ones in which a tab may mark a blank cell."""
    filled = [text for text in texts if text.strip()]
    plain = [index for index, text in enumerate(filled) if not COMMENT.match(text)]
    if len(plain) <= LINES_TO_SNIFF:
        return filled
    end = plain[LINES_TO_SNIFF]
    later = [text for text in filled[end:] if TAB + TAB in text or text.startswith(TAB)]
    return filled[:end] + later[:LINES_TO_SNIFF]


def separator_of(texts: list[str]) -> Separator:
    """Find the separator of these lines. None stands for white space."""
    texts = _lines_to_sniff(texts)
    plain = [text for text in texts if not COMMENT.match(text)]
    scores = {separator: _score(plain, separator) for separator in (*SIGNS, None)}
    sign = max(SIGNS, key=scores.__getitem__)
    sample = _sample(texts, sign)
    if sample.rows and _gives_whole_rows(sample):
        if _white_space_does_better(sample, sign):
            return None
        return sign
    if sign == TAB and any(map(_blanks, sample.rows)):
        return None  # runs of tabs that make no cells
    if scores[sign] >= scores[None]:
        return sign
    return None
