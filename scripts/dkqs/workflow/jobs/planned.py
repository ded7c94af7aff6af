"""The file in `results/plan` from which a job learns its work."""

import json
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

from dkqs.workflow.stored.folder import Results


@contextmanager
def planned(results: Results, name: str) -> Iterator[Any]:
    """Its content. A failure to read it, or to use it while this lasts, names the file and the remedy."""
    path = results.plan / f"{name}.json"
    try:
        yield json.loads(path.read_bytes())
    except (OSError, ValueError, KeyError, TypeError):
        raise ValueError(f"{path} is missing or damaged; run the workflow again") from None
