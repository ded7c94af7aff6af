"""The progress of a run: one bar on a terminal, and a few plain lines elsewhere."""

import math
import sys
import time
from typing import NamedTuple

from rich.console import Console, RenderableType
from rich.live import Live
from rich.progress_bar import ProgressBar
from rich.table import Table

from dkqs.workflow.plan import Expected, duration

DOING = {
    "write_gamma": "solving",
    "solve_points": "solving",
    "locate_threshold": "solving",
    "evolve_point": "solving",
    "answer_question": "solving",
    "share_work": "solving",
    "aggregate": "gathering",
    "fit_studies": "fitting",
    "plot_study": "drawing",
    "plot_paper": "drawing",
    "write_report": "reporting",
}
SMALL_JOB_SECONDS = 2.0  # Python's start, which is most of a job that the plan says nothing of
SECONDS_BETWEEN_LINES = 30.0
# The estimates are corrected by the jobs that have ended, as if this much work had gone just as planned.
TRUSTED_SECONDS = 20.0
NEARLY = 0.9  # of a job that is overdue


class Started(NamedTuple):
    """A job that is running. Times are in seconds."""

    rule: str
    expected: Expected
    at: float


class Display:
    """A run's progress. `expected` has each job by its name or rule, and work is in seconds of one core."""

    def __init__(self, expected: dict[str, Expected], cores: int) -> None:
        self.waiting = dict(expected)
        self.cores = cores
        self.running: dict[int, Started] = {}
        self.total = self.done = self.taken = 0.0
        self.jobs = self.ended = 0
        self.doing = "starting"
        self.said_at = 0.0
        self.live: Live | None = None

    def begin(self, counts: dict[str, int]) -> None:
        """Start the display, given the number of jobs of each rule."""
        self.jobs = counts["total"]
        for rule in DOING.keys() - counts.keys():
            self.waiting.pop(rule, None)
        small_jobs = self.jobs - len(self.waiting)
        self.waiting = {
            name: Expected(SMALL_JOB_SECONDS + one.seconds, one.cores) for name, one in self.waiting.items()
        }
        self.total = SMALL_JOB_SECONDS * small_jobs + sum(map(math.prod, self.waiting.values()))
        if sys.stderr.isatty():
            self.live = Live(
                console=Console(stderr=True), get_renderable=self._bar, transient=True, redirect_stdout=False
            )
            self.live.start()

    def _state(self) -> tuple[float, str]:
        """The share that is done, and the words beside it."""
        pace = (self.taken + TRUSTED_SECONDS) / (self.done + TRUSTED_SECONDS)
        now = time.monotonic()
        running = list(self.running.values())
        left = self.total - self.done
        longest = max((job.seconds for job in list(self.waiting.values())), default=0.0)
        for _, (seconds, cores), at in running:
            under_way = min((now - at) / pace, NEARLY * seconds)
            left -= cores * under_way
            longest = max(longest, seconds - under_way)
        left = max(0.0, left)
        seconds = pace * max(left / self.cores, longest)
        return 1 - left / self.total, f"{self.ended} of {self.jobs} jobs, about {duration(seconds)} left"

    def _bar(self) -> RenderableType:
        share, words = self._state()
        row = Table.grid(padding=(0, 1))
        row.add_row(f"{self.doing:9}", ProgressBar(1, share, width=24), f"{share:4.0%}", words)
        return row

    def _tell(self) -> None:
        if not self.live:
            self.said_at = time.monotonic()
            _, words = self._state()
            print(f"dkqs: {self.doing}: {words}", file=sys.stderr, flush=True)

    def started(self, number: int, rule: str, name: str | None) -> None:
        """Note that Snakemake has started the job of this number. Only planned work has a `name`."""
        expected = self.waiting.pop(name or rule, Expected(SMALL_JOB_SECONDS, 1))
        self.running[number] = Started(rule, expected, time.monotonic())
        if DOING.get(rule, self.doing) != self.doing:
            self.doing = DOING[rule]
            self._tell()

    def finished(self, number: int) -> None:
        self.ended += 1
        if job := self.running.pop(number, None):
            self.done += math.prod(job.expected)
            self.taken += (time.monotonic() - job.at) * job.expected.cores
        if time.monotonic() - self.said_at > SECONDS_BETWEEN_LINES and self.ended < self.jobs:
            self._tell()

    def close(self) -> None:
        if self.live:
            self.live.stop()
