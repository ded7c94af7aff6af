"""Synthetic inputs of the kinds that mislead a reader or a fit; tests/awkward holds them."""

import json
import subprocess

import numpy as np
import pandas as pd
import pytest
from running import DKQS, ROOT, Project

import dkqs
from dkqs.cli import main
from dkqs.reading.yaml_config import read_config
from dkqs.workflow.config import parse_config

AWKWARD = ROOT / "tests/awkward"
REFERENCE = pd.read_csv(AWKWARD / "reading/reference.csv").astype(float)


def files(name):
    path = AWKWARD / "reading" / name
    return [path] if path.is_file() else [file for file in path.rglob("*") if file.is_file()]


def read(name, **options):
    return dkqs.read_tables(files(name), **options).sort_values(["L", "p"], ignore_index=True)


def fitting(name):
    return dkqs.read_tables(AWKWARD / "fitting" / name)


def assert_holds(fit, within=2.5, **truth):
    for name, value in truth.items():
        assert abs(fit.estimates[name].value - value) <= within * fit.estimates[name].error, name


@pytest.mark.parametrize(
    ("name", "options"),
    [
        *(
            (name, {})
            for name in (
                *("count_column", "L_float_comment.dat", "run_number", "no_extension", "sem_dropped.csv"),
                *("pm_h.dat", "mma.dat", "grace.dat", "idx_space.dat", "a.json"),
            )
        ),
        ("err_of_other_column.csv", {"columns": {"y": "M"}}),
        ("run_number2", {"size_from": "folder"}),
        ("two_p2_pooled.csv", {"where": "p2=0.5"}),
    ],
)
def test_files_with_errors_give_the_reference(name, options):
    pd.testing.assert_frame_equal(read(name, **options), REFERENCE, rtol=1e-12)


@pytest.mark.parametrize(
    ("name", "columns"),
    [
        ("index_no_header.csv", {}),
        ("wide.csv", {}),
        ("chi_as_dy", {"y": "m"}),
        ("sigma_parameter.csv", {"dy": None}),
    ],
)
def test_files_without_errors_give_the_reference(name, columns):
    pd.testing.assert_frame_equal(read(name, columns=columns), REFERENCE.drop(columns="dy"), rtol=1e-12)


def test_files_that_hold_something_of_their_own():
    assert read("L_1e3_comment.dat").equals(REFERENCE.assign(L=125 * REFERENCE.L))
    np.testing.assert_allclose(read("paren.dat"), REFERENCE, rtol=0, atol=5.1e-5)
    assert read("zero_dy.csv").iloc[1:].equals(REFERENCE.iloc[1:])
    fit, clean = dkqs.collapse(read("zero_dy.csv")), dkqs.collapse(REFERENCE.iloc[1:])
    assert fit.estimates == clean.estimates and "1 of the rows have dy = 0" in fit.note


@pytest.mark.parametrize(
    ("name", "question"),
    [
        ("run_number2", "say where L is with --size-from"),
        ("chi_as_dy", "m and chi could each be y"),
        ("sigma_parameter.csv", "is sigma the error of y"),
        ("two_p2_pooled.csv", "p2 splits the rows.*row filter.*--where 'p2=0.5'"),
    ],
)
def test_what_is_in_doubt_is_asked(name, question):
    with pytest.raises(ValueError, match=question):
        read(name)


@pytest.mark.parametrize(
    ("name", "largest_error"),
    [("noisy_no_dy.csv", 2e-3), ("hump.csv", 1e-3), ("steep.csv", 4e-4), ("binomial_zero_dy.csv", 0.02)],
)
def test_crossings_are_critical_and_their_errors_hold(name, largest_error):
    for one in dkqs.crossings(fitting(name)):
        assert abs(one.p.value - 1) < 3 * one.p.error < 3 * largest_error


@pytest.mark.parametrize("name", ["header_T.csv", "plus_minus.dat", "unused_nan.dat", "binomial_zero_dy.csv"])
def test_collapses_of_files_as_they_are(name):
    assert_holds(dkqs.collapse(fitting(name)), p_c=1, inv_nu=1, y_exponent=0)


@pytest.mark.parametrize(("name", "y_exponent"), [("peak.csv", -1.75), ("cumulant.csv", 0)])
def test_noise_that_varies_along_a_curve(name, y_exponent):
    fit = dkqs.collapse(fitting(name))
    assert_holds(fit, p_c=1, inv_nu=1, y_exponent=y_exponent)
    assert fit.rows_used > 0.8 * fit.rows and fit.inv_nu_err < 0.02 and 0.7 < fit.quality < 1.3


