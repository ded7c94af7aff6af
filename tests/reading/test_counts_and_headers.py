"""Counts, relative errors, headers of several lines, and observables by column or by file."""

import json
import re
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import dkqs
from dkqs.reading.account import sentences
from dkqs.reading.yaml_config import read_config

TABLES = Path(__file__).parent.parent / "awkward" / "tables"
BINDER = pd.read_csv(TABLES / "one_unknown_name.csv").set_axis(["L", "p", "y", "dy"], axis="columns")
ROWS = BINDER.to_csv(index=False, header=False)


def saved(folder, text, name="table.csv"):
    (folder / name).write_text(text)
    return folder / name


def said(table):
    return "\n".join(sentences(table.attrs["read"]))


def assert_is_binder(table):
    assert list(table) == list(BINDER)
    np.testing.assert_allclose(table.sort_values(["L", "p"]), BINDER, rtol=1e-9)


def covers(fit, **truth):
    return all(
        abs(fit.estimates[name].value - value) < 3 * fit.estimates[name].error
        for name, value in truth.items()
    )


@pytest.mark.parametrize("name", ["one_unknown_name.csv", "plain_names.csv"])
def test_ordinary_names(name):
    assert_is_binder(dkqs.read_tables(TABLES / name))


def test_boxed_numbers_under_nested_names():
    np.testing.assert_allclose(dkqs.read_tables(TABLES / "boxed_numbers.json"), BINDER, rtol=1e-3)


def test_a_header_over_a_blank_column_is_used():
    assert "L is from the column N; p = W, y = g" in said(dkqs.read_tables(TABLES / "lost_header.csv"))


def test_a_header_that_does_not_fit_is_named(tmp_path):
    table = dkqs.read_tables(saved(tmp_path, "edge,heat,signal\n" + ROWS))
    assert "line 1: taken for a title" in said(table)


def test_files_with_no_rows_yet_are_skipped(tmp_path):
    files = [*sorted((TABLES / "unfinished").iterdir()), saved(tmp_path, "", "L256.csv")]
    table = dkqs.read_tables(files)
    assert sorted(set(table["L"])) == [8, 16, 32, 64]
    assert said(table).count("which has no rows yet") == 2
    with pytest.raises(ValueError, match="no rows"):
        dkqs.read_tables(TABLES / "unfinished" / "L128.csv")


def test_sinter_batches_are_added():
    raw = pd.read_csv(TABLES / "counts.csv")
    point = pd.json_normalize(raw["json_metadata"].map(json.loads))
    totals = raw.groupby([point["d"], point["p"]])[["errors", "shots"]].sum()
    share = totals["errors"] / totals["shots"]
    table = dkqs.read_tables(TABLES / "counts.csv")
    np.testing.assert_allclose(table["y"], share)
    np.testing.assert_allclose(table["dy"], np.sqrt(share * (1 - share) / totals["shots"]))
    for given in (table, raw):
        fit = dkqs.collapse(given)
        assert covers(fit, p_c=0.05, inv_nu=0.7)
        assert "changed" not in fit.note


def test_equal_batches_discards_and_no_failure(tmp_path):
    text = "L,p,n_fail,n_shots,discards\n4,0.1,3,110,10\n4,0.1,3,110,10\n4,0.2,0,99,0\n4,0.3,0,0,0\n"
    table = dkqs.read_tables(saved(tmp_path, text))
    np.testing.assert_allclose(table[["y", "dy"]], [[0.03, np.sqrt(0.03 * 0.97 / 200)], [0, 0.01]])


def test_counts_by_number_and_false_counts(tmp_path):
    columns = {"L": 1, "p": 2, "failures": 3, "trials": 4}
    assert dkqs.read_tables(saved(tmp_path, "4 0.1 1 10\n4 0.2 5 20\n"), columns)["y"].tolist() == [0.1, 0.25]
    with pytest.raises(ValueError, match="in line 2, column 3 is not a count from 0 to column 4"):
        dkqs.read_tables(saved(tmp_path, "4 0.1 1 10\n4 0.2 25 20\n"), columns)


