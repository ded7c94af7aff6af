"""`make sweep SEED=1 MINUTES=60`. It prints each silently wrong result as a command, and then the counts."""

import argparse
import itertools
import sys
import time
from collections import Counter

import numpy as np
import pandas as pd

from sweep.cases import KINDS
from sweep.verdicts import CAUTIONED, NEEDLESSLY, OUTCOMES, REFUSED, RIGHT, WRONG, judge

MOST_REFUSED = 0.05  # of the cases that have an answer


def verdicts(seed, numbers, kinds=KINDS):
    """A case depends on the seed and its number alone, so any one can be drawn again."""
    shares = np.array(list(KINDS.values())) / sum(KINDS.values())
    for number in numbers:
        rng = np.random.default_rng([seed, number])
        kind = list(KINDS)[rng.choice(len(KINDS), p=shares)]
        if kind in kinds:
            case = kind(rng)
            yield number, kind.__name__, case, judge(case)


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--seed", type=int, default=0)
    parser.add_argument("--minutes", type=float, default=1)
    parser.add_argument("--kinds", nargs="+", choices=[kind.__name__ for kind in KINDS])
    parser.add_argument("--cases", type=int, nargs="+", help="only those with these numbers")
    parser.add_argument("--show", nargs="+", choices=OUTCOMES, default=[], help="print these cases as well")
    args = parser.parse_args()
    kinds = [kind for kind in KINDS if not args.kinds or kind.__name__ in args.kinds]
    start = time.monotonic()
    counts = Counter()
    seconds = Counter()
    for number, kind, case, verdict in verdicts(args.seed, args.cases or itertools.count(), kinds):
        counts[kind, verdict.outcome] += 1
        seconds[kind] += time.monotonic() - start - seconds.total()
        if verdict.outcome in (WRONG, *args.show):
            remark = " ".join(verdict.remark.split())
            print(f"# case {number}, {kind}, {verdict.outcome}: {remark}\n{case.command()}", flush=True)
        if seconds.total() > 60 * args.minutes:
            break
    table = pd.Series(counts).unstack(fill_value=0).reindex(columns=OUTCOMES, fill_value=0)
    table["seconds"] = pd.Series(seconds).round().astype(int)
    table.loc["all"] = totals = table.sum()
    refused = totals[REFUSED] / max(1, totals[[RIGHT, CAUTIONED, NEEDLESSLY, REFUSED, WRONG]].sum())
    print(f"{table.to_string()}\n{refused:.1%} of the cases that have an answer are refused")
    return int(totals[WRONG] > 0 or refused >= MOST_REFUSED)


if __name__ == "__main__":
    sys.exit(main())