def test_true_information_keeps_the_answer_and_its_systematic_error():
    assert_holds(dkqs.collapse(fitting("three_sizes.csv"), omega=1, y_exponent=0), p_c=1, inv_nu=1)
    assert_holds(dkqs.collapse(fitting("sizes_flag.csv"), sizes=[12, 16, 24]), p_c=1, inv_nu=1)


def test_a_logarithm_gets_a_caution():
    fit = dkqs.collapse(fitting("log_factor.csv"))
    (caution,) = fit.cautions
    assert abs(fit.inv_nu - 1) < 2.5 * fit.inv_nu_err and caution.endswith("try the form log")


def test_time_series():
    fit = dkqs.collapse(fitting("decay.csv"))
    assert [fit.z, fit.delta, fit.y_exponent] == pytest.approx([1.58, 0.16, 0.16 * 1.58], abs=1e-8)
    assert dkqs.collapse(fitting("decay_inverse_t.csv"), p_c=0).inv_nu == pytest.approx(1.58, abs=1e-8)


@pytest.mark.parametrize(
    ("name", "cause"),
    [
        ("colon_range", "write a range as {from: 10"),
        ("deep", "nested deeper than the limit of 20"),
        ("self_alias", "the alias *a contains itself"),
        ("range_overflow", "beyond the limit of a float"),
        ("range_tiny_step", "beyond the limit of a float"),
        ("aliases_L", "limit of 2,000,000 values"),
        ("aliases_analyses", "limit of 2,000,000 values"),
    ],
)
def test_configs_past_the_limits_get_a_message(tmp_path, capsys, name, cause):
    """`clean` checks a config as a run does, without the start of Snakemake."""
    assert main(["clean", str(AWKWARD / f"config/{name}.yaml"), "--directory", str(tmp_path)]) == 2
    assert cause in capsys.readouterr().err


@pytest.mark.parametrize(
    ("name", "cause"), [("deep", "nested deeper"), ("range_overflow", "limit of a float")]
)
def test_a_run_refuses_such_a_config_in_its_reader_or_in_its_snakefile(tmp_path, name, cause):
    command = [*DKQS, "run", AWKWARD / f"config/{name}.yaml"]
    run = subprocess.run(command, cwd=tmp_path, capture_output=True, text=True)
    assert run.returncode == 2 and cause in run.stderr and "Traceback" not in run.stderr


def test_plain_snakemake_reads_016_as_16_and_refuses_a_colon_range(tmp_path):
    project = Project(tmp_path)
    project.config.write_bytes((AWKWARD / "config/octal.yaml").read_bytes())
    assert [L for L, _, _ in project.run(None)] == [16, 32, 64, 128]
    project.config.write_bytes((AWKWARD / "config/colon_range.yaml").read_bytes())
    assert "write a range as" in project.attempt(None).stderr


def test_checking_a_point_builds_no_grid(monkeypatch):
    for module in ("pair", "population"):
        monkeypatch.setattr(f"dkqs.models.{module}.nodes._grid", pytest.fail)
    config = read_config(AWKWARD / "config/range_pair_slow.yaml")
    config["studies"].append({"name": "b", "model": "site", "L": 1e6, "p1": 0.9, "p2": 0.8})
    assert len(parse_config(config).points) == 99_002


def test_commands_say_what_they_read(capsys):
    arguments = [str(path) for path in files("count_column")]
    for command in (["collapse"], ["crossings", "--y-exponent", "0.5"]):
        main([*command, *arguments])
        said = capsys.readouterr().out
        assert "L is from the file's name; p = T, y = m, dy = dm" in said and "Ignored: spins" in said
    assert main(["collapse", *arguments, "--json", "--where", "T>0.55"]) == 0
    (account,) = json.loads(capsys.readouterr().out, parse_constant=pytest.fail)["read"]
    assert (account["rows"], account["dy"], account["ignored"]) == (56, "dm", ["spins"])
    assert len(account["left_out"]) == 4 and "line 2: not T > 0.55" in account["left_out"][0]


def test_the_crossings_command(tmp_path, capsys):
    path = str(AWKWARD / "fitting/hump.csv")
    assert main(["crossings", path, "--json", "--figure", str(tmp_path / "crossings.png")]) == 0
    printed = json.loads(capsys.readouterr().out, parse_constant=pytest.fail)
    assert [one["p"] for one in printed["crossings"]] == pytest.approx([1, 1], abs=2e-3)
    assert (tmp_path / "crossings.png").read_bytes().startswith(b"\x89PNG")
    assert main(["crossings", path, "--p-range=1.1,1.3"]) == 0
    assert "p = 1.15" in (said := capsys.readouterr().out) and "may not be the critical crossing" in said
    assert main(["crossings", path, "--p-range=5,6"]) == 2 and "move p_range" in capsys.readouterr().err


