"""Numbers and names as physicists write them, in plain text and in LaTeX."""

import math
import re
import sys
import unicodedata
from collections.abc import Sequence

SUPERSCRIPTS = str.maketrans("0123456789-", "⁰¹²³⁴⁵⁶⁷⁸⁹⁻")
DIGITS_WITHOUT_ERROR = 6
MOST_DECIMALS = 12  # a smaller error is rounding, and is shown as 1 in that place
# Each quantity in plain text and in LaTeX.
SYMBOLS = {
    "mean_N": ("⟨N⟩", r"\langle N\rangle"),
    "rho": ("ρ", r"\rho"),
    "m": ("m", "m"),
    "y": ("y", "y"),
    "z": ("z", "z"),
    "tau": ("τ", r"\tau"),
    "log_tau": ("ln τ", r"\ln\tau"),
    "tau_R": ("τ_R", r"\tau_R"),
    "tau_ratio": ("τ/τ_R", r"\tau/\tau_R"),
    "log_tau_per_site": ("(ln τ)/L", r"(\ln\tau)/L"),
    "p_c": ("p_c", "p_c"),
    "inv_nu": ("1/ν", r"1/\nu"),
    "nu_perp": ("ν⊥", r"\nu_\perp"),
    "beta_over_nu": ("β/ν⊥", r"\beta/\nu_\perp"),
    "omega": ("ω", r"\omega"),
    "nu_par": ("ν∥", r"\nu_\parallel"),
    "theta": ("θ", r"\theta"),
    "delta": ("δ", r"\delta"),
}
LATEX_OF_SIGN = {
    **{sign: "\\" + sign for sign in "&%$#_{}"},
    "\\": r"\textbackslash{}",
    "~": r"\textasciitilde{}",
    "^": r"\textasciicircum{}",
    "<": r"\textless{}",
    ">": r"\textgreater{}",
    "|": r"\textbar{}",
    "–": "--",
    "—": "---",
    "…": r"\ldots{}",
    "ß": r"\ss{}",
    "ø": r"\o{}",
    "Ø": r"\O{}",
    "æ": r"\ae{}",
    "ł": r"\l{}",
}
# Parameters and notes are often written with these, and LaTeX has a command for each.
GREEK = dict(
    zip(
        "αβγδεζηθικλμνξπρστυφχψωΓΔΘΛΞΠΣΥΦΨΩ",
        "alpha beta gamma delta epsilon zeta eta theta iota kappa lambda mu nu xi pi rho sigma tau "  # noqa: SIM905
        "upsilon phi chi psi omega Gamma Delta Theta Lambda Xi Pi Sigma Upsilon Phi Psi Omega".split(),
        strict=True,
    )
)
MATHS_OF_SIGN = {
    **{letter: f"\\{name}" for letter, name in GREEK.items()},
    **{
        greek: rf"\mathrm{{{latin}}}" for greek, latin in zip("ΑΒΕΖΗΙΚΜΝΟΡΤΧο", "ABEZHIKMNOPTXo", strict=True)
    },
    **{"ς": r"\varsigma", "ϑ": r"\vartheta", "ℓ": r"\ell", "∞": r"\infty", "→": r"\to", "≈": r"\approx"},
    **{"≥": r"\geq", "≤": r"\leq", "±": r"\pm", "−": "-", "×": r"\times", "·": r"\cdot"},
    **{"⟨": r"\langle", "⟩": r"\rangle", "⊥": r"\perp", "∥": r"\parallel", "⁻": "^-"},
    **{sign: f"^{digit}" for digit, sign in enumerate("⁰¹²³⁴⁵⁶⁷⁸⁹")},
    **{sign: f"_{digit}" for digit, sign in enumerate("₀₁₂₃₄₅₆₇₈₉")},
}
ACCENTS = dict(
    zip("\u0300\u0301\u0302\u0303\u0304\u0307\u0308\u030a\u030c\u0327", "`'^~=.\"rvc", strict=True)
)


def with_error(value: float, error: float) -> str:
    """The value, with two digits of its error in brackets.

    Example:
        >>> with_error(0.49827897, 0.0017), with_error(0.6447001, 0.0000996), with_error(2022.9, 130)
        ('0.4983(17)', '0.64470(10)', '2020(130)')
    """
    if math.isnan(value):
        return "–"
    if not 0 < error < math.inf:
        return f"{value:.{DIGITS_WITHOUT_ERROR}g}"
    rounded = float(f"{error:.2g}")
    decimals = min(1 - math.floor(math.log10(rounded)), MOST_DECIMALS)
    if decimals <= 0:
        return f"{round(value, decimals):.0f}({rounded:.0f})"
    shown = f"{rounded:.{decimals}f}" if rounded >= 1 else max(1, round(rounded * 10**decimals))
    return f"{value:.{decimals}f}({shown})"


