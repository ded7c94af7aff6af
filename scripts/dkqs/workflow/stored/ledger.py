"""Which tables and figures of a results folder dkqs wrote. Only those are ever removed or overwritten.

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
from dkqs.workflow.stored.provenance import digest


class Ledger:
    """In a folder that has none yet, it starts with the files of any earlier release."""

    def __init__(self, results: Results) -> None:
        self.results = results
        self.path = results.plan / "written.jsonl"
        self.digests: dict[Path, set[str]] = defaultdict(set)
        if not self.path.exists():
            for path in files_of_earlier_releases(results):
                self.digests[path].add(digest(path.read_bytes()))
            return
        for line in self.path.read_bytes().splitlines():
            with suppress(ValueError, TypeError):  # a line that a kill has torn
                name, content = json.loads(line)
                if not Path(name).is_absolute() and ".." not in Path(name).parts:
                    self.digests[results.root / name].add(content)

    def _line(self, path: Path, content: str) -> str:
        return "\n" + json.dumps([path.relative_to(self.results.root).as_posix(), content])

    def begin(self) -> None:
        """Write it down, if the folder is new or of an earlier release."""
        if not self.path.exists():
            lines = [self._line(path, content) for path, own in self.digests.items() for content in own]
            with whole_file(self.path) as partial:
                partial.write_text("".join(lines))

    def _record(self, path: Path, content: str) -> None:
        self.digests[path].add(content)
        with self.path.open("a") as file:
            file.write(self._line(path, content))

    def is_ours(self, path: Path) -> bool:
        return path.is_file() and digest(path.read_bytes()) in self.digests.get(path, ())

    @property
    def files(self) -> list[Path]:
        """That are as dkqs wrote them."""
        return sorted(filter(self.is_ours, self.digests))

    def save_foreign(self, paths: Iterable[Path]) -> list[str]:
        """Copy those that are the user's, so that ours can take their place. Returns a sentence on each."""
        notices = []
        for path in dict.fromkeys(paths):
            if path.is_file() and not self.is_ours(path):
                names = (f"{path.stem}.yours{number or ''}{path.suffix}" for number in count())
                copy = next(one for one in map(path.with_name, names) if not os.path.lexists(one))
                shutil.copy2(path, copy)
                self._record(path, digest(copy.read_bytes()))
                notices.append(
                    f"{os.path.relpath(path)} is not as dkqs wrote it, so it is saved as {copy.name}"
                )
        return notices

    def admit(self, partial: Path, path: Path) -> None:
        """Just before a stage's file takes its place."""
        if path.parent != self.results.cache:
            for notice in self.save_foreign([path]):
                print(notice)
            self._record(path, digest(partial.read_bytes()))

    def clear(self) -> None:
        """Remove all that it lists, unless the user has changed it."""
        for path in self.files:
            remove(path, self.results)
        self.digests.clear()
        self.path.write_text("")

    def has_lost_figure_of_fit(self) -> bool:
        return any(
            "fits" in path.relative_to(self.results.root).parts and not path.exists() for path in self.digests
        )

    def date_back(self) -> None:
        """Snakemake refuses an output that is older than its input, as any is beside a file from the future.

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
