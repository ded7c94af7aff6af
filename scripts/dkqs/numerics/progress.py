"""Progress of a long call: a passing line on a terminal, and lines on the logger `dkqs` at level INFO."""

import logging
import sys
import threading
import time
from collections.abc import Iterator
from contextlib import contextmanager

COMPILING = "dkqs.compiling"  # the logger that tells of a first use, which the command shows
SECONDS_BETWEEN = 5.0  # of the logger's lines
SECONDS_UNSEEN = 1.5  # a shorter call shows nothing
_last = time.monotonic()
_latest: tuple[str, tuple] = ("", ())
_terminal = threading.Lock()  # held by the outermost call


def report(message: str, *values: object) -> None:
    """Say how far the work is. It is cheap, since the message is formatted only if it is shown."""
    global _last, _latest
    _latest = message, values
    if (now := time.monotonic()) - _last >= SECONDS_BETWEEN:
        _last = now
        logging.getLogger("dkqs").info(message, *values)


def _show(title: str, has_ended: threading.Event) -> None:
    start = time.monotonic()
    if has_ended.wait(SECONDS_UNSEEN):
        return
    from rich.console import Console
    from rich.text import Text

    with Console(stderr=True).status("") as status:
        while True:
            message, values = _latest
            status.update(
                Text(
                    f"{title}, {time.monotonic() - start:.0f} s"
                    + (f": {message % values}" if message else "")
                )
            )
            if has_ended.wait(0.2):
                return


@contextmanager
def shown(title: str) -> Iterator[None]:
    """Show the latest report while this lasts, if the user is at a terminal."""
    global _latest
    if not (sys.stderr and sys.stderr.isatty() and _terminal.acquire(blocking=False)):
        yield
        return
    _latest = ("", ())
    has_ended = threading.Event()
    showing = threading.Thread(target=_show, args=(title, has_ended), daemon=True)
    showing.start()
    try:
        yield
    finally:
        has_ended.set()
        showing.join()
        _terminal.release()
