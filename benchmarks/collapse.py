"""How the time of a collapse, reading included, grows with the rows."""

import tempfile
from pathlib import Path

import numpy as np
import pandas as pd
from timing import best_time

import dkqs


def table(rows: int) -> pd.DataFrame:
    rng = np.random.default_rng(0)
    L, x = rng.choice(2 ** np.arange(4, 11), rows), rng.uniform(-3, 3, rows)
    y = L**-0.3 * np.logaddexp(0, x) ** 0.6 * (1 + 1.2 * L**-0.9 + 2 * L**-1.6)
    return pd.DataFrame({"L": L, "p": 0.5 + x / L**0.8, "y": y * rng.normal(1, 0.003, rows), "dy": 0.003 * y})


if __name__ == "__main__":
    seconds = {}
    with tempfile.TemporaryDirectory() as folder:
        for rows in (1000, 100_000):
            table(rows).to_csv(path := Path(folder) / "table.csv", index=False)
            seconds[rows], fit = best_time(lambda path=path: dkqs.collapse(dkqs.read_tables(path)))
            print(f"{rows:,} rows: {seconds[rows]:.1f} s, 1/nu = {fit.inv_nu:.5f} ± {fit.inv_nu_err:.5f}")
    print(f"  100 times the rows take {seconds[100_000] / seconds[1000]:.0f} times as long")
