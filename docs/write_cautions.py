"""Prints docs/cautions.md from the index of the codes."""

from dkqs.cautions import of_fits, of_simulations, of_solves

SECTIONS = {
    "Solves without noise": of_solves.CODES,
    "Simulations": of_simulations.CODES,
    "Graphs, fits, searches and studies": of_fits.CODES,
}
INTRODUCTION = """# Cautions

A caution says what limits the trust in a result. `Result`, `Evolution`, `Extinction` and `Fit` list theirs in
`cautions`. Each is a `dkqs.Caution`, which is a `str` with a `code`. The wording may change between releases,
and the code does not.

Each caution is also issued once as a `dkqs.CautionWarning`, which is a `UserWarning` with the same `code`.
Filter the warnings by that class, and choose among the cautions by their codes:

```python
import warnings

import dkqs

warnings.simplefilter("ignore", dkqs.CautionWarning)  # "error" would raise the first one
fit = dkqs.power_law([8, 16, 32, 64], [1.0, 2.3, 3.9, 8.4], [0.01] * 4, correction="none")
assert [caution.code for caution in fit.cautions] == ["poor_fit"]
```

| Output | Codes | Texts |
|---|---|---|
| `qs.parquet` and its CSV | `cautions` | `warning`; the report has those of a graph |
| `fits.parquet` and its CSV | `cautions` | `note` |
| the files in `thresholds/` | `cautions` | `fit` |
| `--json`, `Fit.summary()` and `choices` | the list `caution_codes` | the list `cautions`, in that order |
| `dkqs evolve --json`, which prints a table | `cautions`, repeated for each time | on standard error |

A column `cautions` has the distinct codes with spaces between them, and is empty if there are none. So
`qs[qs["cautions"] == ""]` keeps the points without a caution.
"""

if __name__ == "__main__":
    print(INTRODUCTION, end="")
    for title, codes in SECTIONS.items():
        print(f"\n## {title}\n\n| Code | Meaning | Remedy |\n|---|---|---|")
        for code, (meaning, remedy) in codes.items():
            print(f"| `{code}` | {meaning} | {remedy} |")