def test_two_decoders_are_not_added(tmp_path):
    raw = pd.read_csv(TABLES / "counts.csv")
    both = pd.concat([raw, raw.assign(decoder="other", errors=raw["errors"] // 2)])
    path = saved(tmp_path, both.to_csv(index=False))
    with pytest.raises(ValueError, match="decoder splits"):
        dkqs.read_tables(path)
    assert dkqs.read_tables(path, where="decoder=mine").equals(dkqs.read_tables(TABLES / "counts.csv"))


def test_counts_beside_a_measurement_are_its_bookkeeping(tmp_path):
    assert_is_binder(dkqs.read_tables(saved(tmp_path, BINDER.assign(failed=2, runs=100).to_csv(index=False))))


@pytest.mark.parametrize(
    ("name", "unit"),
    [
        ("rel_err", 1),
        ("U_relerr", 1),
        ("Relative error", 1),
        ("dU/U", 1),
        ("error (%)", 100),
        ("err_pct", 100),
    ],
)
def test_relative_errors(tmp_path, name, unit):
    relative = BINDER.assign(dy=unit * BINDER["dy"] / BINDER["y"])
    path = saved(tmp_path, relative.to_csv(index=False, header=["L", "T", "U", name]))
    assert_is_binder(dkqs.read_tables(path))
    if unit == 1:
        assert_is_binder(dkqs.read_tables(path, {"rel_dy": 4}))


@pytest.mark.parametrize(
    "names", ["U (%),error (%)", "fraction,fraction_err", "correlation,error", "M/N,dM/N"]
)
def test_absolute_errors_that_sound_relative(tmp_path, names):
    assert_is_binder(dkqs.read_tables(saved(tmp_path, f"L,T,{names}\n{ROWS}")))


@pytest.mark.parametrize(
    "header",
    [
        "L,T,U,dU\nsites,K,-,-",
        "L,T,U,dU\n1,J/k_B,1,1",
        "L,W,U,dU\n,[eV],,",
        "L,T,U,dU\nspacings,Rankine,pure,pure",
        "L,T,U,U\n,,mean,sem",
        "L,T,U,\n,,mean,sem",
        ",,U,U\n,,mean,sem\nL,T,,",
    ],
)
def test_headers_of_several_lines(tmp_path, header):
    assert_is_binder(dkqs.read_tables(saved(tmp_path, f"{header}\n{ROWS}")))


def test_levels_of_pandas(tmp_path):
    levels = BINDER.set_index(["L", "p"])
    levels.columns = pd.MultiIndex.from_tuples([("U", "mean"), ("U", "sem")])
    assert_is_binder(dkqs.read_tables(levels))
    pivot = BINDER.rename(columns={"y": "U", "dy": "dU"}).pivot(index="p", columns="L")
    assert_is_binder(dkqs.read_tables(saved(tmp_path, pivot.to_csv())))


@pytest.mark.parametrize("pattern", ["long_observables.csv", "separate_*.dat"])
def test_observables_by_column_or_file(pattern):
    table = dkqs.read_tables(sorted(TABLES.glob(pattern)))
    fit = dkqs.collapse(table)
    truth = {"U": 0, "M": 0.25, "chi": -1.5}
    assert covers(
        fit, p_c=1.5, inv_nu=1, **{f"y_exponent_{name}": truth[name] for name in set(table["observable"])}
    )
    assert table["observable"].nunique() > 1


def test_different_curves_are_never_offered_for_pooling(tmp_path):
    long = pd.read_csv(TABLES / "long_observables.csv").rename(columns={"observable": "what"})
    files = [
        saved(tmp_path, (TABLES / f"separate_{name}.dat").read_text(), f"a{at}.dat")
        for at, name in enumerate("UM")
    ]
    for given, name in ((long, "what"), (files, "file")):
        with pytest.raises(ValueError, match=f"--columns observable={name}") as refusal:
            dkqs.read_tables(given)
        assert "pool" not in str(refusal.value).replace(str(tmp_path), "")
        assert dkqs.read_tables(given, {"observable": name})["observable"].nunique() > 1


def test_a_long_list_of_ignored_columns_is_cut():
    assert "and 42 more." in said(
        dkqs.read_tables(BINDER.assign(**{f"spare_{'x' * n}": "a" for n in range(50)}))
    )


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ('// my runs\n[{"L": 8}]', "line 1: not valid JSON: JSON allows no comments"),
        ('[{"L": 8},\n {"L": 9} /* redo */\n]', "line 2: not valid JSON: JSON allows no comments"),
        ('{"L": 8}\n{"L":\u00a09}\n', "line 2: not valid JSON: it has a no-break space (U+00A0)"),
        ('[{"L": 8, "a": "b\tc"}]', "a tab between quotes"),
    ],
)
def test_causes_in_json(tmp_path, text, cause):
    with pytest.raises(ValueError, match=re.escape(cause)):
        dkqs.read_tables(saved(tmp_path, text))


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("studies:\n\t- name: a\n", "line 2: not valid YAML: it has a tab"),
        ("studies:\n\u00a0\u00a0name: a\n", "line 2: not valid YAML: it has a no-break space"),
        ("a: 1\nstudies:\u2003[]\n", "line 2: not valid YAML: it has an em space"),
        ("a: 1\n// my runs\nb: 2\n", "line 2: not valid YAML: a comment starts with #"),
    ],
)
def test_causes_in_yaml(tmp_path, text, cause):
    with pytest.raises(ValueError, match=re.escape(cause)):
        read_config(saved(tmp_path, text))


