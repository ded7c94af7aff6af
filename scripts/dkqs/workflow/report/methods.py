"""A paragraph of methods for a paper. It is made from the stored rows, and so names only what was used.

A sentence cites an article by its key in square brackets.
"""

import json
import re
from collections import defaultdict
from collections.abc import Iterator
from typing import NamedTuple

import pandas as pd

from dkqs import typeset
from dkqs.models.realisations import count_of
from dkqs.rules.populations import PERIOD
from dkqs.version import __version__
from dkqs.workflow.config import AnyStudy, Config
from dkqs.workflow.config.study import Study, space_of
from dkqs.workflow.config.threshold_study import ThresholdStudy
from dkqs.workflow.report.references import ARTICLES
from dkqs.workflow.stored.folder import Results
from dkqs.workflow.tables import solved_rows

CITATION = re.compile(r" \[(\w+)\]")
OPENING = f"All results were obtained with dkqs, version {__version__}."
SIMULATED = (
    "The QS state was simulated with restarts from the run's own past [DeOliveira2005], for {sizes}. "
    "Its errors are from a jackknife over independent replicas."
)
OF_MODELS = {
    "exact": "The QS distribution was computed as the leading eigenvector of the "
    "transition matrix between the states that do not absorb [Darroch1965], for {sizes}.",
    "site": "The QS distribution was computed in the one-site approximation [Dickman2002], for {sizes}.",
    "pair": "The QS distribution was computed in the pair approximation [Atman2002], for {sizes}.",
    "mps": "The QS state of open strips with {sizes} was computed as a matrix product, by the density matrix "
    "renormalisation group [White1992] for operators that are not Hermitian [Carlon1999].",
    "whole strip": "The QS state of open strips with {sizes} was computed on all their configurations.",
    "matrix": "The QS distribution of the given Markov chain was computed as its leading eigenvector "
    "[Darroch1965].",
    "simulation": SIMULATED,
    "splitting": SIMULATED,
}
SPLIT = "Lifetimes that were too long to be seen were found with a weighted ensemble [Huber1996]."
OVER_REALISATIONS = (
    "Results with random graphs or attributes are means over realisations, whose scatter is part of the "
    "errors. It is ln τ that was averaged, so τ is the typical lifetime."
)
BY_EVENTS = "Reactions were simulated event by event [Gillespie1977]."
ELIMINATED = "The states were eliminated without subtraction [Grassmann1985]."
IN_SEASONS = "Periodic rates were integrated by Magnus steps of fourth order [Blanes2006]."
IN_TIME = {
    True: "Series in time are means over independent Monte Carlo runs, for {sizes}.",
    False: "Series in time were computed from the master equation of the model {model}, for {sizes}.",
}
AVERAGED = "averaged over the plausible corrections to scaling [Jay2021]"
AT_PEAK = "The threshold of a finite system was taken as the peak of χ = Var N/⟨N⟩ [Ferreira2012]."
OF_ANALYSES = {
    "collapse": "Thresholds and exponents were fitted by a finite-size scaling collapse [Fisher1972], with "
    "errors that allow for corrections to scaling.",
    "crossings": "Thresholds were estimated from where the curves of successive sizes cross [Binder1981].",
    "power_laws": f"Exponents and limits were extrapolated in L, {AVERAGED}.",
    "active_lifetime": f"The growth of ln τ was fitted by s L + b ln L + c, {AVERAGED}.",
    "critical_point": "Critical points were extrapolated from the effective exponents of exact rings, by the "
    "Bulirsch-Stoer algorithm [Bulirsch1964].",
    "critical_series": "Critical points were fitted to exact rings with a series of corrections to scaling "
    "[Wegner1972].",
    "cluster_thresholds": "Mean-field thresholds are those of the n-site cluster approximations "
    "[BenAvraham1992].",
    "distribution_collapse": "Distributions of N/⟨N⟩ were compared with the mean-field scaling function "
    "[Dickman2002].",
    "chi_peaks": AT_PEAK,
    "solve_for": "The size or parameter for a given lifetime was found by a search with the same method, "
    "also beyond those points.",
    "sensitivity": "Derivatives by the parameters are extrapolated finite differences.",
}
BKT = "The form of a Berezinskii-Kosterlitz-Thouless transition follows its flow equations [Kosterlitz1974]."
WITH_EXPONENTS = "Critical points were fitted to exact rings with the exponents of another such point."
COLLAPSED_IN_TIME = "Thresholds and exponents were fitted by a scaling collapse in time [Grassberger1979]."
SITE_EFFECTS = {
    True: "Each site's effect on ln τ was estimated by mean-field theory, scaled to the simulated ⟨N⟩.",
    False: "Each site's effect on ln τ is the difference of two exact solutions.",
}
# By words in the `method` of a search. The first that it has counts.
OF_SEARCHES = {
    "peak": AT_PEAK,
    "strips": "Thresholds were extrapolated from the lifetimes of open strips, which were solved by the "
    "density matrix renormalisation group [White1992] [Carlon1999].",
    "seeds": "Thresholds were fitted to the spreading of activity from single seeds [Grassberger1979].",
    "interface": "A discontinuous transition was placed where an interface between the phases stands still.",
    "realisations": "The threshold under disorder was bounded by activated scaling, with its known exponents "
    "[Vojta2009].",
    "": "Thresholds were fitted to the decay of the activity in large systems [Hinrichsen2000].",
}
CLOSING = "Brackets hold the error of the last digits."


