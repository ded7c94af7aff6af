"""SIGTERM, which a scheduler or `kill` sends, stops a run as Ctrl-C does."""

import signal
import threading
from collections.abc import Callable
from contextlib import suppress

import psutil


def stop_on_sigterm(announce: Callable[[], None]) -> None:
    """End the run's local jobs too, since this signal reaches only one process, and Ctrl-C all of them."""

    def stop(*_: object) -> None:
        signal.signal(signal.SIGTERM, signal.SIG_IGN)  # lest a second one cut the cancelling short
        announce()
        for job in psutil.Process().children(recursive=True):
            with suppress(psutil.NoSuchProcess):
                job.terminate()
        raise KeyboardInterrupt

    if threading.current_thread() is threading.main_thread():
        signal.signal(signal.SIGTERM, stop)
