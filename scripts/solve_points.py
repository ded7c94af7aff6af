"""Solve one job's points, which share a model and a size."""

import json
from pathlib import Path

import pandas as pd

from dkqs import ConvergenceError, solve
from dkqs.provenance import solver_hash
from dkqs.stage import run_stage
from dkqs.storage import read_table, write_table


def main(points: str, gamma: list[str], output: Path) -> None:
    table = {name: column.to_numpy() for name, column in read_table(gamma[0]).items()} if gamma else None
    rows = []
    for point in json.loads(points):
        try:
            result = solve(**point, gamma_table=table)
        except (ValueError, ConvergenceError) as error:
            error.add_note(f"(at {point})")
            raise
        print(
            f"p1 = {result.p1}, p2 = {result.p2}: {result.steps} steps, residual {result.residual:.1e}",
            flush=True,
        )
        joint = {} if result.p_NZ is None else {"p_NZ": result.p_NZ.ravel()}
        rows.append(
            {
                **point,
                **result.scalars(),
                "N": result.N.astype(float),
                "p_N": result.p_N,
                "dN": result.dN,
                **joint,
            }
        )
    write_table(pd.DataFrame(rows), output, solver_hash(rows[0]["model"]))


if __name__ == "__main__":
    run_stage(main, points=str, gamma=list, output=Path)
