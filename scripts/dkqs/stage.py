"""The command line that the workflow's scripts share."""

import argparse
import logging
import sys
from collections.abc import Callable
from pathlib import Path

from dkqs.config import Config, parse_config
from dkqs.errors import ConvergenceError
from dkqs.reading.yaml_config import read_config


def run_stage(main: Callable[..., None], **arguments: type) -> None:
    """Call `main` with a `--name` flag an argument; a `list` takes many values, and a `Config` a file."""
    parser = argparse.ArgumentParser()
    for name, kind in arguments.items():
        if kind is list:
            parser.add_argument(f"--{name}", nargs="*", type=Path, default=[])
        else:
            parser.add_argument(f"--{name}", type=Path if kind is Config else kind, required=True)
    values = vars(parser.parse_args())
    logging.basicConfig(format="%(asctime)s %(message)s", datefmt="%H:%M:%S")
    logging.getLogger("dkqs").setLevel(logging.INFO)
    try:
        if "config" in values:
            values["config"] = parse_config(read_config(values["config"]), checked=True)
        main(**values)
    except (ValueError, ConvergenceError, OSError) as error:
        print("dkqs:", error, file=sys.stderr)
        sys.exit(2)
