"""The registry of version 0.1 knows the models that came after it."""

import pytest

import dkqs


def test_get_model_gives_a_newer_model_in_the_old_form():
    from dkqs.options import Options
    from dkqs.registry import MODELS, get_model

    strip = get_model("mps")
    strip.solver(8, 0.7, 0.7, "auto").check_size(8, 0.7, 0.7)
    assert strip.chain is None and "bond_dimension" in strip.options
    assert strip.sample(8, 0.7, 0.7, Options()).log_tau == pytest.approx(
        dkqs.solve("mps", 8, 0.7, 0.7).log_tau
    )
    assert list(MODELS) == ["site", "pair", "exact", "simulation"]
    with pytest.raises(ValueError, match="unknown model 'mp'"):
        get_model("mp")