def plus_minus(value: float, error: float) -> str:
    """With seven digits, or with more if the error is smaller than those would show.

    Example:
        >>> plus_minus(0.49827897, 0.0017), plus_minus(0.70548520712, 2.6e-8)
        ('0.498279 ± 0.0017', '0.705485207 ± 2.6e-08')
    """
    digits = 7
    if 0 < error < abs(value) < math.inf:
        needed = math.floor(math.log10(abs(value))) - math.floor(math.log10(error)) + 2
        digits = min(max(digits, needed), sys.float_info.dig)
    return f"{value:.{digits}g} ± {error:.2g}"


def size(L: float) -> str:
    """Example:
    >>> size(1000), size(10**12), size(3 * 10**6), size(30000)
    ('1000', '10¹²', '3×10⁶', '30000')
    """
    match = re.fullmatch(r"([1-9])(0{4,})", text := f"{L:.15g}")
    if not match or (match[1] != "1" and L < 1e6):
        return text
    return ("" if match[1] == "1" else f"{match[1]}×") + "10" + str(len(match[2])).translate(SUPERSCRIPTS)


def span(sizes: Sequence[float]) -> str:
    """The smallest and the largest, as in 100–10⁶."""
    if len(sizes):
        return "–".join(dict.fromkeys(size(end(sizes)) for end in (min, max)))
    return ""


def plain(quantity: str) -> str:
    """Example:
    >>> plain("tau_R_exponent"), plain("inv_nu"), plain("y_exponent")
    ('exponent of τ_R', '1/ν', 'exponent of y')
    """
    name, _, part = quantity.rpartition("_")
    if quantity not in SYMBOLS and name in SYMBOLS:
        return f"{part} of {SYMBOLS[name][0]}"
    if quantity in SYMBOLS:
        return SYMBOLS[quantity][0]
    return quantity


def parameter(column: str) -> str:
    """The name of a parameter's column as it is printed, with lambda as λ."""
    name = column.removeprefix("parameter_")
    return next((letter for letter, spelled in GREEK.items() if spelled == name), name)


def latex_number(text: str) -> str:
    """Example:
    >>> print(latex_number("3×10⁴"), latex_number("1.5e-07"))
    3\\times 10^{4} 1.5\\times 10^{-7}
    """
    lowered = {code: chr(plain) for plain, code in SUPERSCRIPTS.items()}
    text = re.sub(r"e([-+]\d+)", lambda match: "×10" + str(int(match[1])).translate(SUPERSCRIPTS), text)
    text = re.sub("[⁰¹²³⁴⁵⁶⁷⁸⁹⁻]+", lambda match: f"^{{{match[0].translate(lowered)}}}", text)
    return text.replace("×", r"\times ")


def latex(quantity: str) -> str:
    """A quantity as its symbol, or else as text."""
    name, _, part = quantity.rpartition("_")
    if quantity not in SYMBOLS and name in SYMBOLS:
        return f"{latex_text(part)} of ${SYMBOLS[name][1]}$"
    if quantity in SYMBOLS:
        return f"${SYMBOLS[quantity][1]}$"
    return latex_text(quantity)


def _latex_sign(sign: str) -> str:
    if sign in LATEX_OF_SIGN:
        return LATEX_OF_SIGN[sign]
    if sign.isascii() and sign.isprintable():
        return sign
    plain_form = unicodedata.normalize("NFKC", sign)  # the micro sign is a mu
    if maths := MATHS_OF_SIGN.get(sign) or MATHS_OF_SIGN.get(plain_form):
        return f"${maths}$"
    parts = unicodedata.normalize("NFD", sign)
    if parts[0].isascii() and parts[1:] in ACCENTS:
        return f"\\{ACCENTS[parts[1:]]}{{{parts[0]}}}"
    return f"{{[U+{ord(sign):04X}]}}"


def latex_text(words: str) -> str:
    """Words that LaTeX prints, and does not obey. A sign that needs a package is given by its code."""
    return "".join(map(_latex_sign, unicodedata.normalize("NFC", " ".join(words.split()))))
