"""What a rule's text means: nothing is lost or misread, and what is accepted once is accepted again."""

import json
import pickle
import random
import subprocess
import sys

import pandas as pd
import pytest
from running import DKQS, ROOT, Project

import dkqs
from dkqs.reading.yaml_config import read_config
from dkqs.rules.rule import Rule, StoredRule
from dkqs.rules.shipped import as_rule

RULES = ROOT / "tests/awkward/rules"
LONG_SUM = "b*(" + "+".join(f"{k}/1000" for k in range(1, 41)) + ")"
LOST_JUMP = "{jumps: {+1: N * (1 - N / L), 1: 1 - N / L, -1: N}}"


def decay(rate):
    return Rule({"rates": {"1 -> 0": rate}})


def rate_of(text, **parameters):
    rule = decay(text)
    return rule.at(rule.values(parameters)).reactions[0].rate


def written(tmp_path, text):
    (tmp_path / "rule.yaml").write_text(text, encoding="utf-8")
    return tmp_path / "rule.yaml"


@pytest.mark.parametrize(
    ("name", "cause"),
    [
        ("lost_jump", "line 1: an entry is given twice, as '[+]1' and as '1'"),
        ("comma", r"""comma inside \{...\} split the entry '\+1'.*"b \* N \* max\(0, 1 - N / L\)"$"""),
    ],
)
def test_the_awkward_files_are_refused(name, cause):
    with pytest.raises(ValueError, match=cause):
        as_rule(RULES / f"{name}.yaml")


@pytest.mark.parametrize("other", ["+1", "1", "01", "+01", "0x1", "1.0", "'1'", "'+1'", "+ 1"])
def test_a_jump_given_twice_in_any_spelling(tmp_path, other):
    with pytest.raises(ValueError, match="given twice"):
        as_rule(written(tmp_path, f"jumps:\n  +1: a\n  -1: N\n  {other}: b\n"))


@pytest.mark.parametrize("other", ["1 -> 0", "1->0", "1 → 0", "'1 -> 0'"])
def test_a_reaction_given_twice_in_any_spelling(tmp_path, other):
    with pytest.raises(ValueError, match="given twice"):
        as_rule(written(tmp_path, f"rates: {{1 -> 0: a, {other}: b}}"))


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("{next: binomial(N, p)}", r'comma.*next: "binomial\(N, p\)"'),
        ("rates: {1 -> 0: min(a, 1), 10 -> 11: min(b, 1)}", r'comma.*"min\(a, 1\)"'),
        ("rates: {1 -> 0: λ * max(0, min(λ,\n  1))}", r'comma.*"λ \* max\(0, min\(λ, 1\)\)"'),
        ("jumps: {+1: 0,5, -1: N}", "comma.*decimal with a point"),
        ("rates: {1 -> 0: 1, 10 -> 11:b}", "needs a space after its colon"),
    ],
)
def test_a_comma_that_splits_an_entry_is_named(tmp_path, text, cause):
    with pytest.raises(ValueError, match=cause):
        as_rule(written(tmp_path, text))


def test_quoted_commas_empty_values_and_merged_keys_are_read(tmp_path):
    text = 'a: &a {1: "max(0, b)", λ: μ, dy: , z: }\nb: {<<: *a, +1: 2}\nc:\n  1: max(0, b)\n'
    a = {1: "max(0, b)", "λ": "μ", "dy": None, "z": None}
    assert read_config(written(tmp_path, text)) == {"a": a, "b": a | {1: 2}, "c": {1: "max(0, b)"}}


def test_an_entry_that_another_reader_has_split_is_explained():
    with pytest.raises(ValueError, match="comma.*quotes"):
        Rule({"jumps": {1: "N * max(0", "1 - N / L)": None}})


@pytest.mark.parametrize("way", ["dkqs run", "snakemake", "module"])
def test_the_workflow_refuses_a_lost_jump(tmp_path, way):
    config = f"studies: [{{name: a, model: exact, L: 8, rule: {LOST_JUMP}}}]"
    snakemake = [sys.executable, "-m", "snakemake", "-c1", "-n"]
    commands = {
        "dkqs run": [*DKQS, "run", "config.yaml", "-n"],
        "snakemake": [*snakemake, "-s", ROOT / "Snakefile", "--configfile", "config.yaml"],
        "module": snakemake,
    }
    if way == "module":
        config = f"others: {{a: 1, a: 2}}\nqs:\n  {config}"
        (tmp_path / "Snakefile").write_text(
            f'configfile: "config.yaml"\nmodule dkqs:\n    snakefile: "{ROOT}/workflow/Snakefile"\n'
            '    config: config["qs"]\nuse rule * from dkqs as dkqs_*\n'
        )
    (tmp_path / "config.yaml").write_text(config)
    run = subprocess.run(commands[way], cwd=tmp_path, capture_output=True, text=True)
    assert run.returncode == 2 and "study 'a': an entry is given twice" in run.stderr


@pytest.mark.parametrize(
    ("text", "value"),
    [("b²", 9), ("b⁻¹", 1 / 3), ("2 * b¹⁰", 118098), ("(1 + b)³", 64), ("10 - b²", 1), ("b / 10⁻³", 3000)],
)
def test_superscripts_are_powers(text, value):
    assert rate_of(text, b=3) == pytest.approx(value, rel=1e-15)


