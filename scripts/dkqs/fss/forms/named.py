"""The forms that the option `form` names."""

from dkqs.fss.forms.base import Form
from dkqs.fss.forms.bkt import BKT
from dkqs.fss.forms.general import Axes
from dkqs.fss.forms.power_law import PowerLaw


def forms_named(given: str | dict[str, str], log_unit: float, in_time: bool) -> list[Form]:
    """Return the named form, or for `bkt` one for each side on which the disordered phase may lie."""
    if isinstance(given, dict):
        return [Axes.of("own", given["x"], given.get("y", "y"), log_unit, in_time)]
    if given == "log":
        x = "t / L^z" if in_time else "(p - p_c) * L^inv_nu"
        return [Axes.of(given, f"{x} * ln(L)^x_log", "y * L^y_exponent * ln(L)^y_log", log_unit, in_time)]
    if given == "bkt":
        return [BKT(given, log_unit, in_time, side) for side in (1, -1)]
    return [PowerLaw(given, log_unit, in_time)]
