"""A hash for each study of all that its fits and figures depend on."""

import pandas as pd

from dkqs.reading.text import read_bytes
from dkqs.rules.networks import GivenGraph
from dkqs.workflow.config import AnyStudy, Config
from dkqs.workflow.config.study import DataStudy, Study
from dkqs.workflow.config.threshold_study import ThresholdStudy
from dkqs.workflow.stored.cache import key_of
from dkqs.workflow.stored.folder import Results
from dkqs.workflow.stored.provenance import digest


def _content(study: AnyStudy, results: Results, tables: dict[str, pd.DataFrame]) -> object:
    if isinstance(study, Study):
        # Other studies add empty columns to qs.parquet, and with gaps whole numbers become floats.
        rows = tables[study.name].drop(columns="study").dropna(axis=1, how="all")
        rows = rows.astype(dict.fromkeys(rows.select_dtypes("number"), float))
        answers = [digest(read_bytes(one.path(results))) for one in study.questions]
        places = study.graph.map_identity if isinstance(study.graph, GivenGraph) else ""
        return list(rows), digest(pd.util.hash_pandas_object(rows).to_numpy().tobytes()), answers, places
    if isinstance(study, DataStudy):
        return [(str(path), digest(content)) for path, content in study.contents.items()]
    work = study.searches if isinstance(study, ThresholdStudy) else study.evolutions
    return [digest(read_bytes(one.path(results))) for one in work]


def fingerprints(config: Config, results: Results, tables: dict[str, pd.DataFrame]) -> dict[str, str]:
    """Hash each study's inputs. `tables` has the rows of each study that solves a grid."""
    keys = {
        study.name: key_of(study.model_dump_json(), _content(study, results, tables))
        for study in config.studies
    }
    for study in config.grids:
        if study.exponents_from:  # whose own exponents are never borrowed
            keys[study.name] = key_of(keys[study.name], keys[study.exponents_from])
    own = dict(keys)
    for line in config.studies:
        if isinstance(line, ThresholdStudy) and line.beside:
            keys[line.name] = key_of(own[line.name], own[line.beside])
    return keys
