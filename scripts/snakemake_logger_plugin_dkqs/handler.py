"""`snakemake --logger dkqs`, which `dkqs run` uses: the plan, one display of progress, and any errors.

Snakemake imports every plugin whenever it starts, so this imports little.
"""

import logging
import re
import sys
from collections import deque
from pathlib import Path
from typing import Any

from snakemake_interface_logger_plugins.base import LogHandlerBase
from snakemake_interface_logger_plugins.common import LogEvent

LINES_OF_FAILED_LOG = 8
# Ctrl-C reaches Snakemake and its local jobs at once, and any of them may be the first to say so.
INTERRUPTION = re.compile(r"Terminating processes on user request|exit status 130\b|Signals\.SIGINT")
# What Snakemake adds to a scheduler's message, and which helps no one.
PADDING = re.compile(
    r"For further error details see.*|Detailed failure reason unavailable.*|sbatch call:.*", re.S
)


def _end_of_log(path: Path) -> list[str]:
    if not path.is_file() or not path.stat().st_size:
        return []
    with path.open(errors="replace") as file:
        return [
            f"Its log, {path}, ends:",
            *(f"  {line.rstrip()}" for line in deque(file, LINES_OF_FAILED_LOG)),
        ]


def _failure(record: Any) -> str:
    """Describe a failed job by the scheduler's id, message and log, which is all if it never started."""
    scheduler_id = (getattr(record, "aux", None) or {}).get("external_jobid")
    job = f"the job {scheduler_id}" if scheduler_id else "a job"
    lines = [f"dkqs: {job} of the rule {record.rule_name} failed."]
    if message := PADDING.sub("", getattr(record, "rule_msg", None) or "").strip():
        lines.append(message)
    for path in filter(None, record.log):
        lines += _end_of_log(Path(path))
    return "\n".join(lines)


class LogHandler(LogHandlerBase):
    writes_to_stream = has_filter = True
    writes_to_file = has_formatter = needs_rulegraph = False

    def __post_init__(self) -> None:
        self.display: Any = None
        self.is_interrupted = False
        self.outlook = "and the same command goes on"
        self.failures: set[str] = set()  # a scheduler that refuses one job refuses all in the same words
        # If no plan follows, as with --unlock, Snakemake's own words are all there is to say.
        self.before_plan: list[str] = []

    def _say(self, text: str) -> None:
        print(text, file=sys.stderr, flush=True)

    def emit(self, record: Any) -> None:
        event = getattr(record, "event", None)
        if self.is_interrupted and (event is not None or "did not complete" in str(record.msg)):
            return  # the jobs' failures are no news
        if hasattr(record, "is_interruption") or INTERRUPTION.search(str(record.msg)):
            if not self.is_interrupted:
                self._say(f"dkqs: interrupted; the work so far is stored, {self.outlook}")
            self.is_interrupted = True
        elif hasattr(record, "expected"):
            from dkqs.workflow.display import Display

            self.before_plan.clear()
            if record.is_forced:
                self.outlook = "but a forced run repeats the finished solves when it is given again"
            self._say(record.getMessage())
            self.display = Display(record.expected, record.cores)
        elif event in (LogEvent.JOB_ERROR, LogEvent.GROUP_ERROR) and hasattr(record, "rule_name"):
            if (failure := _failure(record)) not in self.failures:
                self._say(failure)
            self.failures.add(failure)
        elif record.levelno >= logging.WARNING or str(record.msg).startswith("Nothing to be done"):
            self._say(self.format(record))
        elif self.display is None:
            if event is None:
                self.before_plan.append(self.format(record))
        elif event == LogEvent.RUN_INFO:
            self.display.begin(record.stats)
        elif event == LogEvent.JOB_INFO:
            self.display.started(record.jobid, record.rule_name, dict(record.wildcards).get("job"))
        elif event == LogEvent.JOB_FINISHED:
            self.display.finished(record.job_id)

    def close(self) -> None:
        if self.display:
            self.display.close()
        while self.before_plan:
            self._say(self.before_plan.pop(0))
        super().close()
