"""The codes of the cautions of the models without noise."""

from dkqs.cautions.entry import Entry

CODES: dict[str, Entry] = {}