def test_a_superscript_and_a_caret_make_the_same_rule():
    plain = Rule({"rates": {"1 -> 0": 1, "10 -> 11": "b^2", "01 -> 11": "b^2"}})
    assert as_rule(RULES / "superscript.yaml") == plain and plain.parameters == ("b",)


@pytest.mark.parametrize(
    "text",
    [
        "½",
        "b½",
        "½ * b",
        "bⁿ",
        "b\u02c62",
        "①",
        "Ⅷ",
        "₁",
        "b２",
        "b²^3",
        "b² ³",
        "b²⁻¹",
        "b²c",
        "²",
        float("inf"),
    ],
)
def test_other_odd_signs_are_no_parameters(text):
    with pytest.raises(ValueError, match="'1 -> 0'"):
        decay(text)


@pytest.mark.parametrize("name", ["λ", "λ₁", "R0", "kₐ", "µ", "_x", "taux_é", "lambda"])
def test_names_stay_names(name):
    assert decay(f"2 * {name}").parameters == (name,)


def test_a_stored_rule_keeps_the_parameter_that_it_was_solved_with():
    stored = StoredRule({"rates": {"01 -> 11": "b²", "1 -> 0": 1.0, "10 -> 11": "b²"}})
    assert stored.parameters == ("b²",) and stored.identity == "7ed73f58c52c"
    assert pickle.loads(pickle.dumps(stored)) == stored != as_rule(RULES / "superscript.yaml")


def test_identities_are_those_of_stored_results():
    names = ["domany_kinzel", "pair_contact", "malthus_verhulst", "elementary_18"]
    assert [as_rule(name).identity for name in names] == [
        "46f8650130b2",
        "9d7a4eff18dc",
        "34bfc38da11b",
        "fbe427d5aa9a",
    ]
    assert decay(LONG_SUM).identity == "62f9fbf65b50"


@pytest.mark.parametrize(
    "text", ["-" * 490 + "1", "a^" * 240 + "a", "1+" * 240 + "1", f"abs(**{'-' * 480}a)"]
)
def test_deep_nesting_is_refused_in_our_words(text):
    for definition in ({"rates": {"1 -> 0": text}}, {"next": f"poisson({text})"}):
        with pytest.raises(ValueError, match="nested deeper"):
            Rule(definition)


def random_expression(rng, size):
    """Of about so many leaves, in the tightest spelling, which the normal form lengthens the most."""
    if size <= 1:
        return rng.choice(["1", "07", ".5", "1e15", "1e16", "2e-400", "b", "λ₁", "lambda", "e", "b²", "N"])
    first = rng.choice([1, size - 1, rng.randint(1, size - 1)])
    left = random_expression(rng, first)
    right = random_expression(rng, size - first)
    forms = ["{}+{}", "{}-{}", "{}*{}", "{}/-{}", "({})^{}", "({})*({})", "max({},{})", "exp(-{})+{}"]
    return rng.choice(forms).format(left, right)


def test_every_accepted_rule_is_read_back_from_its_definition():
    rng = random.Random(0)
    lengths = []
    for _ in range(300):
        text = random_expression(rng, rng.choice([1, 3, 30, 100, 210]))
        forms = [{"jumps": {1: text, "-2": 3}}, {"next": f"binomial(N,{text})", "unbounded": True}]
        try:
            rule = Rule(rng.choice([*forms, {"rates": {"10→11": text.replace("N", "n")}, "activity": 11}]))
        except ValueError as error:
            assert "the limit of" in str(error)
            continue
        stored = json.dumps(rule.definition)
        for again in (
            Rule(json.loads(stored)),
            StoredRule(json.loads(stored)),
            pickle.loads(pickle.dumps(rule)),
        ):
            assert (again, again.definition, again.parameters) == (rule, rule.definition, rule.parameters)
        lengths.append(len(stored))
    assert 200 < len(lengths) < 300 and max(lengths) > 1000


def test_a_long_expression_runs_in_its_job_and_loads_from_the_store(tmp_path):
    rule = {"rates": {"1 -> 0": 1, "10 -> 11": LONG_SUM, "01 -> 11": LONG_SUM}}
    project = Project(tmp_path)
    project.run([{"name": "long", "model": "exact", "L": 6, "rule": rule, "parameters": {"b": 2}}])
    rows = dkqs.with_distributions(project.table(), project.results)
    contact = dkqs.solve("exact", 6, rule="contact", parameters={"lambda": 4 * 0.82})
    assert rows["p_N"].item() == pytest.approx(contact.p_N, rel=1e-9)


def test_a_result_that_was_stored_with_such_a_parameter_opens():
    folder = ROOT / "tests/awkward/stored_superscript"
    rows = dkqs.with_distributions(pd.read_parquet(folder / "qs.parquet"), folder)
    contact = dkqs.solve("exact", 4, rule="contact", parameters={"lambda": 2 * rows["b²"].item()})
    assert rows["p_N"].item() == pytest.approx(contact.p_N, rel=1e-9)
