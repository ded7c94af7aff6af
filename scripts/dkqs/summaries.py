"""A result as the small table that a notebook shows."""

from collections.abc import Iterable, Sequence
from html import escape

from dkqs.typeset import with_error

FINEST = 1e-7  # a relative error, below which all six digits of an exact value hold


def number(value: float, error: float | None = None, relative_error: float = 0.0) -> str:
    """Write a value to the digits that its error allows.

    Example:
        >>> number(0.49827897, 0.0017), number(0.49827897), number(0.49827897, relative_error=1e-3)
        ('0.4983(17)', '0.498279', '0.49828(50)')
    """
    if not error and relative_error > FINEST:
        error = abs(value) * relative_error
    return with_error(value, error or 0.0)


def _row(cells: Sequence[str], tag: str = "td", width: int = 1) -> str:
    # A notebook would take what lies between two dollars for mathematics.
    texts = [escape(cell).replace("$", "<span>$</span>") for cell in cells]
    opening = f'<{tag} colspan="{width}" style="text-align: left; padding-right: 1.5em">'
    return "<tr>" + "".join(f"{opening}{text}</{tag}>" for text in texts) + "</tr>"


def html_table(title: str, rows: Sequence[Sequence[str]], remarks: Iterable[str] = ()) -> str:
    """Lay out rows of text between a title and some remarks."""
    width = max(map(len, rows), default=1)
    head = _row([title], "th", width)
    body = "".join(map(_row, rows))
    foot = "".join(_row([remark], "td", width) for remark in remarks if remark)
    return f"<table><thead>{head}</thead><tbody>{body}</tbody><tfoot>{foot}</tfoot></table>"
