"""Hashes of the code behind each output. Snakemake does not notice a changed import; it notices these."""

import hashlib
import re
from collections.abc import Iterable
from functools import cache
from pathlib import Path

from dkqs.registry import get_model

PACKAGE = Path(__file__).parent
# The folder of the Snakefile: a checkout, or its copy inside the wheel.
WORKFLOW = PACKAGE / "bundled" if (PACKAGE / "bundled").is_dir() else PACKAGE.parent.parent
IMPORT = re.compile(r"^from (dkqs[\w.]*) import ([\w, ]*)", re.MULTILINE)


def digest(content: bytes) -> str:
    return hashlib.sha256(content).hexdigest()[:12]


def _hash_files(paths: Iterable[Path]) -> str:
    return digest("".join(sorted(digest(path.read_bytes()) for path in paths)).encode())


def _source(module: str) -> Path:
    return PACKAGE.joinpath(*module.split(".")[1:]).with_name(module.split(".")[-1] + ".py")


def solver_files(model: str) -> set[Path]:
    """The model's modules and the solvers that it uses, with all that they import."""
    entry = get_model(model)
    waiting = [entry.module.__name__, *["dkqs.solvers", "dkqs.result"] * bool(entry.chain)]
    waiting += [entry.nodes.__name__, "dkqs.coarse.checked"] if entry.nodes else []
    found = {_source("dkqs.api")}  # it imports every model
    while waiting:
        if (path := _source(waiting.pop())) not in found:
            found.add(path)
            for module, names in IMPORT.findall(path.read_text(encoding="utf-8")):
                is_package = PACKAGE.joinpath(*module.split(".")[1:]).is_dir()
                waiting += [f"{module}.{name}" for name in names.split(", ")] if is_package else [module]
    return found


@cache
def solver_hash(model: str) -> str:
    return _hash_files(solver_files(model))


@cache
def gamma_hash() -> str:
    return _hash_files([PACKAGE / "gamma.py"])


@cache
def package_hash() -> str:
    return _hash_files({*PACKAGE.rglob("*.py"), *PACKAGE.glob("*.html"), *WORKFLOW.glob("scripts/*.py")})
