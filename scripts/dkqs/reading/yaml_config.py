"""A config file as plain data, without the traps of YAML 1.1.

There 016 is 14, 10:50:10 is 39010, the last of two equal keys wins, and nine aliases make a billion values.
"""

import re
from itertools import takewhile
from pathlib import Path
from typing import Any, NamedTuple

import yaml

from dkqs.reading.stray_characters import cause_in_yaml, odd_space_in_yaml
from dkqs.reading.text import decode, read_bytes

MAX_DEPTH = 20  # a config needs five levels
MAX_VALUES = 2_000_000  # with the aliases written out; a list of all the points of a full study fits
PLAIN_NUMBERS = {
    "int": re.compile(r"[-+]?(0|[1-9][0-9_]*|0x[0-9a-fA-F_]+)$"),
    "float": re.compile(r"([-+]?[0-9][0-9_]*\.[0-9_]*|\.[0-9][0-9_]*)([eE][-+][0-9]+)?$"),
    "timestamp": re.compile("(?!)"),
}
NAMING_KEYS = ("activity",)  # whose values are names
Entry = tuple[yaml.Node, yaml.Node]  # a key and its value


class Fault(NamedTuple):
    """The problem with an entry, and the key at which to point."""

    key: yaml.Node
    problem: str


def _kind(tag: str) -> str:
    """Return the end of a tag, such as "int" of tag:yaml.org,2002:int."""
    _, _, kind = tag.rpartition(":")
    return kind


def _with_plain_numbers(resolvers: list[tuple[str, re.Pattern]]) -> list[tuple[str, re.Pattern]]:
    return [(tag, PLAIN_NUMBERS.get(_kind(tag), pattern)) for tag, pattern in resolvers]


class _Loader(getattr(yaml, "CSafeLoader", yaml.SafeLoader)):  # type: ignore[misc]
    """A loader that takes only plain numbers. Other spellings stay text, which their key reads in decimal."""

    yaml_implicit_resolvers = {
        first: _with_plain_numbers(resolvers)
        for first, resolvers in yaml.SafeLoader.yaml_implicit_resolvers.items()
    }

    def construct_mapping(self, node: yaml.MappingNode, deep: bool = False) -> dict:
        """Keep names as text, so that a species may be called On or NO."""
        for key, value in node.value:
            for name in (key, value) if key.value in NAMING_KEYS else (key,):
                if _kind(name.tag) == "bool":
                    name.tag = self.DEFAULT_SCALAR_TAG
        return super().construct_mapping(node, deep)


def _require_modest(text: str, path: Path) -> None:
    """Count the values from the parser's events, before anything recurses or is written out."""
    size_of: dict[str, int] = {}
    enclosing: list[tuple[str, int]] = []  # the anchor of each open collection, and the count at its start
    count = 0
    for event in yaml.parse(text, _Loader):
        problem = ""
        if isinstance(event, yaml.AliasEvent):
            count += size_of.get(str(event.anchor), 1)
            if any(anchor == event.anchor for anchor, _ in enclosing):
                problem = f"the alias *{event.anchor} contains itself"
        elif isinstance(event, yaml.CollectionStartEvent):
            enclosing.append((str(event.anchor), count))
            count += 1
        elif isinstance(event, yaml.CollectionEndEvent):
            anchor, start = enclosing.pop()
            size_of[anchor] = count - start
        else:
            count += 1
        if len(enclosing) > MAX_DEPTH:
            problem = f"lists and keys are nested deeper than the limit of {MAX_DEPTH}"
        if count > MAX_VALUES:
            problem = f"with its aliases written out, the config exceeds the limit of {MAX_VALUES:,} values"
        if problem:
            raise ValueError(f"{path}, line {event.start_mark.line + 1}: {problem}")


def _identity(key: yaml.ScalarNode) -> object:
    """Return the key as a dict would see it: +1, 1, 0x1 and 1.0 are one key."""
    if _kind(key.tag) in ("int", "float", "null"):
        return yaml.constructor.SafeConstructor().construct_object(key)
    return key.value


def _repeated_key(node: yaml.MappingNode) -> Fault | None:
    spellings: dict[object, str] = {}
    texts: set[str] = set()
    for key, _ in node.value:
        if not isinstance(key, yaml.ScalarNode):
            continue  # the loader refuses it
        if key.value in texts:
            return Fault(key, f"the key {key.value!r} is repeated, so its entry is given twice")
        identity = _identity(key)
        if identity in spellings:
            return Fault(key, f"an entry is given twice, as {spellings[identity]!r} and as {key.value!r}")
        spellings[identity] = key.value
        texts.add(key.value)
    return None


