"""The claims by which jobs divide work whose length no plan can know: a search, or a run to a precision.

If two do the same piece, they only waste time.
"""

import os
import threading
import time
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import NamedTuple

SECONDS_BETWEEN_BEATS = 5.0
SILENT_SECONDS = 60.0  # after which the holder is taken for dead; a file server may hide a beat half as long


def _beat(path: Path, has_ended: threading.Event) -> None:
    while not has_ended.wait(SECONDS_BETWEEN_BEATS):
        with suppress(OSError):
            os.utime(path)


class Sighting(NamedTuple):
    """The latest change of a claim that this job has seen."""

    beat: int  # the file's time
    seen_at: float  # by our own clock


class Claims:
    """A claim is a file that its holder keeps touching. Clocks may differ, so only a change counts."""

    def __init__(self) -> None:
        self._seen: dict[Path, Sighting] = {}

    def _is_abandoned(self, path: Path) -> bool:
        with path.open("rb") as file:  # which makes NFS ask its server
            beat = os.fstat(file.fileno()).st_mtime_ns
        if path not in self._seen or self._seen[path].beat != beat:
            self._seen[path] = Sighting(beat, time.monotonic())
        return time.monotonic() - self._seen[path].seen_at > SILENT_SECONDS

    def _take(self, path: Path) -> bool:
        with suppress(FileNotFoundError):
            if self._is_abandoned(path):
                path.unlink()
        path.parent.mkdir(parents=True, exist_ok=True)
        try:
            path.touch(exist_ok=False)
        except FileExistsError:
            return False
        return True

    @contextmanager
    def held(self, path: Path) -> Iterator[bool]:
        """Try to claim a piece while this lasts, and give whether it is ours."""
        if not self._take(path):
            yield False
            return
        has_ended = threading.Event()
        threading.Thread(target=_beat, args=(path, has_ended), daemon=True).start()
        try:
            yield True
        finally:
            has_ended.set()
            path.unlink(missing_ok=True)
