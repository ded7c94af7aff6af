"""An import hook that finds the modules and names of earlier releases where they are now."""

import importlib
import sys
from collections.abc import Callable
from importlib.machinery import ModuleSpec, PathFinder
from importlib.util import find_spec
from types import ModuleType
from typing import Any

from dkqs.compatibility.names import MOVED, RENAMED, SPREAD


def _forwarder(module: str) -> Callable[[str], Any]:
    """A `__getattr__`, which Python asks only for names that the module lacks."""
    short = module.removeprefix("dkqs.")

    def find(name: str) -> Any:
        is_package = "__path__" in vars(sys.modules[module])
        if name.startswith("__") or (is_package and find_spec(f"{module}.{name}")):
            raise AttributeError(name)  # Python then imports the part itself
        for place in SPREAD[short]:
            home = importlib.import_module(f"dkqs.{place}")
            renamed = RENAMED.get(place, {}) | RENAMED.get(short, {})
            for present_name in (renamed.get(name), name):
                if present_name in vars(home):
                    return vars(home)[present_name]
        raise AttributeError(f"module {module!r} has no attribute {name!r}")

    return find


def _with_forwarder(spec: ModuleSpec) -> ModuleSpec:
    """Give a module that still exists a forwarder for the names that it has lost."""
    loader: Any = spec.loader
    execute = loader.exec_module

    def execute_and_forward(module: ModuleType) -> None:
        execute(module)
        vars(module)["__getattr__"] = _forwarder(spec.name)

    loader.exec_module = execute_and_forward
    return spec


class Finder:
    """The finder of old modules, which is also the loader of those that no longer exist."""

    def find_spec(self, name: str, path: Any = None, target: Any = None) -> ModuleSpec | None:
        short = name.removeprefix("dkqs.")
        if short == name or (short not in MOVED and short not in SPREAD):
            return None
        existing = PathFinder.find_spec(name, path)
        if existing and existing.origin:  # a folder that only holds an old __pycache__ has none
            return _with_forwarder(existing)
        return ModuleSpec(name, self, is_package=short == "coarse")  # type: ignore[arg-type]

    def create_module(self, spec: ModuleSpec) -> None:
        return None

    def exec_module(self, module: ModuleType) -> None:
        short = module.__name__.removeprefix("dkqs.")
        if short in MOVED:
            sys.modules[module.__name__] = importlib.import_module(f"dkqs.{MOVED[short]}")
        else:
            vars(module)["__getattr__"] = _forwarder(module.__name__)
