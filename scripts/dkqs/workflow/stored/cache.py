"""Fits and figures, kept under a hash of all that they depend on, so that an edit repeats only its own."""

import multiprocessing
import os
import sys
import threading
import zipfile
from collections.abc import Callable, Iterator, Mapping
from concurrent.futures import ProcessPoolExecutor
from pathlib import Path

from dkqs.files import PERMIT, whole_file
from dkqs.numerics.threads import serial_blas, thread_count
from dkqs.workflow.stored.folder import HASH, Results
from dkqs.workflow.stored.provenance import digest, library_versions, package_hash

Files = dict[str, bytes]  # by their names
Task = Callable[[], Files]
_waiting: list[Task] = []  # forked workers inherit these, so nothing has to be pickled


def key_of(*parts: object) -> str:
    """Hash these parts, together with the code and the versions of the libraries."""
    return digest("\0".join(map(str, [package_hash(), library_versions(), *parts])).encode())


def _do(index: int) -> Files:
    with serial_blas():
        return _waiting[index]()


def _end_with_parent() -> None:
    def wait() -> None:
        multiprocessing.parent_process().join()  # type: ignore[union-attr]
        os._exit(1)

    threading.Thread(target=wait, daemon=True).start()


def _done(tasks: list[Task]) -> Iterator[Files]:
    _waiting[:] = tasks
    workers = min(thread_count(), len(tasks))
    if workers < 2 or sys.platform != "linux":  # elsewhere a fork is not safe
        yield from map(_do, range(len(tasks)))
        return
    with ProcessPoolExecutor(workers, multiprocessing.get_context("fork"), _end_with_parent) as pool:
        yield from pool.map(_do, range(len(tasks)))


def _read(path: Path) -> Files | None:
    """Read a cached entry; None if it is missing or damaged, for it can be made again."""
    try:
        with zipfile.ZipFile(path) as archive:
            return {name: archive.read(name) for name in archive.namelist()}
    except (OSError, zipfile.BadZipFile):
        return None


def _write(path: Path, files: Files) -> None:
    with whole_file(path) as partial, zipfile.ZipFile(partial, "w") as archive:
        for name, content in files.items():
            archive.writestr(name, content)


def cached(results: Results, stage: str, tasks: Mapping[str, Task]) -> dict[str, Files]:
    """Return each task's files by its key. The stage keeps nothing else, so the cache does not grow."""
    paths = {key: results.cache / f"{stage}_{key}.zip" for key in tasks}
    found = {}
    for key, path in paths.items():
        files = _read(path)
        if files is not None:
            found[key] = files
    missing = [key for key in tasks if key not in found]
    print(f"{len(found)} are reused, and {len(missing)} are new")
    for key, files in zip(missing, _done([tasks[key] for key in missing]), strict=True):
        _write(paths[key], files)
        found[key] = files
    permit = PERMIT.get()
    if not permit or permit.exists():  # or else another run has taken the folder over
        for path in set(results.named("cache", rf"{stage}_{HASH}\.zip")) - set(paths.values()):
            path.unlink(missing_ok=True)
    return {key: found[key] for key in tasks}


def write_cached(results: Results, stage: str, tasks: Mapping[str, Task]) -> None:
    """Run or recall tasks, and write their files, which are named by their paths in the results folder."""
    for files in cached(results, stage, tasks).values():
        for name, content in files.items():
            with whole_file(results.root / name) as partial:
                partial.write_bytes(content)
