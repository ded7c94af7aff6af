"""Bytes to text, and text to numbers."""

import io
import math
import re
from pathlib import Path
from typing import NamedTuple

from charset_normalizer import from_bytes
from xopen import xopen

# Of these, only the wide encodings have zero bytes. Latin-1 takes the five bytes that Windows-1252 lacks.
NARROW = ["utf_8", "cp1252", "latin_1"]  # the first that fits is taken
WIDE = ["utf_16", "utf_32", "utf_16_le", "utf_16_be"]
MAX_UNPACKED_BYTES = 2**30  # ten million rows, far more than a fit can use

DIGITS = r"[+-]?(?:\d+[.,]?\d*|[.,]\d+)"
# Fortran writes D for E, and Mathematica *^.
POWER = r"(?:[eEdD]|\*\^|[*×]10\^)(?P<power>[+-]?\d+)"
PLUS_MINUS = r"(?:\+/?-|±|\\pm)"
# Fortran drops the letter from an exponent of three digits; Mathematica marks the precision with `.
NUMBER = re.compile(rf"(?P<digits>{DIGITS})(?:`[\d.]*)?(?:{POWER}|(?P<bare_power>[+-]\d{{3}}))?", re.ASCII)
BRACKETED = re.compile(rf"(?P<value>{DIGITS}) ?\((?P<error>\d+[.,]?\d*)\)(?:{POWER})?", re.ASCII)
SUMMARY = re.compile(r"((grand |sub-?)?totals?|sum|mean|average|median|std|min|max):?", re.IGNORECASE)
BOXED = re.compile(r"\[[^,]+\]")  # a list of one number
PAIRED = re.compile(rf"(?P<value>.+?) *{PLUS_MINUS} *(?P<error>.+)")
SHARED_POWER = re.compile(rf"\((?P<pair>.+)\)(?:{POWER})?")


class Measurement(NamedTuple):
    """The value and the error in one field; NaN for what it lacks."""

    value: float = math.nan
    error: float = math.nan


def read_bytes(path: Path) -> bytes:
    """Read a file. One that cannot be read raises ValueError, with its name."""
    try:
        return path.read_bytes()
    except OSError as error:
        raise ValueError(f"{path}: {error.strerror}") from None


def unpacked(content: bytes, path: Path) -> bytes:
    """The content without its gzip, bzip2, xz or zstd compression, if it has one."""
    limit = max(MAX_UNPACKED_BYTES, len(content))
    try:
        content = xopen(io.BytesIO(content), "rb", threads=0).read(limit + 1)
    except MemoryError:
        raise
    except Exception as error:  # each format's library has errors of its own
        raise ValueError(f"{path}: the compressed file is damaged: {error}") from None
    if len(content) > limit:
        raise ValueError(f"{path}: it unpacks to more than the limit of 1 GB")
    return content


def text_and_encoding(content: bytes, path: Path) -> tuple[str, str]:
    """Decode bytes to text with plain line ends. A legacy code page can garble a title, but no number."""
    encodings = WIDE if b"\0" in content else NARROW
    # Tables of signs and digits are no prose, so no measure of a text's disorder may judge an encoding.
    found = from_bytes(content, cp_isolation=encodings, threshold=math.inf, preemptive_behaviour=False)
    match = found.best() if encodings is WIDE else min(found, key=lambda one: NARROW.index(one.encoding))
    text = "\0" if match is None else str(match)
    if match is None or "\0" in text or (encodings is WIDE and not re.search(r"[\r\n0-9]", text)):
        raise ValueError(
            f"{path}: not a text file, or one with stray zero bytes; save it as CSV or plain text"
        )
    return text.replace("\ufeff", "").replace("\r\n", "\n").replace("\r", "\n").rstrip("\x1a"), match.encoding


def decode(content: bytes, path: Path) -> str:
    """Decode the bytes of a file. Raises ValueError if they are no text."""
    text, _ = text_and_encoding(content, path)
    return text


def number(field: str) -> float | None:
    """Parse a number in any spelling that programs and spreadsheets write; None if it is none."""
    match = NUMBER.fullmatch(field.replace("\u2212", "-"))
    if not match:
        return None
    digits = match["digits"].replace(",", ".")
    power = match["power"] or match["bare_power"] or 0
    return float(f"{digits}e{power}")


def _bracketed(match: re.Match) -> Measurement:
    """Parse 12.3(1.2), where the error has its own point, or 12.3(12), where it counts the last digits."""
    value = match["value"].replace(",", ".")
    error = match["error"].replace(",", ".")
    power = int(match["power"] or 0)
    power_of_error = power
    if "." not in error:
        _, _, decimals = value.partition(".")
        power_of_error -= len(decimals)
    return Measurement(float(f"{value}e{power}"), float(f"{error}e{power_of_error}"))


def _paired(field: str) -> Measurement:
    """Parse 0.35 ± 0.01 or (3.5 ± 0.1)e-1."""
    suffix = ""
    if shared := SHARED_POWER.fullmatch(field):
        field = shared["pair"]
        if shared["power"]:
            suffix = f"e{shared['power']}"
    if match := PAIRED.fullmatch(field):
        value = number(match["value"] + suffix)
        error = number(match["error"] + suffix)
        if value is not None and error is not None:
            return Measurement(value, error)
    return Measurement()


def measurement(field: str) -> Measurement:
    """The value and error of 0.35, [0.35], 0.3486(17) or 0.35 ± 0.01."""
    plain = number(field.removeprefix("[").removesuffix("]") if BOXED.fullmatch(field) else field)
    if plain is not None:
        return Measurement(plain)
    field = field.replace("\u2212", "-")
    if match := BRACKETED.fullmatch(field):
        return _bracketed(match)
    return _paired(field)


def numbers_in(fields: list[str]) -> int:
    """Count how many of these fields are numbers, with or without an error."""
    return sum(not math.isnan(measurement(field).value) for field in fields)
