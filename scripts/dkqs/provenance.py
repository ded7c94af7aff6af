"""Hashes of the code behind each output. Snakemake does not notice a changed import; it notices these."""

import hashlib
from functools import cache
from pathlib import Path

PACKAGE = Path(__file__).parent
SOLVER_FILES = (
    "api",
    "chain",
    "meanfield",
    "options",
    "result",
    "solvers",
    "spectrum",
    "threads",
    "models/__init__",
)


def digest(content: bytes) -> str:
    return hashlib.sha256(content).hexdigest()[:12]


def _hash_files(paths: list[Path]) -> str:
    return digest(b"\0".join(path.read_bytes() for path in sorted(paths)))


@cache
def gamma_hash() -> str:
    return _hash_files([PACKAGE / "gamma.py"])


@cache
def solver_hash(model: str) -> str:
    names = (*SOLVER_FILES, "gamma", f"models/{model}")
    return _hash_files([*(PACKAGE / f"{name}.py" for name in names), *PACKAGE.glob("coarse/*.py")])


@cache
def package_hash() -> str:
    return _hash_files([*PACKAGE.rglob("*.py"), *PACKAGE.rglob("*.html")])
