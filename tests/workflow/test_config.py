import json
import re
import subprocess
import sys
import tomllib

import jsonschema
import pytest
import yaml
from running import ROOT, STUDY

from dkqs.fss.collapse_options import CollapseOptions
from dkqs.fss.crossings import CrossingOptions
from dkqs.reading.yaml_config import read_config
from dkqs.workflow.config import Config, parse_config
from dkqs.workflow.config.study import DataStudy, Study
from dkqs.workflow.config.threshold_study import ThresholdStudy

SCHEMA = ROOT / "workflow/schemas/config.schema.json"
TEXT = """studies:
  - name: mine # é
    model: site
    L: [1e3, 100.0, 1_000, '10']
    p1: ['0.5', 4e-1]
    p2: 0.5
"""


@pytest.mark.parametrize(
    ("change", "cause"),
    [
        ({"L": 10.5}, "L: 10.5 is not a whole"),
        ({"L": True}, "L: True is not a number"),
        ({"l": 10}, "unknown key 'l'; the nearest known one is 'L'"),
        ({"collapse": {"windw": [0, 1]}}, "collapse: unknown key 'windw'.*'window'"),
        ({"p1": 1.2}, "p1: 1.2 is not a probability"),
        ({"p1": "critcal"}, "p1: .* nor critical"),
        ({"p2": []}, "p2: the list is empty"),
        ({"p1": {"from": 0.6, "to": 0.5, "step": 0.1}}, "p1: the range is empty"),
        ({"p1": 0, "p2": 0}, "p1 = 0, p2 = 0: no QS"),
        ({"tol": 0}, "tol"),
        ({"model": "exact", "L": 40}, "L = 40.*limited to L <= 28"),
        ({"model": "exact", "p1": "critical"}, "p1: critical needs"),
        ({"model": "cite"}, "unknown model"),
        (
            {"p1": {"from": 0, "to": 1, "step": 1e-4}, "p2": {"from": 0, "to": 1, "step": 1e-3}},
            "the limit is 1,000,000",
        ),
        ({"L": [{"from": 2, "to": 900_000, "step": 1}] * 50}, "more values than the limit"),
        ({"crossings": {"p_range": [2, 1]}}, "p_range: the lower bound"),
        ({"rule": "contact"}, "does not use the parameter 'p1'"),
        ({"rule": "contct"}, "nearest known one is 'contact'"),
        ({"parameters": {"p1": 0.5}}, "p1 is given twice"),
        ({"vary": "p3"}, "vary: 'p3'"),
        (
            {"rule": {"probabilities": {"01 -> 1": "p1 + p2"}}, "p1": [0.4, 0.6]},
            "p1 = 0.6, p2 = 0.5: .*'01 -> 1' is 1.1",
        ),
        ({"analyses": ["colapse"]}, "analyses.*'collapse'"),
        ({"exponents_from": "absent"}, "exponents_from must name"),
    ],
)
def test_errors_name_the_study_and_key(change, cause):
    with pytest.raises(ValueError, match=f"study 'mine'.*{cause}"):
        parse_config({"studies": [{**STUDY, **change}]})


@pytest.mark.parametrize("name", ["two words", "café", "it's", "$(touch x)", "<b>", "../up", "a\n", True])
def test_names_that_could_be_code_are_refused(name):
    with pytest.raises(ValueError, match="name: a name is part of file names"):
        parse_config({"studies": [{**STUDY, "name": name}]})


def test_repeated_names_and_keys(tmp_path):
    with pytest.raises(ValueError, match="repeated study name: mine"):
        parse_config({"studies": [STUDY, {**STUDY, "name": "Mine"}]})
    (tmp_path / "twice.yaml").write_text(TEXT + "    L: 5\n", encoding="utf-8")
    with pytest.raises(ValueError, match="line 7: study 'mine': the key 'L' is repeated"):
        read_config(tmp_path / "twice.yaml")


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16", "utf-16-be", "cp1252"])
def test_spellings_mean_what_was_meant(tmp_path, encoding):
    text = TEXT + "    tol: 1e-10\n    max_steps: 1e6\n"
    (tmp_path / "config.yaml").write_bytes(text.replace("\n", "\r\n").encode(encoding))
    (study,) = parse_config(read_config(tmp_path / "config.yaml")).studies
    assert (study.L, study.p1, study.tol, study.max_steps) == ([10, 100, 1000], [0.4, 0.5], 1e-10, 10**6)


def test_grids_and_lines_are_decimal():
    study = {**STUDY, "p1": {"from": 0.1, "to": 0.3, "step": 0.1}, "p2": "bond_percolation"}
    assert [point.values for point in parse_config({"studies": [study]}).points] == [
        (0.1, 0.19),
        (0.2, 0.36),
        (0.3, 0.51),
    ]


def test_an_option_without_effect_makes_no_second_point():
    other = {**STUDY, "name": "other", "overflow": "keep", "seed": 4}
    assert len(parse_config({"studies": [STUDY, other]}).points) == 1


@pytest.mark.parametrize("path", sorted(ROOT.glob("config/*.yaml")), ids=lambda path: path.name)
def test_shipped_configs_are_valid(path):
    assert parse_config(read_config(path)).paper == (path.name == "config.yaml")
    jsonschema.validate(read_config(path), json.loads(SCHEMA.read_text()))


def test_schema_and_manual_agree_with_the_code():
    assert json.loads(SCHEMA.read_text()) == Config.model_json_schema(), "run: make schema"
    page = (ROOT / "config/README.md").read_text()
    assert subprocess.check_output([sys.executable, ROOT / "docs/write_keys.py"], text=True) == page, (
        "run: make schema"
    )
    for section in (Config, Study, DataStudy, ThresholdStudy, CollapseOptions, CrossingOptions):
        assert all(f"| `{key}` |" in page for key in section.model_fields)


def test_dependency_lists_are_in_step():
    project = tomllib.loads((ROOT / "pyproject.toml").read_text())["project"]
    conda = yaml.safe_load((ROOT / "environment.yml").read_text())["dependencies"]
    needed = [re.sub("^igraph", "python-igraph", name) for name in project["dependencies"]]  # as conda has it
    assert sorted(conda) == sorted(["python" + project["requires-python"], *needed])
    pinned = {line.split("==")[0].lower() for line in (ROOT / "constraints.txt").read_text().splitlines()}
    wanted = project["dependencies"] + project["optional-dependencies"]["dev"]
    assert {name.split(">=")[0] for name in wanted} <= pinned
