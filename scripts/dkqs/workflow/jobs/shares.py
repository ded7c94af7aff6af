"""Long work as several jobs, called *shares*, which leave their parts in its checkpoints.

Shares run side by side in lanes, and one after another within a lane. Where the work has fixed parts, as the
replicas of a given length are, each lane has its own. Else a share claims the parts that are free. The work's
own job comes last: it does whatever is left, and stores the result.
"""

import math
import re
import time
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import dataclass, replace

from dkqs.checkpoints import Paused
from dkqs.workflow.jobs.question import Question
from dkqs.workflow.jobs.runs import Runs
from dkqs.workflow.jobs.search import Search
from dkqs.workflow.jobs.solve import Job
from dkqs.workflow.stored.folder import Results

SHARE_NAME = r"(?P<work>.+)_share(?P<index>\d+)_(?P<seconds>\d+)s"
MARGIN = 1.3  # on the time of the work, so that little is left for its own job
WORKING = 0.9  # of a share's time; the rest is for its start and for its last checkpoint
MOST_SHARES = 2000  # of a run; Snakemake takes 10 s to plan that many
LONGEST_LANE = 64  # Snakemake follows a lane by recursion

Work = Job | Runs | Search | Question


def _needed_seconds(work: Work) -> float:
    return MARGIN * work.seconds / WORKING


def lanes_of(work: Work, seconds: float) -> int:
    """Count the lanes of shares of this length. Fixed parts must divide evenly among them."""
    if not work.has_fixed_parts:
        return work.most_jobs
    needed = _needed_seconds(work) / seconds
    return min(
        n
        for n in range(1, work.most_jobs + 1)
        if work.most_jobs % n == 0 and n >= min(needed, work.most_jobs)
    )


@dataclass(frozen=True)
class Share:
    """One of the jobs that join a work. Its name says all that a node needs to run it."""

    work: Work
    index: int
    seconds: int  # that it asks for

    folder = "plan"
    threads = 1

    @property
    def name(self) -> str:
        return f"{self.work.name}_share{self.index}_{self.seconds}s"

    @property
    def lanes(self) -> int:
        return lanes_of(self.work, self.seconds)

    @property
    def earlier(self) -> list["Share"]:
        """The share before it in its lane, if there is one."""
        index = self.index - self.lanes
        if index < 0:
            return []
        return [replace(self, index=index)]

    def megabytes(self, attempt: int) -> int:
        return self.work.megabytes(attempt)

    def minutes(self, threads: int, attempt: int) -> int:
        return math.ceil(self.seconds / 60)

    def run(self, results: Results) -> None:
        deadline = time.monotonic() + WORKING * self.seconds
        lane = slice(self.index % self.lanes, None, self.lanes) if self.work.has_fixed_parts else None
        assert not isinstance(self.work, Question)
        with suppress(Paused):
            self.work.join(results, deadline, lane)


def load_work(results: Results, name: str) -> Work | Share:
    """Load any work, or a share, by its name, from its file in `results/plan`."""
    if match := re.fullmatch(SHARE_NAME, name):
        work = load_work(results, match["work"])
        assert not isinstance(work, Share)
        return Share(work, int(match["index"]), int(match["seconds"]))
    if name.startswith("search_"):
        return Search.load(results, name)
    if name.startswith("answer_"):
        return Question.load(results, name)
    if name.startswith("runs_"):
        return Runs.load(results, name)
    return Job.load(results, name)


def shares_of(all_work: Sequence[Work], job_minutes: float) -> dict[str, list[Share]]:
    """Plan shares for each work that would take over `job_minutes` on one core, by the work's name."""
    long_work = [work for work in all_work if work.most_jobs and work.seconds > 60 * job_minutes]
    most = max(1, MOST_SHARES // max(1, len(long_work)))
    usual_seconds = math.ceil(60 * job_minutes)
    shares = {}
    for work in long_work:
        needed = _needed_seconds(work)
        count = min(math.ceil(needed / usual_seconds), most, LONGEST_LANE * work.most_jobs)
        seconds = max(usual_seconds, math.ceil(needed / count))  # longer, where there may be no more shares
        if work.has_fixed_parts:  # then every lane is as long as the others
            count += -count % lanes_of(work, seconds)
        shares[work.name] = [Share(work, index, seconds) for index in range(count)]
    return shares
