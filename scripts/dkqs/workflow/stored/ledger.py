"""The record of the tables and figures that dkqs wrote. Only those are ever removed or overwritten.

Files with a hash in their name need no record, since no one else would choose such a name. But anyone may
call a figure `study_old.pdf`, or edit one of ours. So the ledger has the name and the hash of each such file,
from just before it takes its place.
"""

import json
import os
import shutil
from collections import defaultdict
from collections.abc import Iterable
from contextlib import suppress
from itertools import count
from pathlib import Path

from dkqs.files import whole_file
from dkqs.workflow.stored.earlier_releases import files_of_earlier_releases
from dkqs.workflow.stored.folder import Results, remove
from dkqs.workflow.stored.provenance import digest_of_file


def _save_copy(path: Path) -> str:
    """Copy a user's file to a free name, and return the sentence that tells them."""
    names = (f"{path.stem}.yours{number or ''}{path.suffix}" for number in count())
    copy = next(one for one in map(path.with_name, names) if not os.path.lexists(one))
    shutil.copy2(path, copy)
    return f"{os.path.relpath(path)} was not as dkqs wrote it, so it is saved as {copy.name}"


def _read(record: Path) -> dict[str, set[str]]:
    """The hashes that each name has had."""
    digests = defaultdict(set)
    with suppress(FileNotFoundError):
        for line in record.read_bytes().splitlines():
            with suppress(ValueError, TypeError):  # a line that a kill has torn
                name, content = json.loads(line)
                digests[name].add(content)
    return digests


def _line(name: str, content: str) -> str:
    return "\n" + json.dumps([name, content])


def _append(path: Path, text: str) -> None:
    with path.open("a", encoding="utf-8") as file:
        file.write(text)


def exported_files(results: Results, folder: Path) -> list[Path]:
    """List the files in a folder that any export has written."""
    names = _read(results.exported)
    paths = sorted(folder.glob("*"))
    return [path for path in paths if os.path.relpath(path, results.root) in names]


def export_file(results: Results, path: Path, chunks: Iterable[bytes]) -> str:
    """Write a file that no run removes, in any folder. Returns a sentence if the user's had to be saved."""
    record = results.exported
    name = os.path.relpath(path, results.root)
    notice = ""
    with whole_file(path) as partial:
        with partial.open("wb") as file:
            file.writelines(chunks)
        content = digest_of_file(partial)
        if path.is_file() and digest_of_file(path) not in {content, *_read(record)[name]}:
            notice = _save_copy(path)
        with suppress(
            OSError
        ):  # the results may be someone else's, and then the next export only saves a copy
            _append(record, _line(name, content))
    return notice


class Ledger:
    """The names and hashes of our files. A new one starts with the files of any earlier release."""

    def __init__(self, results: Results) -> None:
        self.results = results
        self.path = self.path_in(results)
        self.notices = results.plan / "notices.log"  # for the user, from jobs that have no terminal
        self.digests: dict[Path, set[str]] = defaultdict(set)
        if not self.path.exists():
            for path in files_of_earlier_releases(results):
                self.digests[path].add(digest_of_file(path))
        for name, contents in _read(self.path).items():
            if not Path(name).is_absolute() and ".." not in Path(name).parts:
                self.digests[results.root / name] = contents

    @staticmethod
    def path_in(results: Results) -> Path:
        """Return the path of a folder's ledger."""
        return results.plan / "written.jsonl"

    def _line(self, path: Path, content: str) -> str:
        return _line(path.relative_to(self.results.root).as_posix(), content)

    def begin(self) -> None:
        """Write the ledger, if the folder is new or of an earlier release."""
        if not self.path.exists():
            lines = [self._line(path, content) for path, own in self.digests.items() for content in own]
            self.path.parent.mkdir(parents=True, exist_ok=True)
            _append(self.path, "".join(lines))

    def is_ours(self, path: Path) -> bool:
        """Whether the file is there, and as dkqs wrote it."""
        return path.is_file() and digest_of_file(path) in self.digests.get(path, ())

    @property
    def files(self) -> list[Path]:
        """The listed files that are still as dkqs wrote them."""
        return sorted(filter(self.is_ours, self.digests))

    def save_if_foreign(self, path: Path) -> str:
        """Copy a file of the user's before it is removed or replaced, and return a sentence if so."""
        if path.is_file() and not self.is_ours(path):
            return _save_copy(path)
        return ""

    def admit(self, partial: Path, path: Path) -> None:
        """Record a stage's file just before it takes its place, and save any of the user's that is there."""
        if path.parent == self.results.cache:
            return
        if notice := self.save_if_foreign(path):
            _append(self.notices, f"{notice}\n")
        content = digest_of_file(partial)
        self.digests[path].add(content)
        _append(self.path, self._line(path, content))

    def take_notices(self) -> list[str]:
        """Return the notices that the user has not yet seen, and forget them."""
        if not self.notices.exists():
            return []
        notices = self.notices.read_text(encoding="utf-8").splitlines()
        self.notices.unlink()
        return notices

    def clear(self) -> None:
        """Remove all that it lists, unless the user has changed it."""
        for path in self.files:
            remove(path, self.results)
        self.digests.clear()
        self.path.write_text("")

    def lost(self) -> list[str]:
        """Name the listed files that are gone, by their paths in the results folder."""
        return [path.relative_to(self.results.root).as_posix() for path in self.digests if not path.exists()]

    def date_back(self) -> None:
        """Set dates in the future to now, for Snakemake refuses an output that is older than its input.

        All of these belong to one run, so they may as well have one date.
        """
        paths = [path for path in (*self.results.stamps(), *self.digests) if path.exists()]
        self.path.touch()
        now = self.path.stat().st_mtime_ns  # by the file server's clock
        for path in paths:
            if path.stat().st_mtime_ns > now:
                try:
                    os.utime(path, ns=(now, now))
                except PermissionError:  # only its owner may choose the date
                    path.touch()
