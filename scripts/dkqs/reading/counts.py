"""Counts in place of a measurement: so many failures in so many trials, perhaps in several batches."""

from typing import NamedTuple

import numpy as np
import pandas as pd

from dkqs.arrays import Array
from dkqs.reading import names
from dkqs.reading.sheet import Column, Sheet

NO_CHANCE = 1e-12  # that two independent files begin with the same counts; there may be millions of pairs


class CountColumns(NamedTuple):
    """The columns that are made from the counts."""

    share: Column
    error: Column
    trials: Column  # without those that were discarded
    sources: list[Column]  # the file's own, and its bookkeeping


def binomial_error(share: Array, trials: Array) -> Array:
    """Return the binomial error of a share. Where all trials agree, one more is taken to differ."""
    with np.errstate(all="ignore"):
        share = np.where((share == 0) | (share == 1), 1 / (trials + 1), share)
        return np.sqrt(share * (1 - share) / trials)


def _named(sheet: Sheet, words: tuple[str, ...]) -> list[Column]:
    """The columns of whole numbers that have one of these names."""
    return [one for one in sheet.columns if names.counted_thing(one.name) in words and one.is_whole]


def _sum_of(failed: Column, passed: Column) -> Column:
    return Column(f"({failed.label} + {passed.label})", passed.number, failed.values + passed.values)


def _counts(sheet: Sheet, failures: Column, shots: Column) -> CountColumns:
    discards = _named(sheet, names.DISCARDS)
    trials = shots.values - sum(column.values for column in discards)
    label = f"{failures.label}/{shots.label}"
    if any(column.values.any() for column in discards):
        label = f"{failures.label}/({shots.label} - {discards[0].label})"
    share = failures.values / np.maximum(trials, 1)  # a batch of no trials adds nothing
    bookkeeping = [column for column in sheet.columns if names.is_of_batch(column.name)]
    return CountColumns(
        share=Column(label, failures.number, share),
        error=Column("binomial", shots.number, binomial_error(share, np.maximum(trials, 1))),
        trials=Column(shots.label, shots.number, trials),
        sources=[failures, shots, *discards, *bookkeeping],
    )


def find_counts(sheet: Sheet, given: dict[str, list[Column]]) -> CountColumns | None:
    """Find the counts that the user names, or that have such names."""
    failures = given.get("failures") or _named(sheet, names.FAILURES)
    successes = _named(sheet, names.SUCCESSES)
    trials = given.get("trials") or _named(sheet, names.TRIALS)
    if "y" not in given:
        if len(failures) == len(successes) == 1 and not trials:
            trials = [_sum_of(*failures, *successes)]
        counted = failures or successes
        if len(counted) == len(trials) == 1:
            found = _counts(sheet, counted[0], trials[0])
            return found._replace(sources=found.sources + successes)
    if given.keys() & {"failures", "trials"}:
        raise ValueError("counts need one column of failures and one of trials, and no y")
    return None


def require_counts(sheet: Sheet, counts: CountColumns) -> None:
    """Raise ValueError for failures that are no count of some of the trials."""
    failures, *_ = counts.sources
    is_wrong = (failures.values < 0) | (failures.values > counts.trials.values) | (failures.values % 1 > 0)
    if is_wrong.any():
        raise ValueError(
            f"{sheet.heading}: in {sheet.unit} {sheet.places[is_wrong.argmax()]}, "
            f"{failures.label} is not a count from 0 to {counts.trials.label}"
        )


def require_no_copies(tables: dict[str, pd.DataFrame]) -> None:
    """Raise ValueError if two sources begin with the same counts, as a file and its backup do."""
    seen: dict[bytes, str] = {}
    for source, table in tables.items():
        spread = np.sqrt(table["trials"] * table["y"] * (1 - table["y"]))
        chance = np.cumprod(1 / (1 + 2 * spread.to_numpy()))
        if not (chance < NO_CHANCE).any():
            continue
        beginning = table.to_numpy(float)[: np.argmax(chance < NO_CHANCE) + 1].tobytes()
        if seen.setdefault(beginning, source) != source:
            raise ValueError(
                f"{source} begins with the same counts as {seen[beginning]}, "
                "and they would be added twice; pass only one of the two"
            )


def batches_added(table: pd.DataFrame) -> pd.DataFrame:
    """One row for each point, from the columns y and `trials` of its batches."""
    point = [name for name in ("L", "p", "t") if name in table]
    counted = table.assign(failures=np.round(table["y"] * table["trials"]))
    totals = counted.groupby(point, sort=False)[["failures", "trials"]].sum().query("trials > 0")
    share = totals["failures"] / totals["trials"]
    errors = binomial_error(share.to_numpy(), totals["trials"].to_numpy())
    return pd.DataFrame({"y": share, "dy": errors}).reset_index()
