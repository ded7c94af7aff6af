"""Numbers and names as physicists write them, in plain text and in LaTeX."""

import ast
import math
import re
import sys
import unicodedata
from collections.abc import Mapping, Sequence
from typing import NamedTuple

SUPERSCRIPTS = str.maketrans("0123456789-", "⁰¹²³⁴⁵⁶⁷⁸⁹⁻")
SYMBOLIC = re.compile(
    r"(?P<letters>[^\W\d_]+)(_?(?P<number>[0-9]+)|_(?P<index>[A-Za-z]))?(\^(?P<power>[0-9]+))?"
)
DIGITS_WITHOUT_ERROR = 6
LONGEST_ZEROS = 4  # at the end of an error; more become a power of ten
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
    "y_exponent": Symbol("exponent of y", "a"),
    "x_log": Symbol("x_log", r"\hat\nu"),
    "y_log": Symbol("y_log", r"\hat a"),
    "ln_L0": Symbol("ln L₀", r"\ln L_0"),
    "log_L": Symbol("coefficient of ln L", r"\mathrm{coefficient\ of\ }\ln L"),
    "mode_N": Symbol("most likely N", r"\mathrm{most\ likely\ }N"),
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
        >>> with_error(3e29, 2.7e28), with_error(-0.001, 0.14)
        ('3.00(27)e+29', '0.00(14)')
    """
    if math.isnan(value):
        return "–"
    if not 0 < error < math.inf:
        return f"{value:.{DIGITS_WITHOUT_ERROR}g}"
    rounded = float(f"{error:.2g}")
    decimals = min(1 - math.floor(math.log10(rounded)), MOST_DECIMALS)
    if decimals < -LONGEST_ZEROS:
        power = math.floor(math.log10(max(abs(value), rounded)))
        return f"{with_error(value / 10.0**power, error / 10.0**power)}e+{power}"
    value = round(value, decimals) + 0.0  # which leaves no -0.00
    if decimals <= 0:
        return f"{value:.0f}({rounded:.0f})"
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


def symbol_of(name: str) -> str | None:
    """Write a name as mathematics, if it is a known quantity, or a letter such as p1, lambda or m_x^2."""
    if name in SYMBOLS:
        return SYMBOLS[name].latex
    match = SYMBOLIC.fullmatch(name.removeprefix("parameter_"))
    if not match:
        return None
    letters, index, power = match["letters"], match["number"] or match["index"], match["power"]
    if letters in GREEK or letters in GREEK.values():
        letters = "\\" + GREEK.get(letters, letters)
    elif not re.fullmatch("[A-Za-z]", letters):
        return None
    return letters + f"_{{{index}}}" * bool(index) + f"^{{{power}}}" * bool(power)


def maths(name: str) -> str:
    """Write any name for the mathematics of a figure. Signs that have a meaning there become spaces."""
    words = re.findall(r"(?:[^\W_]|[-+/().,|<>])+", name.removeprefix("parameter_"))
    return symbol_of(name) or r"\mathrm{" + r"\ ".join(words or ["?"]) + "}"


def critical(symbol: str) -> str:
    """Give a symbol the index c.

    Example:
        >>> print(critical("T"), critical("p_{1}"))
        T_c p_{1,c}
    """
    if re.search(r"_\{\d+\}$", symbol):
        return f"{symbol[:-1]},c}}"
    return f"{{{symbol}}}_c" if re.search("[_^]", symbol) else f"{symbol}_c"


def fitted_maths(quantity: str, names: Mapping[str, str]) -> str:
    """Write a fitted quantity for the mathematics of a figure, with the real names of p and y."""
    if quantity == "p_c":
        return critical(maths(names.get("p", "p")))
    for own in ("y_exponent", "y_log", "delta"):
        if quantity.startswith(f"{own}_"):  # of one observable in a joint fit
            return f"{maths(own)}_{{{maths(quantity.removeprefix(f'{own}_'))}}}"
    return maths(quantity)


def formula(node: ast.expr) -> str:
    """Write an expression for the mathematics of a figure.

    Example:
        >>> print(formula(ast.parse("(p - p_c) * L**(1 / nu)", mode="eval").body))
        (p - p_c)\\,L^{1/\\nu}
    """

    def bound(inner: ast.expr, *looser: type) -> str:
        is_loose = isinstance(getattr(inner, "op", None), (ast.Add, ast.Sub, ast.USub, *looser))
        return f"({formula(inner)})" if is_loose else formula(inner)

    match node:
        case ast.Name(name):
            return maths(name)
        case ast.Constant(float(number) | int(number)):
            return f"{number:g}"
        case ast.BinOp(base, ast.Pow(), power):
            text = bound(base, ast.Mult, ast.Div, ast.Pow)
            return f"{{{text}}}^{{{formula(power)}}}" if "_" in text else f"{text}^{{{formula(power)}}}"
        case ast.BinOp(left, ast.Mult(), right):
            return rf"{bound(left)}\,{bound(right)}"
        case ast.BinOp(left, ast.Div(), right):
            return f"{bound(left)}/{bound(right, ast.Mult, ast.Div)}"
        case ast.BinOp(left, ast.Add() | ast.Sub() as sign, right):
            return f"{formula(left)} {'+' if isinstance(sign, ast.Add) else '-'} {bound(right)}"
        case ast.UnaryOp(ast.USub(), operand):
            return f"-{bound(operand)}"
        case ast.Call(ast.Name(name), operands):
            return rf"\mathrm{{{name}}}({', '.join(map(formula, operands))})"
    return maths(ast.unparse(node))


def latex_name(name: str) -> str:
    """Write the name of a parameter or an observable for LaTeX's text."""
    symbol = symbol_of(name)
    return f"${symbol}$" if symbol else latex_text(name.removeprefix("parameter_").replace("_", " "))


def latex_quantity(quantity: str, analysis: str, names: Mapping[str, str]) -> str:
    """Write a row of the estimates for LaTeX's text, with the real names of p and y."""
    p = names.get("p", "p")
    name, _, part = quantity.rpartition("_")
    if quantity in ("p_c", "cluster_p_c"):
        text = f"${critical(symbol)}$" if (symbol := symbol_of(p)) else f"critical {latex_name(p)}"
        return text + " of the clusters" * (quantity != "p_c")
    if analysis == "sensitivity":
        column, _, varied = quantity.removeprefix("d ").partition("/d ln ")
        return rf"d {latex_name(column)} / d $\ln$ {latex_name(varied)}"
    if quantity == "peak_p":
        return rf"{latex_name(p)} at the peak of $\chi$"
    if quantity.startswith("crossing_"):
        name = quantity.removeprefix("crossing_")
        return f"{latex_name(names.get(name, name))} at the crossing"
    if analysis == "power_laws" and name:
        return f"{latex_text(part)} of {latex_name(names.get(name, name))}"
    if quantity.startswith("y_exponent"):
        observable = quantity.removeprefix("y_exponent").removeprefix("_") or names.get("y", "y")
        return rf"$a$ in {latex_name(observable)} $\sim L^{{-a}}$"
    return latex_name(quantity)
