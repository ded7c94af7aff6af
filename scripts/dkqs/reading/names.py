"""What physicists call their columns."""

import re
import unicodedata

SIZES = ("l", "size", "systemsize", "linearsize", "ls", "sizes")
# A name of an earlier group wins: beside T, a column g or h is more often a measurement or a fixed field.
CALLED_P = ("p", "p1")
USUAL_PARAMETERS = ("t", "temp", "temperature", "beta", "β", "lambda", "λ", "ps", "ts", "temperatures")
RARE_PARAMETERS = ("x", "h", "k", "j", "coupling", "field")
TIMES = ("t", "time", "times")
ERRORS = (
    *("err", "errs", "error", "errors", "errorbar", "stderr", "stderror", "standarderror", "se", "sem"),
    *("unc", "uncertainty"),
)
# These name an error in one table, and a parameter or the width of a distribution in the next.
SPREADS = ("sigma", "σ", "std", "sd", "stdev", "stddev", "standarddeviation")
ERROR_PREFIXES = ("d", "δ", "∆", "delta")  # lower-cased, a Greek Δ is δ; ∆ is the sign for an increment
ERROR_HINT = re.compile(r"err|uncert|sigma|σ|std|jack|boot|fehler|^ci\d*$|^var(iance)?$")
MEANS = re.compile(r"^(mean|avg)(?=.)|(?<=.)(mean|avg|average|value)$")
RUNS = re.compile(r"(run|seed|rep|replica|repeat|sample|trial|job|batch|reali[sz]ation)(id|no|number|index)?")
INDICES = re.compile(r"|index|idx|unnamed:\d+")


def key(name: str | int) -> str:
    """A name without its case, separators and unit: "T (K)" is t, and <M> is m."""
    text = unicodedata.normalize("NFKC", str(name))
    text = re.sub(r"(?<=\S)\s+\(.*\)$|(?<=\S)\s*\[.*\]$", "", text)
    return re.sub(r"[\s_.<>⟨⟩()$\\{}-]", "", text).lower()


def _is_affixed(name: str, of: str, words: tuple[str, ...]) -> bool:
    stems = {of, MEANS.sub("", of)}
    return any(name in (stem + word, word + stem) for stem in stems for word in words)


def is_error_of(name: str, of: str) -> bool:
    """Of two keys, as dM or M_err is of M."""
    if not of:
        return False
    has_prefix = any(name == prefix + of for prefix in ERROR_PREFIXES)
    return has_prefix or _is_affixed(name, of, ERRORS)


def is_spread_of(name: str, of: str) -> bool:
    """Whether the name marks a spread of that column, which may or may not be its error."""
    return bool(of) and _is_affixed(name, of, SPREADS)


def is_plain_error(name: str) -> bool:
    """An error that does not say of what. pandas writes the second "err" of a table as "err.1"."""
    return name.rstrip("0123456789") in ERRORS or is_error_of(name, "y")


def is_plain_spread(name: str) -> bool:
    """The same for a name that says nothing of which column."""
    return name.rstrip("0123456789") in SPREADS or is_spread_of(name, "y")


def count_known(names: list[str], given: list[str]) -> int:
    """How many of these words are the names of columns, as far as can be told."""
    keys = [key(name) for name in names if not name.isdigit()]
    known = {*SIZES, *CALLED_P, *USUAL_PARAMETERS, *TIMES, "y", *map(key, given)}
    count = 0
    previous = ""
    for name in keys:
        if name in known or is_plain_error(name) or is_plain_spread(name) or is_error_of(name, previous):
            count += 1
        previous = name
    return count
