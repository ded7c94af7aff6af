"""The account of what was read: plain data that travels with a table into its fit, and its sentences."""

from typing import Any

# One entry for each set of files that were read alike: files, rows, L, p or t, y, dy, ignored, left_out.
Account = list[dict[str, Any]]
MAX_FILES_LISTED = 3
MAX_IGNORED_LISTED = 8
SUMMED = ("files", "rows", "left_out")  # the rest of an entry says how its files were read


def shortened(items: list[str], most: int) -> str:
    """Join at most so many items, as in "a, b and 12 more"."""
    if len(items) <= most + 1:
        return ", ".join(items)
    return f"{', '.join(items[:most])} and {len(items) - most} more"


def rows_kept(account: Account) -> int:
    """Count the rows of the table that an account describes."""
    return sum(entry["rows"] - entry.get("batches_added", 0) for entry in account)


def column_names(account: Account) -> dict[str, str]:
    """Return the headings of p and y, as far as they have any."""
    labels = {role: entry[role] for entry in account[:1] for role in ("p", "y") if role in entry}
    return {role: label for role, label in labels.items() if not label.startswith("column ")}


def merged(entries: Account) -> Account:
    """Merge the entries of all the files that were read in the same way."""
    found: dict[str, dict[str, Any]] = {}
    for entry in entries:
        manner = {name: value for name, value in entry.items() if name not in SUMMED}
        total = found.setdefault(str(manner), {**entry, "files": [], "rows": 0, "left_out": []})
        for name in SUMMED:
            total[name] += entry[name]
    return list(found.values())


def sentences(account: Account) -> list[str]:
    """Put an account into sentences, for the terminal and the report."""
    lines = []
    for entry in account:
        files = entry["files"]
        if len(files) <= MAX_FILES_LISTED:
            source = ", ".join(files)
        else:
            source = f"{len(files)} files ({files[0]}, ...)"
        roles = [f"{role} = {entry[role]}" for role in ("p", "t", "y") if role in entry]
        if entry["dy"]:
            roles.append(f"dy = {entry['dy']}")
        else:
            roles.append("no dy")
        of_observable = ""
        if entry.get("observable", entry["y"]) != entry["y"]:
            of_observable = f", as the observable {entry['observable']}"
        lines.append(f"Read {entry['rows']} rows of {source}{of_observable}.")
        lines.append((f"L is from {entry['L']}; " if "L" in entry else "") + f"{', '.join(roles)}.")
        if ignored := shortened(entry["ignored"], MAX_IGNORED_LISTED):
            lines.append(f"Ignored: {ignored.replace(', column ', ', ')}.")
        if added := entry.get("batches_added"):
            lines.append(f"{added} further batches are added to the rows that have their L and p.")
        if entry.get("pooled"):
            lines.append(f"Pooled as repeated runs: each {' and '.join(entry['pooled'])}.")
        lines += [f"Left out: {rows}." for rows in entry["left_out"]]
    return lines
