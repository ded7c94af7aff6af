"""The command line that the workflow's scripts share."""

import argparse
import gc
import json
import logging
import signal
import sys
from collections.abc import Callable
from pathlib import Path
from typing import NamedTuple

from dkqs.errors import OUT_OF_MEMORY, ConvergenceError
from dkqs.files import PERMIT, REGISTRAR
from dkqs.workflow.config import Config, parse_config
from dkqs.workflow.plan import run_name
from dkqs.workflow.stored.data_files import use_copied_data_files
from dkqs.workflow.stored.folder import HASH, RUN_NAME, Results
from dkqs.workflow.stored.ledger import Ledger

INTERRUPTED = 130  # as a shell reports it


class Run(NamedTuple):
    """A config in a results folder. The tables and figures there are its own while its `stamp` exists."""

    config: Config
    results: Results
    stamp: Path
    ledger: Ledger

    @classmethod
    def of(cls, stamp: str) -> "Run":
        path = Path(stamp)
        PERMIT.set(path)
        data = json.loads(path.with_suffix(".json").read_bytes())
        results = Results(path.parent.parent)
        ledger = Ledger(results)
        REGISTRAR.set(ledger.admit)
        config = parse_config(data, checked=True)
        use_copied_data_files(config, results, path.stem)
        if (config.given_graphs or config.rules_with_arrays) and run_name(data, config) != path.stem:
            raise ValueError(
                "the file of a graph or a matrix, or dkqs itself, has changed since this run began; "
                "its solves are kept, so run the workflow again"
            )
        return cls(config, results, path, ledger)

    def take_over(self, receipt: Path) -> None:
        """Remove all that another run derived, so that the folder never holds a mix."""
        own = {receipt.name, self.results.data_files(self.stamp.stem).name}
        for path in self.results.named("plan", rf"{RUN_NAME}(\.current|\.files|_{HASH}\.solved)"):
            if path.name not in own:
                path.unlink(missing_ok=True)
        self.ledger.clear()
        self.stamp.write_text(receipt.name)


def run_stage(main: Callable[..., None], **readers: Callable[[str], object]) -> None:
    """Call `main` with the positional arguments of the command line, each through its reader."""
    parser = argparse.ArgumentParser(description=sys.modules[main.__module__].__doc__)
    for name in readers:
        parser.add_argument(name)
    gc.freeze()  # the imports last to the end, and looking through them for garbage slows every stage
    texts = vars(parser.parse_args())
    logging.basicConfig(format="%(asctime)s %(message)s", datefmt="%H:%M:%S")
    logging.getLogger("dkqs").setLevel(logging.INFO)
    signal.signal(signal.SIGTERM, signal.default_int_handler)
    try:
        main(**{name: read(texts[name]) for name, read in readers.items()})
    except (ValueError, ConvergenceError, OSError) as error:
        print("dkqs:", error, file=sys.stderr)
        sys.exit(2)
    except MemoryError:
        print("dkqs:", OUT_OF_MEMORY, file=sys.stderr)
        sys.exit(2)
    except KeyboardInterrupt:
        sys.exit(INTERRUPTED)
