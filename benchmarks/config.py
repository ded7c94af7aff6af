"""The time to read a config grows in proportion to its rules."""

import tempfile
import time
from pathlib import Path

from dkqs.reading.yaml_config import read_config
from dkqs.workflow.config import parse_config

FEW, MANY = 5_000, 40_000


def seconds_a_rule(count: int, path: Path) -> float:
    rules = [f"  r{index}: {{rates: {{1 -> 0: 1, 10 -> 11: {index + 1}}}}}" for index in range(count)]
    path.write_text("\n".join(["studies: [{name: a, model: site, L: 10, rule: r1}]", "rules:", *rules]))
    start = time.process_time()
    parse_config(read_config(path))
    return (time.process_time() - start) / count


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as folder:
        few, many = (seconds_a_rule(count, Path(folder, "config.yaml")) for count in (FEW, MANY))
    print(f"A rule among {MANY:,} takes {many / few:.1f} times as long as one among {FEW:,}.")
