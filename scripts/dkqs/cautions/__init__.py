"""Cautions as data: each is a sentence with a stable code, which a result keeps and a warning repeats."""

from dkqs.cautions.caution import Caution, CautionWarning, caution, collected, issue
from dkqs.cautions.index import INDEX

__all__ = ["INDEX", "Caution", "CautionWarning", "caution", "collected", "issue"]
