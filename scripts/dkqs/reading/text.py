"""Bytes to text, and text to numbers."""

import bz2
import codecs
import gzip
import io
import lzma
import math
import re
import zlib
from collections.abc import Callable
from pathlib import Path
from typing import NamedTuple

MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)
COMPRESSIONS: dict[bytes, Callable] = {b"\x1f\x8b": gzip.open, b"BZh9": bz2.open, b"\xfd7zXZ": lzma.open}
MAX_UNPACKED_BYTES = 2**30  # ten million rows, far more than a fit can use

DIGITS = r"[+-]?(?:\d+[.,]?\d*|[.,]\d+)"
# Fortran writes D for E, and Mathematica *^.
POWER = r"(?:[eEdD]|\*\^|[*×]10\^)(?P<power>[+-]?\d+)"
PLUS_MINUS = r"(?:\+/?-|±|\\pm)"
# Fortran drops the letter from an exponent of three digits; Mathematica marks the precision with `.
NUMBER = re.compile(rf"(?P<digits>{DIGITS})(?:`[\d.]*)?(?:{POWER}|(?P<bare_power>[+-]\d{{3}}))?", re.ASCII)
BRACKETED = re.compile(rf"(?P<value>{DIGITS}) ?\((?P<error>\d+[.,]?\d*)\)(?:{POWER})?", re.ASCII)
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
    """The content without its gzip, bzip2 or xz compression, if it has one."""
    for mark, open_compressed in COMPRESSIONS.items():
        if content.startswith(mark):
            try:
                content = open_compressed(io.BytesIO(content)).read(MAX_UNPACKED_BYTES)
            except (OSError, EOFError, lzma.LZMAError, zlib.error) as error:
                raise ValueError(f"{path}: the compressed file is damaged: {error}") from None
            if len(content) == MAX_UNPACKED_BYTES:
                raise ValueError(f"{path}: it unpacks to more than the limit of 1 GB")
    return content


def _unicode_encoding(content: bytes) -> str | None:
    """UTF-16 or UTF-32, by the mark at the start, or by the zero byte of each Latin letter."""
    for mark, name in MARKS:
        if content.startswith(mark):
            return name
    start = content[:200]
    if b"\0" not in start:
        return None
    if start[0::2].count(0) > start[1::2].count(0):
        return "utf-16-be"
    return "utf-16-le"


def is_unicode(content: bytes) -> bool:
    """Whether the content is UTF-8, UTF-16 or UTF-32. Else `decode` takes it for Windows-1252."""
    if content.isascii() or _unicode_encoding(content):
        return True
    try:
        content.decode()
    except UnicodeDecodeError:
        return False
    return True


def decode(content: bytes, path: Path) -> str:
    """Text with plain line ends. A legacy code page can garble a title, but no number."""
    not_text = ValueError(f"{path}: not a text file; save it as CSV or plain text")
    encoding = _unicode_encoding(content)
    try:
        text = content.decode(encoding or "utf-8")
    except UnicodeDecodeError:
        if encoding:
            raise not_text from None
        text = content.decode("cp1252", errors="replace")
    if "\0" in text or content.startswith(b"PK\3\4"):
        raise not_text
    return text.replace("\ufeff", "").replace("\r\n", "\n").replace("\r", "\n").rstrip("\x1a")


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
