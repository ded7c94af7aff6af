"""The functions that a computation calls. Outside `kept_in` they store nothing, and only do the work."""

import hashlib
import json
import time
from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import contextmanager, suppress
from contextvars import ContextVar
from numbers import Real
from pathlib import Path
from typing import Any, TypeVar

from dkqs.checkpoints.folder import LASTING, Checkpoints, LaneDone, Paused
from dkqs.numerics.threads import map_parts, stop_if_abandoned

Item = TypeVar("Item")
Value = TypeVar("Value")
Work = Callable[[int, str], Value]  # of the part's number, and a name under which it may store its progress
SHORTEST_WAIT, LONGEST_WAIT = 0.01, 2.0  # seconds between two looks at the parts of other jobs
PATIENCE = 600.0  # seconds, after which a job that can only wait gives its node back

_current: ContextVar[Checkpoints | None] = ContextVar("checkpoints", default=None)
_ending: ContextVar[str] = ContextVar("ending", default="")


@contextmanager
def kept_in(checkpoints: Checkpoints | None) -> Iterator[None]:
    """Store and recall the pieces of any computation in these checkpoints, while this lasts."""
    token = _current.set(checkpoints)
    try:
        yield
    finally:
        _current.reset(token)
    if checkpoints:
        checkpoints.flush_lasting()


@contextmanager
def for_one_call(parent: str | Path | None, name: str | None) -> Iterator[None]:
    """Keep checkpoints in a folder of the user's, if one is given. They go when the call has its result."""
    if parent is None or name is None:
        yield
        return
    try:
        Path(parent).mkdir(parents=True, exist_ok=True)
    except (OSError, TypeError) as error:
        raise ValueError(f"checkpoints must be a folder that can be written: {error}") from None
    checkpoints = Checkpoints(Path(parent, name))
    with kept_in(checkpoints):
        yield
    checkpoints.tidy(LASTING)


@contextmanager
def apart(label: str) -> Iterator[None]:
    """Add a plain word to the names of pieces, to keep apart computations that name theirs alike."""
    token = _ending.set(f"{_ending.get()}_{label}")
    try:
        yield
    finally:
        _ending.reset(token)


def _own(name: str) -> str:
    """Add the present label to the first word of a piece's name. Its parts add more after a point."""
    word, point, rest = name.partition(".")
    ending = _ending.get()
    return name if word.endswith(ending) else f"{word}{ending}{point}{rest}"


def _canonical(value: Any) -> Any:
    """Reduce a value to text, numbers and lists. A process or a space is reduced to its `key`."""
    if value is None or isinstance(value, str):
        return value
    if isinstance(value, bytes):
        return value.hex()
    if isinstance(value, Real):
        return float(value)
    if isinstance(value, tuple | list):
        return list(map(_canonical, value))
    return _canonical(value.key)


def name_of(*definition: object) -> str:
    """Hash the content of these values, which does not depend on the names of their classes or fields."""
    return hashlib.sha256(json.dumps(_canonical(definition)).encode()).hexdigest()[:16]


def are_kept() -> bool:
    """Whether pieces are stored at present."""
    return _current.get() is not None


def recall(name: str) -> Any:
    """Return what was stored under this name, or None."""
    checkpoints = _current.get()
    if checkpoints is None:
        return None
    return checkpoints.recall(_own(name))


def stored_names() -> set[str]:
    """Return the names of the pieces that are on disk."""
    checkpoints = _current.get()
    if checkpoints is None:
        return set()
    ending = _ending.get()
    return {name.removesuffix(ending) for name in checkpoints.names() if name.endswith(ending)}


def keep(name: str, value: object) -> None:
    """Store a value soon. Until then no other thread may change it."""
    if checkpoints := _current.get():
        checkpoints.keep(_own(name), value)


def in_passing(name: str, state: Callable[[], object]) -> None:
    """Store the state of long work now and then. Call this every few seconds."""
    stop_if_abandoned()
    if checkpoints := _current.get():
        checkpoints.in_passing(_own(name), state)


def _own_part(checkpoints: Checkpoints, name: str, work: Work[Value], index: int) -> Value:
    own = f"{name}.{index}"
    value = checkpoints.recall(own)
    if value is None:
        value = work(index, f"{own}.progress")
        checkpoints.keep(own, value)
    return value


def _shared_part(checkpoints: Checkpoints, name: str, work: Work[Value], index: int) -> Value | None:
    """Recall or compute a part. None while another job has it, or once another has joined all the parts."""
    own = f"{name}.{index}"
    value = checkpoints.recall(own)
    if value is not None:
        return value
    with checkpoints.claim(own) as is_ours:
        if is_ours and not checkpoints.has(name):
            return _own_part(checkpoints, name, work, index)
    return None


def _with_other_jobs(checkpoints: Checkpoints, name: str, work: Work[Value], count: int) -> list[Value]:
    """Take each part that is free, and wait for the rest."""
    values: dict[int, Value] = {}
    idle_since = time.monotonic()
    while (whole := checkpoints.recall(name)) is None:
        for index in sorted(set(range(count)) - values.keys()):
            value = _shared_part(checkpoints, name, work, index)
            if value is not None:
                values[index] = value
                idle_since = time.monotonic()
        if len(values) == count:
            return [values[index] for index in range(count)]
        now = time.monotonic()
        if now > min(idle_since + PATIENCE, checkpoints.deadline):
            raise Paused
        time.sleep(min(SHORTEST_WAIT + (now - idle_since) / 4, LONGEST_WAIT))
    return whole


def in_parts(
    name: str, work: Work[Value], count: int, threaded: bool = True, replaces: Iterable[str] = ()
) -> list[Value]:
    """The values of independent parts, which are plain data and not None. Threads or jobs share them.

    Args:
        replaces: The names of pieces that are of no use once this one is stored.
    """
    checkpoints = _current.get()
    if checkpoints is None:
        return map_parts(lambda index: work(index, ""), range(count), threaded)
    name = _own(name)
    replaces = list(map(_own, replaces))
    whole = checkpoints.recall(name)
    if whole is not None:
        return whole
    if checkpoints.lane:
        for index in range(count)[checkpoints.lane]:
            _own_part(checkpoints, name, work, index)
        raise LaneDone
    if checkpoints.is_shared:
        whole = _with_other_jobs(checkpoints, name, work, count)
    else:
        whole = map_parts(lambda index: _own_part(checkpoints, name, work, index), range(count), threaded)
    if not checkpoints.has(name):
        checkpoints.keep(name, whole, replaces)
    return whole


def in_turn(work: Callable[[Item], Value], items: Sequence[Item]) -> list[Value]:
    """Do independent computations one after another. A job with a lane does its parts of every one."""
    values = []
    for item in items:
        with suppress(LaneDone):
            values.append(work(item))
    if len(values) < len(items):
        raise LaneDone
    return values


def remembered(name: str, work: Callable[[str], Value]) -> Value:
    """Compute or recall a piece that has one part."""
    (value,) = in_parts(name, lambda index, progress: work(progress), 1, threaded=False)
    return value
