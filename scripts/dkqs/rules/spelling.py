"""What the signs of an expression mean beyond ASCII: which are powers, and which may stand in a name."""

import re
import unicodedata

RAISED_NUMBER = re.compile("[⁺⁻]?[⁰¹²³⁴⁵⁶⁷⁸⁹]+")
POWER_OF_RAISED_NUMBER = re.compile(rf"{RAISED_NUMBER.pattern}(\s*(\^|\*\*|[⁺⁻])|\s+{RAISED_NUMBER.pattern})")
ON_THE_LINE = str.maketrans("⁺⁻⁰¹²³⁴⁵⁶⁷⁸⁹", "+-0123456789")
NAME_SIGNS = "_0123456789₀₁₂₃₄₅₆₇₈₉"  # besides letters
FALSE_CARET = "\u02c6"  # Unicode calls it a letter, but it is what a PDF holds for ^


def with_plain_powers(text: str) -> str:
    """Rewrite superscripts as powers with ^.

    Example:
        >>> with_plain_powers("b² / 10⁻³")
        'b^(2) / 10^(-3)'
    """
    if POWER_OF_RAISED_NUMBER.search(text):
        raise ValueError("a power of a superscript can be read in two ways; add brackets")
    return RAISED_NUMBER.sub(lambda raised: f"^({raised[0].translate(ON_THE_LINE)})", text)


def _is_letter(sign: str) -> bool:
    is_raised = unicodedata.decomposition(sign).startswith("<super>")
    return sign.isalpha() and not is_raised and sign != FALSE_CARET


def require_plain_name(name: str) -> None:
    """Refuse a sign such as ½ or ⁿ, which a reader would take for arithmetic."""
    for place, sign in enumerate(name):
        may_stand_here = sign == "_" or (place > 0 and sign in NAME_SIGNS)
        if not (_is_letter(sign) or may_stand_here):
            raise ValueError(
                f"{sign!r} is neither a plain number nor part of a name; "
                "write a number with the digits 0 to 9, a fraction with / and a power with ^"
            )
