"""What the index says of one code."""

from typing import NamedTuple


class Entry(NamedTuple):
    meaning: str
    remedy: str
