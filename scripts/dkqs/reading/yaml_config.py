"""A config file as plain data. YAML itself lets the last of two equal keys win, in silence."""

from pathlib import Path
from typing import Any

import yaml

from dkqs.reading.text import decode, read_bytes


def _reject_repeated_keys(node: yaml.Node | None, path: Path, study: str, seen: set[int]) -> None:
    if id(node) in seen:
        return
    seen.add(id(node))
    if isinstance(node, yaml.SequenceNode):
        for item in node.value:
            _reject_repeated_keys(item, path, study, seen)
    elif isinstance(node, yaml.MappingNode):
        keys = [key.value for key, _ in node.value]
        study = f"study {node.value[keys.index('name')][1].value!r}: " if "name" in keys else study
        for index, (key, value) in enumerate(node.value):
            if key.value in keys[:index]:
                raise ValueError(
                    f"{path}, line {key.start_mark.line + 1}: {study}the key {key.value!r} is repeated"
                )
            _reject_repeated_keys(value, path, study, seen)


def read_config(path: Path) -> dict[str, Any]:
    text = decode(read_bytes(path), path)
    try:
        _reject_repeated_keys(yaml.compose(text, yaml.SafeLoader), path, "", set())
        data = yaml.safe_load(text)
    except yaml.YAMLError as error:
        mark = getattr(error, "problem_mark", None)
        place = f"{path}, line {mark.line + 1}" if mark else path
        raise ValueError(f"{place}: not valid YAML: {getattr(error, 'problem', error)}") from None
    if not isinstance(data, dict):
        raise ValueError(f"{path}: a config starts with the key 'studies'")
    return data
