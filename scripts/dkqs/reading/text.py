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
POWER = r"(?:[eEdD]|\*\^|[*×]10\^)([+-]?\d+)"
PLUS_MINUS = r"(?:\+/?-|±|\\pm)"
# Fortran drops the letter from an exponent of three digits; Mathematica marks the precision with `.
NUMBER = re.compile(rf"({DIGITS})(?:`[\d.]*)?(?:{POWER}|([+-]\d{{3}}))?", re.ASCII)
BRACKETED = re.compile(rf"({DIGITS}) ?\((\d+[.,]?\d*)\)(?:{POWER})?", re.ASCII)
PAIRED = re.compile(rf"(.+?) *{PLUS_MINUS} *(.+)")
SHARED_POWER = re.compile(rf"\((.+)\)(?:{POWER})?")


def read_bytes(path: Path) -> bytes:
    """A file that cannot be read raises ValueError, with its name."""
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


def decode(content: bytes, path: Path) -> str:
    """Text with plain line ends. A legacy code page can garble a title, but no number."""
    encoding = next((name for mark, name in MARKS if content.startswith(mark)), None)
    if encoding is None and b"\0" in content[:200]:
        encoding = "utf-16-be" if content[:200:2].count(0) > content[1:200:2].count(0) else "utf-16-le"
    try:
        text = content.decode(encoding or "utf-8")
    except UnicodeDecodeError:
        text = "\0" if encoding else content.decode("cp1252", errors="replace")
    if "\0" in text or content.startswith(b"PK\3\4"):
        raise ValueError(f"{path}: not a text file; save it as CSV or plain text")
    return text.replace("\ufeff", "").replace("\r\n", "\n").replace("\r", "\n").rstrip("\x1a")


def number(field: str) -> float | None:
    """In any spelling that programs and spreadsheets write; None if it is no number."""
    match = NUMBER.fullmatch(field.replace("\u2212", "-"))
    if match:
        return float(f"{match[1].replace(',', '.')}e{match[2] or match[3] or 0}")
    return None


def measurement(field: str) -> tuple[float, float]:
    """The value and error of 0.35, 0.3486(17) or 0.35 ± 0.01; NaN for what the field does not hold."""
    if (plain := number(field)) is not None:
        return plain, math.nan
    field = field.replace("\u2212", "-")
    if match := BRACKETED.fullmatch(field):
        value, error = (part.replace(",", ".") for part in match.group(1, 2))
        power = int(match[3] or 0)
        # In 12.3(1.2) the error has its own point; in 12.3(12) it counts the last digits.
        decimals = 0 if "." in error else len(value.partition(".")[2])
        return float(f"{value}e{power}"), float(f"{error}e{power - decimals}")
    shared = SHARED_POWER.fullmatch(field)
    if match := PAIRED.fullmatch(shared[1] if shared else field):
        suffix = f"e{shared[2]}" if shared and shared[2] else ""
        first, second = (number(part + suffix) for part in match.groups())
        if first is not None and second is not None:
            return first, second
    return math.nan, math.nan
