"""Which column is L, p, y and dy."""

import re

import numpy as np

from dkqs.meanfield import Array

Columns = dict[str, str | int]
ROLES = ("L", "p", "y", "dy")
ALIASES = {
    "L": ("l", "size", "systemsize"),
    "p": ("p", "p1"),
    "y": ("y",),
    "dy": ("dy", "yerr", "erry", "err", "error", "yerror", "sigma", "sigmay", "stderr"),
}
REMEDY = "name the columns, as in --columns L=1,p=2,y=3,dy=4 or p=T,y=M"


def _key(name: str | int) -> str:
    return re.sub(r"[\s_.-]", "", str(name)).lower()


def check_columns(columns: Columns) -> Columns:
    roles = {role.lower(): role for role in ROLES}
    if unknown := [key for key in columns if key.lower() not in roles]:
        raise ValueError(f"columns: {unknown[0]!r} is not one of {', '.join(ROLES)}")
    return {roles[key.lower()]: name for key, name in columns.items()}


def count_known(names: list[str], columns: Columns) -> int:
    known = {alias for aliases in ALIASES.values() for alias in aliases} | {
        _key(name) for name in columns.values()
    }
    return sum(_key(name) in known and not name.isdigit() for name in names)


def _given(columns: Columns, header: list[str] | None, width: int) -> dict[str, int]:
    found = {}
    for role, name in columns.items():
        names = header or []
        matches = [i for i, own in enumerate(names) if own == name] or [
            i for i, own in enumerate(names) if _key(own) == _key(name)
        ]
        if not matches and str(name).isdigit() and 1 <= int(name) <= width:
            matches = [int(name) - 1]
        if len(matches) != 1:
            raise ValueError(f"{role}={name} must name one column; there are {', '.join(names) or width}")
        found[role] = matches[0]
    if len(set(found.values())) < len(found):
        raise ValueError("one column is named for two roles")
    return found


def by_name(header: list[str], columns: Columns) -> dict[str, int]:
    found, keys = _given(columns, header, len(header)), [_key(name) for name in header]
    for role, aliases in ALIASES.items():
        matches = [i for i, key in enumerate(keys) if key in aliases and i not in found.values()]
        if role not in found and len(matches) > 1:
            raise ValueError(f"{' and '.join(header[i] for i in matches)} could each be {role}; {REMEDY}")
        if role not in found and matches:
            found[role] = matches[0]

    def errors_of(index: int) -> list[int]:
        name = keys[index]
        return [
            i for i, key in enumerate(keys) if key in (f"d{name}", f"{name}err", f"err{name}", f"{name}error")
        ]

    spare = [i for i, key in enumerate(keys) if key and i not in found.values()]
    spare = [i for i in spare if not any(i in errors_of(other) for other in range(len(keys)))]
    if "y" not in found and "p" in found and len(spare) == 1:
        found["y"] = spare[0]
    if missing := [role for role in ("p", "y") if role not in found]:
        raise ValueError(f"none of the columns {', '.join(header)} is known to be {missing[0]}; {REMEDY}")
    if "dy" not in found and (errors := errors_of(found["y"])):
        found["dy"] = errors[0]
    return found


def _is_grid(values: Array) -> bool:
    """Whether the column moves in a few kinds of step, as a parameter does and a measurement does not."""
    steps = np.abs(np.diff(values))
    return (
        len(steps) > 5
        and bool(steps.any())
        and len(np.unique(np.round(steps / steps.max(), 5))) <= len(steps) / 3
    )


def by_position(table: Array, columns: Columns) -> dict[str, int]:
    """L is the column of whole numbers, if there is one; the rest are p, y and dy, in that order."""
    width = table.shape[1]
    found = _given(columns, None, width)
    if {"p", "y"} <= found.keys() and "L" in found:
        return found
    free = [i for i in range(width) if i not in found.values()]
    whole = [i for i in free if (table[:, i] % 1 == 0).all() and (table[:, i] >= 2).all()]
    whole = [i for i in whole if len(np.unique(table[:, i])) <= max(1, len(table) / 3)]
    if "L" not in found and len(whole) > 1:
        raise ValueError(
            f"there is no header, and columns {whole[0] + 1} and {whole[1] + 1} could each be L; {REMEDY}"
        )
    if "L" not in found and whole:
        found["L"] = whole[0]
    if {"p", "y"} <= found.keys():
        return found
    free, wanted = [i for i in free if i != found.get("L")], [role for role in ROLES[1:] if role not in found]
    if len(free) > len(wanted) or not {"p", "y"} <= {*found, *wanted[: len(free)]}:
        raise ValueError(f"there is no header for the {width} columns; {REMEDY}")
    found |= zip(wanted, free, strict=False)
    p, y = table[:, found["p"]], table[:, found["y"]]
    rivals = [table[:, found[role]] for role in ("y", "dy") if role in found]
    swapped = not _is_grid(p) and any(
        _is_grid(rival) and np.ptp(rival) > 0 and len(np.unique(rival)) > 8 for rival in rivals
    )
    if swapped or ("dy" in found and np.median(table[:, found["dy"]]) > np.abs(y).max()):
        raise ValueError(
            f"there is no header, and the columns do not look like p, y, dy in that order; {REMEDY}"
        )
    return found
