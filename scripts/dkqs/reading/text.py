"""Bytes to text, and text to numbers."""

import codecs
import re
from pathlib import Path

MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)
# Fortran writes D for E, and drops the letter from an exponent of three digits.
NUMBER = re.compile(r"([+-]?(?:\d+[.,]?\d*|[.,]\d+))(?:[eEdD]([+-]?\d+)|([+-]\d{3}))?", re.ASCII)


def read_bytes(path: Path) -> bytes:
    try:
        return path.read_bytes()
    except OSError as error:
        raise ValueError(f"{path}: {error.strerror}") from None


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
    match = NUMBER.fullmatch(field.replace("\u2212", "-"))
    return float(f"{match[1].replace(',', '.')}e{match[2] or match[3] or 0}") if match else None
