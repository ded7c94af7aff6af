"""The codes of the cautions of fits, searches and files."""

from dkqs.cautions.entry import Entry

CODES: dict[str, Entry] = {}
