"""The modules of `rules` import each other one way. Imports in functions and for typing count too."""

import ast
from graphlib import TopologicalSorter
from pathlib import Path

import dkqs.rules


def imported_by(path):
    for node in ast.walk(ast.parse(path.read_text())):
        if isinstance(node, ast.Import):
            yield from (alias.name for alias in node.names)
        elif isinstance(node, ast.ImportFrom):
            yield node.module
            yield from (f"{node.module}.{alias.name}" for alias in node.names)


def test_rules_has_no_circle_of_imports():
    paths = Path(dkqs.rules.__file__).parent.glob("*.py")
    imports = {f"dkqs.rules.{path.stem}": set(imported_by(path)) for path in paths}
    assert "dkqs.rules.rule" in imports["dkqs.rules.shipped"]
    TopologicalSorter(imports).prepare()  # which raises CycleError
