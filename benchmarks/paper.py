"""The paper's config from an empty folder, and again after one cheap point is added to it."""

import subprocess
import sys
import tempfile
import time
from pathlib import Path

DKQS = Path(sys.executable).parent / "dkqs"
CONFIG = Path(__file__).parent.parent / "config/config.yaml"
BEFORE, AFTER = "L: [100, 200, 500, 1000, 2000, 5000,", "L: [100, 150, 200, 500, 1000, 2000, 5000,"


def run(folder: str, config: str, target: str) -> float:
    (Path(folder) / "config.yaml").write_text(config)
    start = time.perf_counter()
    subprocess.run([DKQS, "run", "config.yaml", target, "-c2"], cwd=folder, check=True, capture_output=True)
    return time.perf_counter() - start


if __name__ == "__main__":
    text = CONFIG.read_text()
    assert BEFORE in text
    with tempfile.TemporaryDirectory() as name:
        solving, rest = run(name, text, "solves"), run(name, text, "all")
        edit = run(name, text.replace(BEFORE, AFTER), "all")
        megabytes = (Path(name) / "results/report.html").stat().st_size / 1e6
    print(f"solving {solving:.0f} s; all after that {rest:.0f} s, or {rest / solving:.2f} of the solving")
    print(f"one more point {edit:.1f} s, or {edit / (solving + rest):.2f} of a first run")
    print(f"the report has {megabytes:.1f} MB")
