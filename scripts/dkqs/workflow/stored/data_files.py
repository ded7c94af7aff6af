"""A run's copy of the user's tables, so that its results are of the content that it began with."""

import json
import zipfile
from pathlib import Path

from dkqs.files import whole_file
from dkqs.workflow.config import Config
from dkqs.workflow.stored.folder import Results
from dkqs.workflow.stored.provenance import digest

INDEX = "index.json"


def copy_data_files(config: Config, results: Results, run: str) -> None:
    """Write the contents that the config has read, unless they are there."""
    if not config.with_files or results.data_files(run).exists():
        return
    index: dict[str, dict[str, str]] = {study.name: {} for study in config.with_files}
    distinct = {}
    for study in config.with_files:
        for path, content in study.contents.items():
            name = digest(content)
            index[study.name][str(path)] = name
            distinct[name] = content
    with whole_file(results.data_files(run)) as partial, zipfile.ZipFile(partial, "w") as archive:
        for name, content in distinct.items():
            archive.writestr(name, content)
        archive.writestr(INDEX, json.dumps(index))


def use_copied_data_files(config: Config, results: Results, run: str) -> None:
    """Give each study of files the contents that the run began with."""
    if not config.with_files:
        return
    try:
        with zipfile.ZipFile(results.data_files(run)) as archive:
            index = json.loads(archive.read(INDEX))
            for study in config.with_files:
                vars(study)["contents"] = {
                    Path(path): archive.read(name) for path, name in index[study.name].items()
                }
    except (OSError, KeyError, zipfile.BadZipFile):
        raise ValueError(
            f"{results.data_files(run)} is missing or damaged; delete it, and run again"
        ) from None
