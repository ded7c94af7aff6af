"""A grid of 100,000 cheap points through Snakemake, against the bare solves on the same two cores."""

import json
import subprocess
import sys
import tempfile
import time
from concurrent.futures import ProcessPoolExecutor
from pathlib import Path

import dkqs
from dkqs.workflow.config import parse_config

SNAKEFILE = Path(__file__).parent.parent / "Snakefile"
CORES = 2
GRID = {
    "name": "grid",
    "model": "site",
    "L": [20, 30, 40, 50],
    "p1": {"from": 0.4, "to": 0.649, "step": 0.001},
    "p2": {"from": 0.3, "to": 0.795, "step": 0.005},
}


def snakemake(folder: Path, studies: list[dict], *options: str) -> float:
    (folder / "config.json").write_text(json.dumps({"studies": studies}))
    where = ["-s", SNAKEFILE, "--directory", folder, "--configfile", folder / "config.json"]
    start = time.perf_counter()
    subprocess.run(
        [sys.executable, "-m", "snakemake", *options, *where, f"-c{CORES}"], check=True, capture_output=True
    )
    return time.perf_counter() - start


def bare(point: tuple) -> None:
    dkqs.solve("site", *point)


if __name__ == "__main__":
    points = [(point.L, *point.values) for point in parse_config({"studies": [GRID]}).points]
    with tempfile.TemporaryDirectory() as name:
        print(f"{len(points):,} points plan in {snakemake(Path(name), [GRID], '-n'):.1f} s", flush=True)
        whole = snakemake(Path(name), [GRID])
        print(f"once solved, they plan in {snakemake(Path(name), [GRID], '-n'):.1f} s", flush=True)
    start = time.perf_counter()
    with ProcessPoolExecutor(CORES) as pool:
        list(pool.map(bare, points, chunksize=1000))
    alone = time.perf_counter() - start
    print(f"workflow {whole:.0f} s, bare solves {alone:.0f} s, ratio {whole / alone:.2f}")
