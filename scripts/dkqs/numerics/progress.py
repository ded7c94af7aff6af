"""Occasional lines from a long solve, on the logger `dkqs` at level INFO."""

import logging
import time

SECONDS_BETWEEN = 5.0
_last = time.monotonic()


def report(message: str, *values: object) -> None:
    global _last
    if (now := time.monotonic()) - _last >= SECONDS_BETWEEN:
        _last = now
        logging.getLogger("dkqs").info(message, *values)
