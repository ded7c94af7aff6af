"""Cautions as data: each is a sentence with a stable code, which a result keeps and a warning repeats."""

from dkqs.cautions.caution import (
    Caution,
    CautionWarning,
    HasCautions,
    as_plain_data,
    caution,
    codes_of,
    collected,
    issue,
    issues_cautions,
    keeps_cautions,
    restored,
)
from dkqs.cautions.index import INDEX

__all__ = [
    "INDEX",
    "Caution",
    "CautionWarning",
    "HasCautions",
    "as_plain_data",
    "caution",
    "codes_of",
    "collected",
    "issue",
    "issues_cautions",
    "keeps_cautions",
    "restored",
]
