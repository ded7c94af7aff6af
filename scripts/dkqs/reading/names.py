"""The names that physicists give their columns."""

import re
import unicodedata
from collections.abc import Iterable

SIZES = ("l", "size", "systemsize", "linearsize", "ls", "sizes")
# These are sizes only where nothing else gives one; a code has a distance.
RARE_SIZES = (
    ("d", "distance", "codedistance"),
    ("lx", "length", "width"),
    ("n", "sites", "nsites", "nspins"),
)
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
MEANS = re.compile(r"^(mean|avg)(?=.)|(?<=.)(mean|avg|average|value|val|data|est|estimate)$")
RUNS = re.compile(r"(run|seed|rep|replica|repeat|sample|trial|job|batch|reali[sz]ation)(id|no|number|index)?")
INDICES = re.compile(r"|index|idx|unnamed:\d+")
UNNAMED = re.compile(r"Unnamed: \d+_level_\d+")
OBSERVABLES = ("observable", "obs", "quantity", "variable", "measure")
FAILURES = ("failures", "fails", "fail", "failed", "errors", "logicalerrors")
SUCCESSES = ("successes", "hits", "events")
TRIALS = ("trials", "shots", "samples", "runs", "total", "attempts", "tries", "iterations")
DISCARDS = ("discards", "discarded")
SINTER_TASK = "strongid"  # a hash of the circuit, the decoder and the metadata

SECONDS = r"[mμun]?s(ec(ond)?s?)?"
COMPUTING = r"(run|wall([ ]?clock)?|clock|cpu|user|decod(e|er|ing)|comput(e|ing)|sampling|elapsed)"
# These two match the words of a name, so that the s of "walls" is no unit.
TIMING = re.compile(
    rf"""((total|mean|avg)[ ]?)?(
        {COMPUTING}[ ]?(time|duration).* | {COMPUTING}[ ]{SECONDS}
        | time[ ]?(stamp|taken|elapsed|per).* | time[ ]{SECONDS} | elapsed | sec(ond)?s
    )""",
    re.VERBOSE,
)
SOME_TIME = re.compile(rf".*(time|duration|elapsed|seconds).*|.+ {SECONDS}")
UNIT = re.compile(r"(?<=\S)(?:\s+\((.*)\)|\s*\[(.*)\])$")
POWER_OF_TEN = re.compile(r"10(\^|\*\*|[-−⁻²³])|1e[-+]?\d|1000")
RELATIVE = re.compile(r"rel(ative)?|frac(tional)?|percent|pct|%|/.+$")


def key(name: str | int) -> str:
    """A name without its case, separators and unit: "T (K)" is t, and <M> is m."""
    text = unicodedata.normalize("NFKC", str(name))
    text = UNIT.sub("", text)
    return re.sub(r"[\s_.<>⟨⟩()$\\{}-]", "", text).lower()


def places_with(part: str | int, names: list[str]) -> list[int]:
    """Find the names that have this part, from the start of a word on. A number is a place, and no part."""
    pattern = re.compile(rf"(?:(?<![^\W_])|(?<=[a-z])(?=[A-Z]))(?i:{re.escape(str(part))})")
    is_part = len(str(part)) > 1 and not str(part).isdigit()  # a letter is a symbol: L is not "loss"
    return [place for place, name in enumerate(names) if is_part and pattern.search(name)]


def last_part(name: str) -> str:
    """Strip the prefixes that nested JSON gives a name, so that par.L becomes L."""
    return re.sub(r"^(?:[^\W\d]\w*\.)+(?=[^\W\d])", "", name)


def counted_thing(name: str) -> str:
    """Return what a name counts, such as shots for n_shots or num_shot."""
    thing = re.sub(r"^(numberof|num|n|total(?=.))|count$", "", key(name))
    if thing != key(name) and thing + "s" in FAILURES + TRIALS:
        return thing + "s"
    return thing


def _words(name: str) -> str:
    """Reduce a name to its words, so that "CPU_time (s)" becomes "cpu time s"."""
    return " ".join(re.findall(r"[^\W_]+", unicodedata.normalize("NFKC", name).lower()))


