"""A hash of the code, for the record and for the stages after the solves.

Snakemake does not notice imports.
"""

import hashlib
from functools import cache
from importlib.metadata import version
from pathlib import Path

PACKAGE = Path(__file__).parents[2]
# The folder of the Snakefile: a checkout, or its copy inside the wheel.
WORKFLOW = PACKAGE / "bundled" if (PACKAGE / "bundled").is_dir() else PACKAGE.parent.parent
LIBRARIES = ("numpy", "scipy", "numba", "pandas", "matplotlib", "igraph")


def digest(content: bytes) -> str:
    """A short hash, as the names of files have it."""
    return hashlib.sha256(content).hexdigest()[:12]


def digest_of_file(path: Path) -> str:
    """The same of a file, which need not fit the memory."""
    with path.open("rb") as file:
        return hashlib.file_digest(file, "sha256").hexdigest()[:12]


@cache
def package_hash() -> str:
    """Hash the library and the scripts, whatever their place and their line ends."""
    paths = {path for pattern in ("*.py", "*.html") for path in PACKAGE.rglob(pattern)}
    paths |= set(WORKFLOW.glob("scripts/*.py"))
    digests = sorted(digest(path.read_bytes().replace(b"\r\n", b"\n")) for path in paths)
    return digest("".join(digests).encode())


@cache
def library_versions() -> dict[str, str]:
    """Return the versions of the libraries that can change a result or a figure."""
    return {name: version(name) for name in LIBRARIES}
