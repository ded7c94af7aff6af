"""The command line that the workflow's scripts share."""

import argparse
import json
import sys
from collections.abc import Callable

from dkqs.config import parse_config
from dkqs.errors import ConvergenceError


def run_stage(main: Callable[..., None], **arguments: type) -> None:
    """Call `main` with a `--name` flag an argument; a `list` takes many values, and `config` is JSON."""
    parser = argparse.ArgumentParser()
    for name, kind in arguments.items():
        if kind is list:
            parser.add_argument(f"--{name}", nargs="*", default=[])
        else:
            parser.add_argument(f"--{name}", type=kind, required=True)
    values = vars(parser.parse_args())
    try:
        if "config" in values:
            values["config"] = parse_config(json.loads(values["config"]))
        main(**values)
    except (ValueError, ConvergenceError) as error:
        print("dkqs:", error, *getattr(error, "__notes__", []), file=sys.stderr)
        sys.exit(2)