@pytest.mark.parametrize(
    ("name", "options", "words"),
    [
        ("sinter_two_ids.csv", {}, "differ in their strong_id"),
        ("constant_p.csv", {}, "Is loss the parameter"),
        ("size_in_list.json", {"columns": {"L": "shape"}}, "L is the list"),
        ("one_p.csv", {}, "values of p each, got 1"),
    ],
)
def test_a_refusal_names_the_cause(name, options, words):
    with pytest.raises(ValueError, match=words):
        dkqs.collapse(read(name, **options))


def test_a_row_of_totals_is_left_out_with_a_note():
    table = dkqs.read_tables(files("total_row.csv"))
    assert set(table["L"]) == {8, 16, 32} and "line 23" in table.attrs["read"][0]["left_out"][0]


@pytest.mark.parametrize("y", ["mass_data", "mass_d"])
def test_the_error_is_that_of_the_chosen_column(y):
    assert set(read("two_errors.csv", columns={"y": y})["dy"]) == {0.002}


def test_sizes_come_from_names_that_call_them_sides():
    assert set(read("sides")["L"]) == set(range(4, 10))


def test_the_separator_the_decimal_mark_and_the_header_can_be_given(tmp_path, capsys):
    path = tmp_path / "table.txt"
    rows = [f"{L:_.0f}:{p}:{y}:{dy}" for L, p, y, dy in (REFERENCE * [1000, 1, 1, 1]).to_numpy()]
    path.write_text("\n".join(["a:b:c:d", "L:p:y:dy", *rows]).replace(".", ",").replace("_", "."))
    table = dkqs.read_tables(path, separator=":", decimal=",", header=2)
    pd.testing.assert_frame_equal(table, REFERENCE * [1000, 1, 1, 1])
    main(["collapse", str(path), "--separator", ":", "--decimal", ",", "--header", "2"])
    assert "p_c" in capsys.readouterr().out


def of_text(tmp_path, text, **options):
    (tmp_path / "table.txt").write_text(text)
    return dkqs.read_tables(tmp_path / "table.txt", **options)


@pytest.mark.parametrize("failures", [6, 60])
def test_thousands_in_counts_are_no_decimals(tmp_path, failures):
    text = "L,p,failures,trials\n" + "".join(f'{L},0.1,{failures},"10,000"\n' for L in (8, 16))
    with pytest.raises(ValueError, match="--decimal"):
        of_text(tmp_path, text)
    assert list(of_text(tmp_path, text, decimal=".")["y"]) == [failures / 10_000] * 2


@pytest.mark.parametrize("sign", ["", "# "])
@pytest.mark.parametrize("second", ["L T dM M", "L T E dE", "L beta M dM"])
def test_a_second_header_with_other_columns_is_refused(tmp_path, sign, second):
    text = f"{sign}L T M dM\n8 2.2 0.68 0.002\n8 2.3 0.58 0.002\n{sign}{second}\n16 2.2 0.003 0.71\n"
    with pytest.raises(ValueError, match="line 4: a second, different header"):
        of_text(tmp_path, text, skip_nonfinite=True)


def test_sizes_side_by_side_are_not_all_the_first(tmp_path):
    text = "L=8,,,L=16,,\nT,M,dM,T,M,dM\n2.2,0.68,0.002,2.2,0.71,0.003\n2.3,0.58,0.002,2.3,0.52,0.003\n"
    with pytest.raises(ValueError, match="no single whole L"):
        of_text(tmp_path, text, columns={"p": 4, "y": 5, "dy": 6})


def test_names_with_spaces_in_a_comment(tmp_path):
    text = "# L, T, mean energy, mean magnetisation\n8 2.2 1.5 0.7\n8 2.3 1.4 0.6\n16 2.2 1.6 0.8\n"
    with pytest.raises(ValueError, match="does line 1 name the columns"):
        of_text(tmp_path, text)
    table = of_text(tmp_path, text, columns={"y": "magnetisation"}, header=1)
    assert list(table["y"]) == [0.7, 0.6, 0.8] and "dy" not in table


def test_json_by_rows(tmp_path):
    text = REFERENCE.to_json(orient="index")
    with pytest.raises(ValueError, match="orient: index"):
        of_text(tmp_path, text)
    assert np.allclose(of_text(tmp_path, text, orient="index"), REFERENCE)
    with pytest.raises(ValueError, match="takes no `orient`"):
        of_text(tmp_path, REFERENCE.to_csv(index=False), orient="index")