def _is_unquoted(node: yaml.Node) -> bool:
    return isinstance(node, yaml.ScalarNode) and not node.style


def _lacks_colon(entry: Entry, lines: list[str]) -> bool:
    key, value = entry
    if not (_is_unquoted(key) and _is_unquoted(value)) or value.value:
        return False
    before_value = lines[value.start_mark.line][: value.start_mark.column]
    return not before_value.rstrip().endswith(":")


def _split_entry(node: yaml.MappingNode, lines: list[str]) -> Fault | None:
    """Find an entry in {...} that a comma has split, even between brackets, leaving a key with no value."""
    if not node.flow_style:
        return None
    for index, (key, value) in enumerate(node.value):
        if not (_is_unquoted(value) and value.value):
            continue
        following = (node.value[later] for later in range(index + 1, len(node.value)))
        pieces = [piece for piece, _ in takewhile(lambda entry: _lacks_colon(entry, lines), following)]
        if not pieces:
            continue
        stray = pieces[0]
        if ":" in stray.value:
            return Fault(stray, f"{stray.value!r} needs a space after its colon")
        whole = ", ".join(part.value for part in (value, *pieces))
        advice = f'put the value in quotes, as in {key.value}: "{whole}"'
        if "(" not in whole:
            advice = f"write a decimal with a point and a list in [...], or {advice}"
        return Fault(
            stray,
            f"a comma inside {{...}} split the entry {key.value!r}, "
            f"and left {stray.value!r} as a key with no value; {advice}",
        )
    return None


def _require_whole_entries(
    node: yaml.Node | None, path: Path, lines: list[str], study: str, seen: set[int]
) -> None:
    if id(node) in seen:
        return
    seen.add(id(node))
    if isinstance(node, yaml.SequenceNode):
        for item in node.value:
            _require_whole_entries(item, path, lines, study, seen)
    elif isinstance(node, yaml.MappingNode):
        if names := [value.value for key, value in node.value if key.value == "name"]:
            study = f"study {names[0]!r}: "
        if fault := _split_entry(node, lines) or _repeated_key(node):
            raise ValueError(f"{path}, line {fault.key.start_mark.line + 1}: {study}{fault.problem}")
        for _, value in node.value:
            _require_whole_entries(value, path, lines, study, seen)


def require_whole_entries(path: Path, section: str | None) -> None:
    """Refuse a lost or split entry in a file that Snakemake has read, under one top-level key or in all."""
    text = decode(read_bytes(path), path)
    try:
        node = yaml.compose(text, _Loader)
    except yaml.YAMLError:
        return  # it is JSON that is not YAML
    if section is not None:
        node = next((value for key, value in node.value if key.value == section), None)
    _require_whole_entries(node, path, text.splitlines(), "", set())


def _complaint(error: Exception, text: str, path: Path) -> str:
    problem = getattr(error, "problem", error)
    mark = getattr(error, "problem_mark", None)
    if not mark:
        return f"{path}: not valid YAML: {problem}"
    # A parser may stumble only on the line after the fault.
    lines = text.split("\n")
    for index in (mark.line, mark.line - 1):
        if 0 <= index < len(lines) and (cause := cause_in_yaml(lines[index])):
            return f"{path}, line {index + 1}: not valid YAML: {cause}"
    return f"{path}, line {mark.line + 1}: not valid YAML: {problem}"


def read_value(text: str) -> Any:
    """YAML on a command line, with numbers as a config has them. Raises yaml.YAMLError."""
    return yaml.load(text, _Loader)


def read_config(path: Path) -> dict[str, Any]:
    """Read a config. Raises ValueError, with the line, if it is no YAML or has one of those pitfalls."""
    return config_in(decode(read_bytes(path), path), path)


def config_in(text: str, path: Path) -> dict[str, Any]:
    """Do so with its text. The path is for the messages."""
    try:
        if odd := odd_space_in_yaml(text):
            raise ValueError(f"{path}, line {odd[0]}: not valid YAML: {odd[1]}")
        _require_modest(text, path)
        _require_whole_entries(yaml.compose(text, _Loader), path, text.splitlines(), "", set())
        data = yaml.load(text, _Loader)
    except (yaml.YAMLError, RecursionError) as error:
        raise ValueError(_complaint(error, text, path)) from None
    if not isinstance(data, dict):
        raise ValueError(f"{path}: it must hold keys, such as 'studies' in a config")
    return data
