import numpy as np
import pytest

from dkqs import fitting


def test_power_law_and_limit_see_through_logarithmic_corrections():
    L = 100.0 * 2 ** np.arange(7)
    correction = (0.8 - 0.3 * np.log(L)) / np.sqrt(L)
    exponent, amplitude = fitting.power_law(L, 3 * L**0.37 * np.exp(correction))
    assert [exponent.value, amplitude.value] == pytest.approx([0.37, 3])
    assert fitting.large_L_limit(L, 1.2 + correction).value == pytest.approx(1.2)


def test_crossing_and_collapse_of_a_known_family():
    p = np.linspace(0.38, 0.43, 21)
    shapes = {L: 2 - np.tanh((p - 0.403) * L**0.8) for L in (20, 40, 80)}
    position, height = fitting.crossing(p, shapes[20], shapes[40])
    assert [position.value, height.value] == pytest.approx([0.403, 2], abs=1e-6)
    found = fitting.collapse({L: (p, y * L**-0.25) for L, y in shapes.items()})
    assert [estimate.value for estimate in found] == pytest.approx([0.403, 0.8, 0.25], abs=1e-4)
    with pytest.raises(fitting.UnsupportedFit, match="0 downward crossings"):
        fitting.crossing(p, shapes[20], shapes[20] + 1)