def counted(seed=0):
    rng = np.random.default_rng(seed)
    return BINDER[["L", "p"]].assign(shots=1000, errors=rng.binomial(1000, BINDER["y"]))


def test_decoders_with_unequal_batches_are_not_added():
    batches = [counted(seed).assign(decoder="ab"[seed == 4]) for seed in range(5)]
    with pytest.raises(ValueError, match="decoder splits"):
        dkqs.read_tables(pd.concat(batches))


@pytest.mark.parametrize("timing", ["runtime_s", "time", "decode_ms", "CPU time (s)", "wallTime", "elapsed"])
def test_a_timing_beside_counts_is_no_observable(timing):
    raw = counted().assign(**{timing: np.random.default_rng(1).uniform(1, 2, len(BINDER))})
    np.testing.assert_allclose(dkqs.read_tables(raw)["y"], raw["errors"] / 1000)


@pytest.mark.parametrize("name", ["M_s", "rho_s", "lifetime", "survival_time", "duration", "tau (ms)"])
def test_an_observable_is_not_taken_for_a_timing(name):
    values = np.random.default_rng(1).uniform(1, 2, len(BINDER))
    raw = counted().rename(columns={"errors": "failures"}).assign(**{name: values})
    with pytest.raises(ValueError, match="could be the observable, or a timing"):
        dkqs.read_tables(raw)
    np.testing.assert_allclose(dkqs.read_tables(raw, columns={"y": name})["y"], values)
    counts = {"failures": "failures", "trials": "shots"}
    np.testing.assert_allclose(dkqs.read_tables(raw, columns=counts)["y"], raw["failures"] / 1000)
    with_errors = raw.assign(**{f"d{name}": values / 100})
    np.testing.assert_allclose(dkqs.read_tables(with_errors)["y"], values)


@pytest.mark.parametrize("names", [("iterations", "errors"), ("n_run", "n_fail"), ("successes", "failures")])
def test_other_names_of_counts(names):
    raw = counted()
    if "successes" in names:
        raw["shots"] -= raw["errors"]
    table = dkqs.read_tables(raw.set_axis(["L", "p", *names], axis="columns"))
    np.testing.assert_allclose(table["y"], raw["errors"] / 1000)


def test_doubtful_counts_are_asked_about():
    for raw in (counted().assign(weight=BINDER["y"] ** 2), counted().rename(columns={"errors": "error"})):
        with pytest.raises(ValueError, match="failures=k,trials=n"):
            dkqs.read_tables(raw)


def test_no_file_is_counted_twice(tmp_path):
    first, backup, other = (
        saved(tmp_path, rows.to_csv(index=False), f"{name}.csv")
        for name, rows in {"a": counted(), "b": counted()[:30], "c": counted(1)}.items()
    )
    assert dkqs.read_tables([first, first]).equals(dkqs.read_tables(first))
    assert dkqs.read_tables([first, other])["dy"].sum() < 0.75 * dkqs.read_tables(first)["dy"].sum()
    with pytest.raises(ValueError, match="added twice"):
        dkqs.read_tables([first, backup])


def test_a_last_line_that_is_cut_off(tmp_path):
    text = BINDER.to_csv(index=False, float_format="%.9e").rstrip()
    assert_is_binder(dkqs.read_tables(saved(tmp_path, text)))
    table = dkqs.read_tables(saved(tmp_path, text[:-4]))
    assert len(table) == len(BINDER) - 1
    assert "cut off" in said(table)
    lines = (TABLES / "counts.csv").read_text().rstrip().split("\n")
    cut = "\n".join([*lines[:-1], lines[-1][: lines[-1].index("{") + 6]])
    with pytest.raises(ValueError, match=f"line {len(lines)}"):
        dkqs.read_tables(saved(tmp_path, cut))


@pytest.mark.parametrize("header", ["L,T,M,dM\n-,K,emu,10^-3 emu", "L,T,U (V),dU (mV)"])
def test_errors_in_another_unit_are_refused(tmp_path, header):
    with pytest.raises(ValueError, match="differ in their unit"):
        dkqs.read_tables(saved(tmp_path, f"{header}\n{ROWS}"))


def test_merged_sizes_in_a_workbook(tmp_path):
    BINDER.set_index(["L", "p"]).to_excel(tmp_path / "table.xlsx")
    assert_is_binder(dkqs.read_tables(tmp_path / "table.xlsx"))


def test_json_with_one_curve_a_size(tmp_path):
    curves = {L: rows.drop(columns="L").to_dict("list") for L, rows in BINDER.groupby("L")}
    for content in (curves, [{"L": L} | curve for L, curve in curves.items()]):
        assert_is_binder(dkqs.read_tables(saved(tmp_path, json.dumps(content))))