def is_timing(name: str) -> bool:
    """Whether it says how long the computer took, as runtime_s or "CPU time" does."""
    return key(name) == "time" or bool(TIMING.fullmatch(_words(name)))


def may_be_timing(name: str) -> bool:
    """Whether it may say so, or name an observable, as lifetime or rho_s does."""
    return bool(SOME_TIME.fullmatch(_words(name)))


def is_of_batch(name: str) -> bool:
    """Whether it is the bookkeeping of a batch of trials. A plain "time" may be the table's axis."""
    return key(name) == "customcounts" or (is_timing(name) and key(name) != "time")


def differ_in_scale(unit: str, other: str) -> bool:
    """Whether two units differ by a factor, as mK and K do, or 10^-3 emu and emu."""
    shorter, longer = sorted((unit.strip("()[] "), other.strip("()[] ")), key=len)
    if shorter == longer:
        return False
    has_prefix = bool(shorter) and longer in [prefix + shorter for prefix in "kmµμun"]
    return has_prefix or bool(POWER_OF_TEN.search(f"{shorter} {longer}"))


def unit_of(name: str) -> str:
    """Return the unit in a name, such as K in "T (K)"; empty if it has none."""
    match = UNIT.search(name)
    if match is None:
        return ""
    return match[1] or match[2] or ""


def joined_name(levels: Iterable[object]) -> str:
    """Join the levels of a header, so that M and mean become M_mean."""
    parts = [str(level).strip() for level in levels]
    return "_".join(part for part in parts if part and not UNNAMED.fullmatch(part))


def relative_unit(name: str, of: str) -> float | None:
    """The share of the column `of` that 1 means in this column of errors; None if they are absolute."""
    if re.search("%|percent|pct", of.lower()) and not re.search("rel|frac", name.lower()):
        return None  # both are in per cent
    if re.search("%|percent|pct", name.lower()):
        return 0.01
    if key(name).endswith((f"/{key(of)}", "/y")) or RELATIVE.search(
        key(name).replace(key(of), "").split("/")[0]
    ):
        return 1.0
    return None


def _readings(name: str) -> tuple[str, str]:
    """Return an error's key as it is, and without the words that make it relative."""
    return name, RELATIVE.sub("", name)


def _is_affixed(name: str, of: str, words: tuple[str, ...]) -> bool:
    stems = {of, MEANS.sub("", of)}
    spellings = {stem + word for stem in stems for word in words}
    spellings |= {word + link + stem for stem in stems for word in words for link in ("", "of", "in", "on")}
    return not spellings.isdisjoint(_readings(name))


def is_error_of(name: str, of: str) -> bool:
    """Whether one key names the error of another, as dM or M_err does of M."""
    if not of:
        return False
    has_prefix = any(prefix + of in _readings(name) for prefix in ERROR_PREFIXES)
    return has_prefix or _is_affixed(name, of, ERRORS)


def is_spread_of(name: str, of: str) -> bool:
    """Whether the name marks a spread of that column, which may or may not be its error."""
    return bool(of) and _is_affixed(name, of, SPREADS)


def is_plain_error(name: str) -> bool:
    """Whether a key names an error without saying of what. pandas writes a second "err" as "err.1"."""
    return RELATIVE.sub("", name).rstrip("0123456789") in ERRORS or is_error_of(name, "y")


def is_plain_spread(name: str) -> bool:
    """Whether a key names a spread without saying of what."""
    return name.rstrip("0123456789") in SPREADS or is_spread_of(name, "y")


def count_known(names: list[str], given: list[str]) -> int:
    """Count how many of these words are the names of columns, as far as can be told."""
    keys = [key(name) for name in names if not name.isdigit()]
    known = {*SIZES, *CALLED_P, *USUAL_PARAMETERS, *TIMES, "y", *map(key, given)}
    count = 0
    previous = ""
    for name in keys:
        if name in known or is_plain_error(name) or is_plain_spread(name) or is_error_of(name, previous):
            count += 1
        previous = name
    return count
