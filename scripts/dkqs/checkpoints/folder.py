"""The checkpoints of one computation. They are written now and then, so short work never touches the disk."""

import logging
import math
import os
import re
import threading
import time
from collections.abc import Callable, Iterable
from contextlib import AbstractContextManager, suppress
from pathlib import Path
from typing import Any

from dkqs.checkpoints import packing
from dkqs.checkpoints.claims import Claims
from dkqs.files import PARTIAL_NAME

SECONDS_BETWEEN_SAVES = 30.0
WORK_TO_SAVING = 20  # at the least, so that a slow disk costs a twentieth of the time
LASTING = "kept_"  # begins the name of what stays for a later request,
CARRIED = "carried_"  # and of what stays for the next size of the same point
OUR_FILE = re.compile(r"(?P<name>[\w.]+)\.(checkpoint|claim)", re.ASCII)
log = logging.getLogger("dkqs")


class Paused(BaseException):
    """A job's time is up, and its work is saved. No solver must take this for a failure."""


class LaneDone(Paused):
    """A job has stored its fixed parts of a piece, and the rest is for others."""


def _seconds_between_saves() -> float:
    text = os.environ.get("DKQS_CHECKPOINT_SECONDS") or SECONDS_BETWEEN_SAVES
    with suppress(ValueError):
        if float(text) >= 0:
            return float(text)
    raise OSError(f"DKQS_CHECKPOINT_SECONDS must be a number of seconds, got {text!r}")


def _is_under(name: str, stems: Iterable[str]) -> bool:
    """Whether a name is below a stem. A stem that ends in a point covers only the parts of its piece."""
    return any(name == stem or name.startswith(stem.removesuffix(".") + ".") for stem in stems)


class Checkpoints:
    """A folder of pieces. With a `deadline`, by `time.monotonic`, jobs share it, and this one pauses then.

    With a `lane`, the job does those parts of a piece. Without one, it claims whichever parts are free.
    """

    def __init__(self, folder: Path, deadline: float = math.inf, lane: slice | None = None) -> None:
        self.folder = folder
        self.deadline = deadline
        self.lane = lane
        self.is_shared = deadline < math.inf
        self._claims = Claims()
        self._partials = [path for path in folder.glob(".*.partial") if re.fullmatch(PARTIAL_NAME, path.name)]
        self._lock = threading.RLock()
        self._waiting: dict[str, Any] = {}  # to be written
        self._outdated: set[str] = set()  # to be removed once those are
        self._interval = _seconds_between_saves()
        self._next_flush = time.monotonic() + self._interval
        self._next_save: dict[str, float] = {}  # of each piece that is under way

    def _path(self, name: str) -> Path:
        return self.folder / f"{name}.checkpoint"

    def files(self) -> dict[Path, str]:
        """List the files, with the name of the piece of each."""
        names = {}
        for path in self.folder.glob("*"):
            if match := OUR_FILE.fullmatch(path.name):
                names[path] = match["name"]
        return names

    def names(self) -> set[str]:
        """Return the names of the pieces that are on disk, and not only claimed."""
        return {name for path, name in self.files().items() if path == self._path(name)}

    def has(self, name: str) -> bool:
        return self._path(name).exists()

    def claim(self, name: str) -> AbstractContextManager[bool]:
        """Keep other jobs off a piece while this lasts. It gives False if another has the piece."""
        return self._claims.held(self.folder / f"{name}.claim")

    def recall(self, name: str) -> Any:
        """Read a piece; None if it is not stored."""
        value = self._waiting.get(name)
        if value is not None:
            return value
        try:
            value = packing.read(self._path(name))
        except FileNotFoundError:
            return None
        except ValueError as error:
            log.warning("%s, so its work is done again", error)
            with suppress(OSError):
                self._path(name).unlink()
            return None
        if not self.is_shared:
            log.info("going on from the checkpoint %s", name)
        return value

    def _write(self, name: str, value: object) -> bool:
        """Write a piece, and say whether that succeeded. A lone job can still end without its checkpoints."""
        try:
            packing.write(value, self._path(name), is_compressed=name.startswith(LASTING))
        except OSError as error:
            if self.is_shared:
                raise
            log.warning("no checkpoint could be written in %s, and the work goes on: %s", self.folder, error)
            return False
        return True

    def _time_of_next(self, began: float) -> float:
        now = time.monotonic()
        return now + max(self._interval, WORK_TO_SAVING * (now - began))

    def _remove(self, is_unwanted: Callable[[str], bool]) -> None:
        for path, name in self.files().items():
            if is_unwanted(name):
                path.unlink(missing_ok=True)

    def flush(self) -> None:
        """Write the pieces that wait. Only once all are on disk are those removed that they replace."""
        with self._lock:
            began = time.monotonic()
            are_written = all(self._write(name, value) for name, value in self._waiting.items())
            if are_written and self._outdated:
                self._remove(lambda name: _is_under(name, self._outdated))
                self._outdated.clear()
            self._waiting.clear()
            self._next_flush = self._time_of_next(began)

    def _flush_or_pause_if_due(self, now: float) -> None:
        if self.is_shared or now >= self._next_flush:
            self.flush()
        if now >= self.deadline:
            raise Paused

    def keep(self, name: str, value: object, replaces: Iterable[str] = ()) -> None:
        """Store a finished piece soon, in place of its own parts and of the pieces in `replaces`."""
        with self._lock:
            stems = {f"{name}.", *replaces}
            self._waiting = {own: one for own, one in self._waiting.items() if not _is_under(own, stems)}
            self._waiting[name] = value
            self._outdated |= stems
            self._flush_or_pause_if_due(time.monotonic())

    def in_passing(self, name: str, state: Callable[[], object]) -> None:
        """Store the state of a piece that is under way, if that is due. It always is before a pause."""
        now = time.monotonic()
        next_save = self._next_save.setdefault(name, now + self._interval)
        if now >= min(next_save, self.deadline):
            self._write(name, state())
            self._next_save[name] = self._time_of_next(now)
        self._flush_or_pause_if_due(now)

    def flush_lasting(self) -> None:
        """Write only the lasting pieces, at the end of the work, when the rest is not worth writing."""
        lasting = {name: value for name, value in self._waiting.items() if name.startswith(LASTING)}
        if lasting:
            self._waiting = lasting
            self._outdated = {stem for stem in self._outdated if stem.startswith(LASTING)}
            self.flush()

    def tidy(self, *spared: str) -> None:
        """Remove all pieces whose names do not begin with one of `spared`, once a result is stored."""
        self._waiting = {name: value for name, value in self._waiting.items() if name.startswith(spared)}
        self._remove(lambda name: not name.startswith(spared))
        for path in self._partials:  # they were there before this job, so their writer is dead
            path.unlink(missing_ok=True)
        with suppress(OSError):  # something stays in it
            self.folder.rmdir()
