"""The report's paragraph of methods."""

import re

from running import tables_without_snakemake

from dkqs.workflow.analyses import ANALYSES
from dkqs.workflow.report import methods
from dkqs.workflow.report.references import ARTICLES
from dkqs.workflow.stored.folder import Results
from dkqs.workflow.tables import all_rows


def methods_in(folder, config, fits):
    results = Results(folder)
    return methods.methods_of(config, results, all_rows(results, config.grids), fits)


def test_it_cites_only_what_gave_a_result(tmp_path):
    sis = {"rule": "sis", "model": "site", "parameters": {"R0": 1}, "analyses": "power_laws"}
    studies = [
        {"name": "population", **sis, "L": [20, 40, 80, 160, 320]},
        {"name": "larger", **sis, "L": 10000},
        {"name": "refused", "model": "pair", "L": 10, "p1": 0.6, "p2": 0.5, "analyses": "crossings"},
    ]
    config, _, fits = tables_without_snakemake(studies, tmp_path)
    found = methods_in(tmp_path, config, fits)
    cited = re.findall(r"\\cite\{(\w+)\}", found.latex.decode())
    assert cited == ["Darroch1965", "Grassmann1985", "Atman2002", "Jay2021"]
    assert cited == re.findall(r"@article\{(\w+),", found.bibtex.decode())
    assert "absorb [1], for L = 20 to 10⁴." in found.text and found.latex.isascii()
    assert found.references[0].startswith("J. N. Darroch and E. Seneta, On quasi-stationary")


def test_it_names_no_method_that_the_points_did_not_need(tmp_path):
    short_lived = {"rule": "contact", "parameters": {"lambda": 2}, "L": 6}
    family = {"family": "erdos_renyi", "degree": 3, "realisations": 2}
    studies = [
        {"name": "plain", "model": "splitting", **short_lived},
        {"name": "short", "model": "mps", **short_lived},
        {"name": "drawn", "model": "exact", **short_lived, "graph": family},
        {"name": "chain", "model": "exact", "rule": {"matrix": [[0.5, 0.5], [0, 1]]}},
    ]
    config, _, fits = tables_without_snakemake(studies, tmp_path)
    text = methods_in(tmp_path, config, fits).text
    assert "weighted ensemble" not in text and "renormalisation" not in text
    assert "typical lifetime" in text and set(re.findall(r"L = (\d+)", text)) == {"6"}


def test_each_analysis_has_a_sentence_and_each_article_a_use():
    assert ANALYSES.keys() - methods.OF_ANALYSES.keys() == {"site_effects"}
    assert set(methods.CITATION.findall(str(vars(methods)))) >= ARTICLES.keys()
    assert all(article.bibtex(key).isascii() for key, article in ARTICLES.items())
