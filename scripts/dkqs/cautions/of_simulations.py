"""The codes of the cautions of the simulation."""

from dkqs.cautions.entry import Entry

CODES: dict[str, Entry] = {}
