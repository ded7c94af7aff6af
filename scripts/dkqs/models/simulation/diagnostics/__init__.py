"""Whether a QS simulation can be trusted, by three principles. `verdict.py` states them."""

from dkqs.models.simulation.diagnostics.agreement import Measurement
from dkqs.models.simulation.diagnostics.verdict import CURED_BY_STEPS, weightiest_caution

__all__ = ["CURED_BY_STEPS", "Measurement", "weightiest_caution"]
