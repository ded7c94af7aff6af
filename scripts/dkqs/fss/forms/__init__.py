"""The forms of a collapse: its two scaled axes, as functions of a row and of the parameters theta."""

from dkqs.fss.forms.base import OMEGA, Form, Rows
from dkqs.fss.forms.bkt import BKT
from dkqs.fss.forms.general import Axes, General
from dkqs.fss.forms.named import forms_named
from dkqs.fss.forms.power_law import INV_NU, P_C, Y_EXPONENT, InRatio, PowerLaw

__all__ = [
    "BKT",
    "INV_NU",
    "OMEGA",
    "P_C",
    "Y_EXPONENT",
    "Axes",
    "Form",
    "General",
    "InRatio",
    "PowerLaw",
    "Rows",
    "forms_named",
]