class Methods(NamedTuple):
    """The paragraph in all its forms."""

    text: str  # with numbered citations
    references: list[str]
    latex: bytes
    bibtex: bytes


def _kind_of(study: Study, rows: pd.DataFrame) -> pd.Series:
    """Say for each solved point how it was really solved."""
    kind = study.model
    if study.rule.kind == "matrix":
        kind = "matrix"
    elif study.rule.is_population and not study.solver.has_noise:
        kind = "exact"  # which `site` then is too
    kinds = pd.Series(kind, rows.index)
    if kind == "mps":  # a strip that keeps all the states of its half is not truncated
        of_half = float(len(study.rule.states)) ** ((rows["L"] - 1) // 2).clip(upper=100)
        return kinds.mask(rows["states_kept"] >= of_half, "whole strip")
    return kinds


def _further_means(study: Study, rows: pd.DataFrame, results: Results) -> Iterator[str]:
    has_events = study.rule.kind in ("jumps", "reactions")
    if study.solver.has_noise and has_events:
        yield BY_EVENTS
    elif PERIOD in study.rule.definition:
        yield IN_SEASONS
    elif has_events or study.rule.kind == "matrix":
        yield ELIMINATED
    if study.model == "splitting" and "route.t" in solved_rows(results, study, rows, distributions=True):
        yield SPLIT


def _of_fit(study: AnyStudy, analysis: str, choices: dict) -> Iterator[str]:
    if "method" in choices and isinstance(study, ThresholdStudy):
        yield next(sentence for words, sentence in OF_SEARCHES.items() if words in choices["method"])
    elif "last_time" in choices:
        yield COLLAPSED_IN_TIME
    elif isinstance(study, Study) and analysis == "site_effects":
        yield SITE_EFFECTS[study.solver.has_noise]
    elif isinstance(study, Study) and analysis == "critical_point" and study.exponents_from:
        yield WITH_EXPONENTS
    elif analysis in OF_ANALYSES:
        yield OF_ANALYSES[analysis]
    if choices.get("form") == "bkt":
        yield BKT


def _sentences(
    config: Config, results: Results, tables: dict[str, pd.DataFrame], fits: pd.DataFrame
) -> Iterator[str]:
    """Describe each method. That of a model has the sizes at which any study has used it."""
    sizes: dict[str, list[int]] = defaultdict(list)
    for grid in config.grids:
        rows = tables[grid.name].query("failure == ''")
        for kind, own in rows["L"].groupby(_kind_of(grid, rows)) if len(rows) else ():
            sizes[OF_MODELS.get(kind, f"The model {kind} was solved for {{sizes}}.")] += own.tolist()
            sizes |= {sentence: [] for sentence in _further_means(grid, rows, results)}
    for runs in config.in_time:
        sizes[IN_TIME[runs.solver.has_noise].replace("{model}", runs.model)] += runs.sizes
    for sentence, used in sizes.items():
        yield sentence.format(sizes=f"L = {typeset.span(used).replace('–', ' to ')}")
    if any(count_of(space_of(study), study.realisations) > 1 for study in config.with_rules):
        yield OVER_REALISATIONS
    studies = {study.name: study for study in config.studies}
    for row in fits.dropna(subset="value").to_dict("records"):
        yield from _of_fit(studies[row["study"]], row["analysis"], json.loads(row["choices"] or "{}"))


def methods_of(
    config: Config, results: Results, tables: dict[str, pd.DataFrame], fits: pd.DataFrame
) -> Methods:
    """Write the paragraph, from each study's rows and the table of the fits."""
    paragraph = " ".join([OPENING, *dict.fromkeys(_sentences(config, results, tables, fits)), CLOSING])
    paragraph = paragraph.replace("QS", "quasi-stationary (QS)", 1)
    keys = list(dict.fromkeys(CITATION.findall(paragraph)))
    numbered = CITATION.sub(lambda cited: f" [{keys.index(cited[1]) + 1}]", paragraph)
    latex = CITATION.sub(r"~\\cite{\1}", typeset.latex_text(paragraph)).replace("$$", "")
    return Methods(
        numbered,
        [ARTICLES[key].text for key in keys],
        f"{latex}\n".encode(),
        "\n".join(ARTICLES[key].bibtex(key) for key in keys).encode(),
    )
