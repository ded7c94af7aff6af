"""The subcommands of `dkqs`. Each has a module, which is imported only when it is used."""

import argparse
import importlib
import logging
import os
import sys
import warnings

from dkqs.errors import OUT_OF_MEMORY, ConvergenceError
from dkqs.numerics.progress import COMPILING
from dkqs.version import __version__

# The module of each, in which it is a function of its parser and the words that follow it; and its help.
COMMANDS = {
    "init": ("examples", "write a commented starter config"),
    "run": ("run", "run the workflow in the current folder"),
    "export": ("export", "write the tables as CSV, and the estimates as LaTeX"),
    "clean": ("clean", "list or remove the stored results that a config no longer uses"),
    "rules": ("points", "show the shipped rules"),
    "solve": ("points", "solve one point"),
    "evolve": ("evolve", "follow one start in time"),
    "extinction": ("extinction", "the mean time until a population or a chain ends"),
    "solve-for": ("questions", "find the size or the parameter at which the lifetime reaches a time"),
    "sensitivity": ("questions", "find how much each parameter matters"),
    "site-effects": ("questions", "find which sites matter for the lifetime"),
    "locate": ("points", "find a rule's threshold and exponents"),
    "collapse": ("fits", "scaling collapse of your own tables"),
    "crossings": ("fits", "find where the curves of successive sizes cross"),
    "power-law": ("fits", "fit a power of L to your own values"),
    "limit": ("fits", "extrapolate your own values to infinite size"),
    "extrapolate-peaks": ("fits", "extrapolate the places of peaks to infinite size"),
}
# Exit statuses.
NOT_CONVERGED = 1
BAD_INPUT = 2  # as argparse has it
INTERRUPTED = 130  # as a shell reports it


def _parser() -> argparse.ArgumentParser:
    parser = argparse.ArgumentParser(
        prog="dkqs",
        description="Quasi-stationary states of processes with an absorbing state, and their scaling.",
    )
    parser.add_argument("--version", action="version", version=__version__)
    commands = parser.add_subparsers(required=True, dest="command")
    for name, (_, summary) in COMMANDS.items():
        commands.add_parser(name, help=summary, add_help=False)
    return parser


def _execute(words: list[str]) -> None:
    name = _parser().parse_args([word.replace("_", "-") for word in words[:1]] or ["--help"]).command
    module, summary = COMMANDS[name]
    command = getattr(importlib.import_module(f"dkqs.cli.{module}"), name.replace("-", "_"))
    with warnings.catch_warnings():
        warnings.showwarning = lambda message, *_: print(f"dkqs: warning: {message}", file=sys.stderr)  # type: ignore[assignment]
        command(argparse.ArgumentParser(prog=f"dkqs {name}", description=summary), words[1:])


def _tell_of_compiling() -> None:
    handler = logging.StreamHandler()
    handler.setFormatter(logging.Formatter("dkqs: %(message)s"))
    logger = logging.getLogger(COMPILING)
    logger.addHandler(handler)
    logger.setLevel(logging.INFO)


def main(argv: list[str] | None = None) -> int:
    """Run the command with these words, and return its exit status."""
    if argv is None:
        _tell_of_compiling()
    try:
        _execute(sys.argv[1:] if argv is None else argv)
    except BrokenPipeError:  # as under `| head`
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
    except (ValueError, OSError, ConvergenceError) as error:
        from dkqs.settings import describe

        print(f"dkqs: {describe(error)}", file=sys.stderr)
        if isinstance(error, ConvergenceError):
            return NOT_CONVERGED
        return BAD_INPUT
    except MemoryError:
        print(f"dkqs: {OUT_OF_MEMORY}", file=sys.stderr)
        return BAD_INPUT
    except KeyboardInterrupt:
        print("dkqs: interrupted", file=sys.stderr)
        return INTERRUPTED
    return 0
