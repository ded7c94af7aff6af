"""The workflow, started from an installed package."""

import os
import re
import sys
from pathlib import Path
from typing import NoReturn

from dkqs.config import parse_config
from dkqs.plan import store_config
from dkqs.provenance import WORKFLOW
from dkqs.reading.yaml_config import read_config

PROFILES = WORKFLOW / "workflow" / "profiles"


def examples() -> dict[str, Path]:
    return {
        "paper" if path.stem == "config" else path.stem: path
        for path in sorted(WORKFLOW.glob("config/*.yaml"))
    }


def write_starter(folder: Path, example: str) -> Path:
    path = folder / "config.yaml"
    if path.exists():
        raise ValueError(f"{path} exists already; move it, or choose another folder")
    folder.mkdir(parents=True, exist_ok=True)
    path.write_bytes(examples()[example].read_bytes())
    return path


def _with_shipped_profiles(options: list[str]) -> list[str]:
    words = [
        part for word in options for part in (word.split("=", 1) if word.startswith("--profile=") else [word])
    ]
    shipped = {
        name: str(path)
        for path in PROFILES.iterdir()
        for name in (path.name, f"workflow/profiles/{path.name}")
    }
    return [
        shipped.get(word, word) if before == "--profile" and not Path(word).exists() else word
        for before, word in zip(["", *words], words, strict=False)
    ]


def require_plain_paths(paths: list[str | Path]) -> None:
    """Snakemake's cluster plugins put these paths into shell commands without quoting them safely."""
    for path in (os.path.abspath(path) for path in paths):
        if odd := re.search(r"[^\w/.,+@=:-]", path):
            raise ValueError(
                f"a cluster cannot use the path {path!r}, because of its {odd[0]!r}; rename the folder"
            )


def run(config: str, options: list[str]) -> NoReturn:
    """Become Snakemake, so that signals and the exit status are its own."""
    data = read_config(Path(config) if Path(config).is_file() else examples().get(config, Path(config)))
    parse_config(data)
    # Snakemake itself reads only UTF-8.
    stored = store_config(data, "config").absolute()
    command = [sys.executable, "-m", "snakemake", *_with_shipped_profiles(options)]
    command += ["--snakefile", str(WORKFLOW / "Snakefile"), "--configfile", str(stored)]
    if not any(word.startswith("--workflow-profile") for word in options):
        command += ["--workflow-profile", str(PROFILES / "default")]
    if not any(word.startswith(("-c", "--cores", "-j", "--jobs", "--profile")) for word in options):
        command += ["--cores", "all"]
    os.execv(sys.executable, command)
