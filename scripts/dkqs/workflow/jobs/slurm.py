"""The limits of Slurm's partitions. By default it accepts a job that no node can run, and lets it wait."""

import math
import re
import subprocess
import sys
import threading
import time
from functools import cache
from typing import NamedTuple

# The reasons for waiting that lie in the job's own request, so that no other job's end removes them.
NEVER = re.compile(
    r"Partition(Config|NodeLimit|TimeLimit)|BadConstraints|Invalid(Account|QOS)|.*Max.*PerJob.*"
)
FIRST_LOOK, LONGEST_PAUSE = 3.0, 120.0  # seconds
ANSWER_SECONDS = 30


class Limits(NamedTuple):
    """The most that one job may ask for."""

    cores: float = math.inf  # of the largest node
    minutes: float = math.inf


def _rows(*command: str) -> list[list[str]]:
    """Run a command of Slurm, and split its lines. If it does not answer, the submission will say why."""
    try:
        answer = subprocess.run(command, capture_output=True, text=True, check=True, timeout=ANSWER_SECONDS)
    except (OSError, subprocess.SubprocessError):
        return []
    return [line.split("|") for line in answer.stdout.splitlines() if "|" in line]


def _minutes(text: str) -> float:
    match = re.fullmatch(r"(?:(\d+)-)?(?:(\d+):)?(\d+):\d+", text)
    if not match:
        return math.inf
    days, hours, minutes = (int(part or 0) for part in match.groups())
    return max(1, 1440 * days + 60 * hours + minutes)


@cache
def limits(partitions: str) -> Limits:
    """Return the limits of these partitions, parted by commas, or of the default one if that is empty."""
    cores = []
    minutes = []
    for name, own_cores, time_limit in _rows("sinfo", "--noheader", "--exact", "--format=%P|%c|%l"):
        is_named = name.rstrip("*") in partitions.split(",")
        is_default = name.endswith("*")
        if is_named or (is_default and not partitions):
            cores.append(int(own_cores.rstrip("+")))
            minutes.append(_minutes(time_limit))
    if not cores:
        return Limits()
    return Limits(max(cores), max(minutes))


def has_accounting() -> bool:
    """Whether `sacct` answers. It is installed even where Slurm keeps no accounts."""
    command = ["sacct", "--noheader", "--allocations", "--clusters=all", "--name=dkqs"]
    try:
        return subprocess.run(command, capture_output=True, timeout=ANSWER_SECONDS).returncode == 0
    except (OSError, subprocess.SubprocessError):
        return False


def _cancel_hopeless(prefix: str) -> None:
    waiting = _rows("squeue", "--noheader", "--states=PENDING", "--me", "--format=%i|%r|%C|%m|%l|%P|%j")
    for job, reason, cores, memory, limit, partition, name, *_ in waiting:
        if name.startswith(prefix) and NEVER.fullmatch(reason):
            print(
                f"dkqs: Slurm can never start the job {job} ({reason}), so it is cancelled. "
                f"It asks for {cores} cores, {memory} and the time {limit} in the partition {partition}; "
                "ask for less with --max-threads, --set-resources or job_minutes, "
                "or choose another partition",
                file=sys.stderr,
                flush=True,
            )
            _rows("scancel", job)


def watch_queue(prefix: str) -> None:
    """Start a thread that cancels this run's jobs that would wait for ever. Their names have this prefix."""

    def watch() -> None:
        pause = FIRST_LOOK
        while True:
            time.sleep(pause)
            _cancel_hopeless(prefix)
            pause = min(1.2 * pause, LONGEST_PAUSE)

    threading.Thread(target=watch, daemon=True).start()
