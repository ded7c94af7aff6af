"""Long work as several jobs. Each *share* joins it through its checkpoints, until its time is up.

Shares run side by side in lanes, and one after another within a lane. They need not overlap, and none has a
fixed part. The work's own job comes last: it does whatever is left, and stores the result.
"""

import math
import re
import time
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import dataclass, replace

from dkqs.checkpoints import Paused
from dkqs.workflow.jobs.search import Search
from dkqs.workflow.jobs.solve import Job, join_job
from dkqs.workflow.stored.folder import Results

SHARE_NAME = r"(?P<work>.+)_share(?P<index>\d+)_(?P<seconds>\d+)s"
MARGIN = 1.3  # on the time of the work, so that little is left for its own job
WORKING = 0.9  # of a share's time; the rest is for its start and for its last checkpoint
MOST_SHARES = 2000  # of a run; Snakemake takes 10 s to plan that many
LONGEST_LANE = 64  # Snakemake follows a lane by recursion


@dataclass(frozen=True)
class Share:
    """One of the jobs that join a work. Its name says all that a node needs to run it."""

    work: Job | Search
    index: int
    seconds: int  # that it asks for

    threads = 1

    @property
    def name(self) -> str:
        return f"{self.work.name}_share{self.index}_{self.seconds}s"

    @property
    def earlier(self) -> list["Share"]:
        """The share before it in its lane, if there is one."""
        index = self.index - self.work.most_jobs
        if index < 0:
            return []
        return [replace(self, index=index)]

    def megabytes(self, attempt: int) -> int:
        return self.work.megabytes(attempt)

    def minutes(self, threads: int, attempt: int) -> int:
        return math.ceil(self.seconds / 60)

    def run(self, results: Results) -> None:
        deadline = time.monotonic() + WORKING * self.seconds
        with suppress(Paused):
            if isinstance(self.work, Search):
                self.work.join(results, deadline)
            else:
                join_job(results, self.work, deadline)


def load_work(results: Results, name: str) -> Job | Search | Share:
    """Load a job, a search or a share by its name, from its file in `results/plan`."""
    if match := re.fullmatch(SHARE_NAME, name):
        work = load_work(results, match["work"])
        assert not isinstance(work, Share)
        return Share(work, int(match["index"]), int(match["seconds"]))
    if name.startswith("search_"):
        return Search.load(results, name)
    return Job.load(results, name)


def shares_of(all_work: Sequence[Job | Search], job_minutes: float) -> dict[str, list[Share]]:
    """Plan shares for each work that would take over `job_minutes` on one core, by the work's name."""
    long_work = [work for work in all_work if work.most_jobs and work.seconds > 60 * job_minutes]
    most = max(1, MOST_SHARES // max(1, len(long_work)))
    usual_seconds = math.ceil(60 * job_minutes)
    shares = {}
    for work in long_work:
        needed = MARGIN * work.seconds / WORKING
        count = min(math.ceil(needed / usual_seconds), most, LONGEST_LANE * work.most_jobs)
        seconds = max(usual_seconds, math.ceil(needed / count))  # longer, where there may be no more shares
        shares[work.name] = [Share(work, index, seconds) for index in range(count)]
    return shares
