"""Numbers and names as physicists write them, in plain text and in LaTeX."""

import math
import re
import sys
import unicodedata
from collections.abc import Sequence
from typing import NamedTuple

SUPERSCRIPTS = str.maketrans("0123456789-", "⁰¹²³⁴⁵⁶⁷⁸⁹⁻")
DIGITS_WITHOUT_ERROR = 6
MOST_DECIMALS = 12  # a smaller error is rounding, and is shown as 1 in that place


class Symbol(NamedTuple):
    """The symbol of a quantity, in plain text and in LaTeX."""

    plain: str
    latex: str


SYMBOLS = {
    "mean_N": Symbol("⟨N⟩", r"\langle N\rangle"),
    "rho": Symbol("ρ", r"\rho"),
    "m": Symbol("m", "m"),
    "chi": Symbol("χ", r"\chi"),
    "y": Symbol("y", "y"),
    "z": Symbol("z", "z"),
    "tau": Symbol("τ", r"\tau"),
    "log_tau": Symbol("ln τ", r"\ln\tau"),
    "tau_R": Symbol("τ_R", r"\tau_R"),
    "tau_ratio": Symbol("τ/τ_R", r"\tau/\tau_R"),
    "log_tau_per_site": Symbol("ln τ per site", r"\ln\tau\ \mathrm{per\ site}"),
    "p_c": Symbol("p_c", "p_c"),
    "peak_p": Symbol("place of the peak of χ", r"\mathrm{place\ of\ the\ peak\ of\ }\chi"),
    "chi_peak": Symbol("χ at the peak", r"\chi\ \mathrm{at\ the\ peak}"),
    "peak_exponent": Symbol("exponent of the peak's place", r"\mathrm{exponent\ of\ the\ peak}"),
    "degree_threshold": Symbol("mean field of the degrees", r"\mathrm{mean\ field\ of\ the\ degrees}"),
    "eigenvalue_threshold": Symbol("mean field of the edges", r"\mathrm{mean\ field\ of\ the\ edges}"),
    "cluster_p_c": Symbol("p_c of the clusters", r"p_c\ \mathrm{of\ the\ clusters}"),
    "inv_nu": Symbol("1/ν", r"1/\nu"),
    "nu_perp": Symbol("ν⊥", r"\nu_\perp"),
    "beta_over_nu": Symbol("β/ν⊥", r"\beta/\nu_\perp"),
    "omega": Symbol("ω", r"\omega"),
    "nu_par": Symbol("ν∥", r"\nu_\parallel"),
    "theta": Symbol("θ", r"\theta"),
    "delta": Symbol("δ", r"\delta"),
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
    if rounded >= 1:
        return f"{value:.{decimals}f}({rounded:.{decimals}f})"
    in_last_digits = max(1, round(rounded * 10**decimals))
    return f"{value:.{decimals}f}({in_last_digits})"


def plus_minus(value: float, error: float) -> str:
    """Write value ± error with seven digits, or with more if the error is smaller than those would show.

    Example:
        >>> plus_minus(0.49827897, 0.0017), plus_minus(0.70548520712, 2.6e-8)
        ('0.498279 ± 0.0017', '0.705485207 ± 2.6e-08')
    """
    digits = 7
    if 0 < error < abs(value) < math.inf:
        needed = math.floor(math.log10(abs(value))) - math.floor(math.log10(error)) + 2
        digits = min(max(digits, needed), sys.float_info.dig)
    return f"{value:.{digits}g} ± {error:.2g}"


def _power_of_ten(exponent: int) -> str:
    return "10" + str(exponent).translate(SUPERSCRIPTS)


def size(L: float) -> str:
    """A size, with a power of ten where that is shorter.

    Example:
        >>> size(1000), size(10**12), size(3 * 10**6), size(30000)
        ('1000', '10¹²', '3×10⁶', '30000')
    """
    text = f"{L:.15g}"
    match = re.fullmatch(r"([1-9])(0{4,})", text)
    if not match:
        return text
    digit, zeros = match.groups()
    if digit == "1":
        return _power_of_ten(len(zeros))
    if L >= 1e6:
        return f"{digit}×{_power_of_ten(len(zeros))}"
    return text


def span(sizes: Sequence[float]) -> str:
    """Write the range of the sizes, as in 100–10⁶."""
    if len(sizes) == 0:
        return ""
    smallest = size(min(sizes))
    largest = size(max(sizes))
    if smallest == largest:
        return smallest
    return f"{smallest}–{largest}"


def plain(quantity: str) -> str:
    """A quantity as its symbol in plain text, or else as it is.

    Example:
        >>> plain("tau_R_exponent"), plain("inv_nu"), plain("y_exponent")
        ('exponent of τ_R', '1/ν', 'exponent of y')
    """
    if quantity in SYMBOLS:
        return SYMBOLS[quantity].plain
    name, _, part = quantity.rpartition("_")
    if name in SYMBOLS:
        return f"{part} of {SYMBOLS[name].plain}"
    return quantity


def parameter(column: str) -> str:
    """The name of a parameter's column as it is printed, with lambda as λ."""
    name = column.removeprefix("parameter_")
    for letter, spelled in GREEK.items():
        if spelled == name:
            return letter
    return name


def latex_number(text: str) -> str:
    """A number with a power of ten, for LaTeX's mathematics.

    Example:
        >>> print(latex_number("3×10⁴"), latex_number("1.5e-07"))
        3\\times 10^{4} 1.5\\times 10^{-7}
    """
    lowered = {code: chr(plain) for plain, code in SUPERSCRIPTS.items()}
    text = re.sub(r"e([-+]\d+)", lambda match: "×" + _power_of_ten(int(match[1])), text)
    text = re.sub("[⁰¹²³⁴⁵⁶⁷⁸⁹⁻]+", lambda match: f"^{{{match[0].translate(lowered)}}}", text)
    return text.replace("×", r"\times ")


def latex(quantity: str) -> str:
    """A quantity as its symbol, or else as text."""
    if quantity in SYMBOLS:
        return f"${SYMBOLS[quantity].latex}$"
    name, _, part = quantity.rpartition("_")
    if name in SYMBOLS:
        return f"{latex_text(part)} of ${SYMBOLS[name].latex}$"
    return latex_text(quantity)


def _latex_sign(sign: str) -> str:
    if sign in LATEX_OF_SIGN:
        return LATEX_OF_SIGN[sign]
    if sign.isascii() and sign.isprintable():
        return sign
    plain_form = unicodedata.normalize("NFKC", sign)  # the micro sign is a mu
    if maths := MATHS_OF_SIGN.get(sign) or MATHS_OF_SIGN.get(plain_form):
        return f"${maths}$"
    decomposed = unicodedata.normalize("NFD", sign)
    letter = decomposed[0]
    accent = decomposed[1:]
    if letter.isascii() and accent in ACCENTS:
        return f"\\{ACCENTS[accent]}{{{letter}}}"
    return f"{{[U+{ord(sign):04X}]}}"


def latex_text(words: str) -> str:
    """Escape words, so that LaTeX prints them. A sign that needs a package is given by its code."""
    one_line = " ".join(words.split())
    composed = unicodedata.normalize("NFC", one_line)
    return "".join(map(_latex_sign, composed))
