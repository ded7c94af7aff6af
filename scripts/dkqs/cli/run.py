"""`dkqs run`: the workflow, started from an installed package."""

import argparse
import gc
import io
import json
import os
import sys
import tempfile
from collections.abc import Iterator
from contextlib import contextmanager, redirect_stderr
from pathlib import Path

from dkqs.cli.examples import config_path, examples
from dkqs.reading.yaml_config import read_config
from dkqs.workflow.stored.provenance import WORKFLOW

PROFILES = WORKFLOW / "workflow" / "profiles"


def _shipped_profile(name: str) -> str:
    """Find a shipped profile, unless the user has one by that name, which may hold their account."""
    from snakemake.cli import get_profile_dir

    own = PROFILES / name.removeprefix("workflow/profiles/")
    if name == "pbs":
        own = PROFILES / "cluster-generic"
    if own.is_dir() and name and not get_profile_dir(name):
        return str(own)
    return name


def _with_shipped_profiles(options: list[str]) -> list[str]:
    words: list[str] = []
    for word in options:
        if word.startswith("--profile="):
            words += ["--profile", _shipped_profile(word.removeprefix("--profile="))]
        elif words[-1:] == ["--profile"]:
            words.append(_shipped_profile(word))
        else:
            words.append(word)
    return words


@contextmanager
def _without_profile_notice() -> Iterator[None]:
    """Hide Snakemake's notice of the workflow's default profile, which is no news to the user."""
    said = io.StringIO()
    try:
        with redirect_stderr(said):
            yield
    finally:
        lines = said.getvalue().splitlines(keepends=True)
        sys.stderr.writelines(
            line for line in lines if not line.startswith("Using workflow specific profile")
        )


def _require_cache_folder(directory: Path) -> None:
    """Move Snakemake's cache to the working folder, which all nodes see, if the home is read-only."""
    from snakemake.common import get_appdirs

    folder = Path(get_appdirs().user_cache_dir, "snakemake", "source-cache", "snakemake-runtime-cache")
    try:
        folder.mkdir(parents=True, exist_ok=True)
        tempfile.TemporaryFile(dir=folder).close()
    except OSError:
        os.environ["XDG_CACHE_HOME"] = str(directory.absolute() / ".snakemake" / "cache")


def run(parser: argparse.ArgumentParser, words: list[str]) -> None:
    """Run Snakemake in this process, on the shipped workflow, and exit with its status."""
    parser.add_argument("config", help=f"a file, or one of {', '.join(examples())}")
    parser.add_argument("options", nargs=argparse.REMAINDER, help="targets and options of snakemake")
    if not words or words[0] in ("-h", "--help"):
        parser.parse_args(words)
    configs = []
    if not words[0].startswith("-"):
        configs.append(config_path(words.pop(0)))

    from snakemake import cli
    from snakemake.exceptions import print_exception

    if profile := os.environ.get("SNAKEMAKE_PROFILE"):
        os.environ["SNAKEMAKE_PROFILE"] = _shipped_profile(profile)
    # Snakemake's own parser knows what the options and the profiles say, in every spelling.
    with _without_profile_notice():
        its_parser, args = cli.parse_args(
            ["--snakefile", str(WORKFLOW / "workflow" / "Snakefile"), *_with_shipped_profiles(words)]
        )
    configs += map(config_path, args.configfile or [])
    if not configs:
        parser.error("give a config")
    for path in configs:
        read_config(path)
    # The Snakefile reads these itself, for Snakemake knows only UTF-8 and YAML 1.1.
    os.environ["DKQS_CONFIGS"] = json.dumps([str(path.absolute()) for path in configs])
    args.configfile = []
    _require_cache_folder(Path(args.directory or "."))
    if args.cores is None and args.jobs is None:
        args.cores = cli.parse_cores("all")
    if not (args.verbose or args.dryrun or args.logger or args.quiet or args.printshellcmds):
        args.logger = ["dkqs"]  # the log file still gets all of Snakemake's own output
    try:
        succeeded = cli.args_to_api(args, its_parser)
    except Exception as error:  # as Snakemake's own command does
        print_exception(error)
        succeeded = False
    gc.freeze()  # or Python spends most of a second looking for garbage on its way out
    sys.exit(0 if succeeded else 1)
