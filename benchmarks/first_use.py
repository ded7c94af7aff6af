"""The time that the README's commands spend compiling at their first use, and as a ratio to their next use.

Each runs twice with a cache of its own. The searches get a wide `tol`, to end soon.
"""

import os
import shlex
import subprocess
import sys
import time
from pathlib import Path
from tempfile import TemporaryDirectory

import igraph

DKQS = Path(sys.executable).with_name("dkqs")
COMMANDS = [
    "solve exact contact --L 16 --set lambda=3.3",
    "solve exact endemic --L 600 --set mu=1 R0=3",
    "locate 'rates: {1 -> 0: 1, 10 -> 11: b, 01 -> 11: b}' --vary b --tol 1e-3",
    "locate sirs --vary lambda --set r=1 --lattice square --tol 1e-2",
    "locate network_sis --vary lambda --graph contacts.txt --tol 1e-2",
]


def seconds(command: str, folder: str) -> float:
    start = time.perf_counter()
    environment = os.environ | {"NUMBA_CACHE_DIR": folder}
    subprocess.run(
        [DKQS, *shlex.split(command)], cwd=folder, env=environment, check=True, capture_output=True
    )
    return time.perf_counter() - start


if __name__ == "__main__":
    for command in COMMANDS:
        with TemporaryDirectory() as folder:
            igraph.Graph.Famous("Zachary").write_edgelist(str(Path(folder, "contacts.txt")))
            first, later = seconds(command, folder), seconds(command, folder)
        print(
            f"{first - later:4.1f} s more, or {first / later:.1f} times {later:.1f} s: {command}", flush=True
        )
