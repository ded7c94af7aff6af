import shutil
from pathlib import Path

import pytest

import dkqs
from dkqs.workflow.stored import parquet

STORED = Path(__file__).parents[1] / "format_1"


def test_results_of_format_1_open_whole():
    rows = dkqs.with_distributions(parquet.read_table(STORED / "qs.parquet"), STORED).set_index("model")
    assert list(rows.index) == ["exact", "pair", "simulation", "site"]
    for row in rows.itertuples():
        assert row.p_N @ row.N == pytest.approx(row.mean_N)
    assert rows.loc["exact", "m"] == pytest.approx(1.1573719637)
    assert rows.loc["pair", "p_NZ"].reshape(9, 9).sum(axis=1)[1:] == pytest.approx(rows.loc["pair", "p_N"])


def test_a_later_format_is_refused(tmp_path, monkeypatch):
    shutil.copy(STORED / "qs.parquet", tmp_path)
    monkeypatch.setattr(parquet, "FORMAT_VERSION", 0)
    with pytest.raises(ValueError, match="upgrade"):
        parquet.read_table(tmp_path / "qs.parquet")
