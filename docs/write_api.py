"""Prints docs/api.md from the docstrings."""

import inspect
import re
import textwrap
from collections.abc import Iterator
from typing import Any

import dkqs
from dkqs.models import model
from dkqs.numerics import chain

PUBLIC = {
    "dkqs": (dkqs, [name for name in dkqs.__all__ if name != "__version__"]),
    "dkqs.meanfield": (dkqs.meanfield, dkqs.meanfield.__all__),
    "dkqs.continuum": (dkqs.continuum, dkqs.continuum.__all__),
    "dkqs.gamma": (dkqs.gamma, ["gamma", "gamma_table"]),
    "dkqs.numerics.chain, also as dkqs.chain": (chain, ["Chain"]),
    "dkqs.models.model": (model, ["Model", "Point"]),
}
INTERNAL = ("map_identity", "using")  # members of a graph that only the workflow needs
INTRODUCTION = """# API reference

What is on this page is public, and keeps working in later versions. So does `dkqs.__version__`. Other names
are internal: one that moves can still be imported from its old place, but one may also go. `dkqs.registry`
keeps the models of version 0.1 in the form of that version, and a new model is a subclass of today's `Model`.
`make schema` writes this page from the docstrings, and the tests run their examples.
"""


def _call(name: str, thing: Any) -> str:
    if inspect.isclass(thing) or isinstance(thing, property):
        return name
    parameters = inspect.signature(thing).parameters.values()
    bare = [one.replace(annotation=one.empty) for one in parameters if one.name != "self"]
    return f"{name}{inspect.Signature(bare)}"


def _markdown(docstring: str) -> Iterator[str]:
    for paragraph in docstring.split("\n\n"):
        heading, _, body = paragraph.partition(":\n")
        if heading == "Example":
            yield f"```pycon\n{textwrap.dedent(body)}\n```"
        elif heading in ("Args", "Attributes", "Raises"):
            items = (" ".join(item.split()).partition(": ") for item in re.split(r"\n    (?=\S)", body))
            word = "Raises " if heading == "Raises" else ""
            yield "\n".join(f"- {word}`{names}`: {text}" for names, _, text in items)
        else:
            yield f"**Returns:** {' '.join(body.split())}" if heading == "Returns" else paragraph


def _entry(name: str, thing: Any, level: int) -> Iterator[str]:
    yield f"{'#' * level} `{_call(name, thing)}`"
    yield from _markdown(inspect.getdoc(thing) or "")
    for member, method in vars(thing).items() if inspect.isclass(thing) else ():
        method = getattr(method, "__func__", method)
        if (
            not member.startswith("_")
            and member not in INTERNAL
            and (inspect.isfunction(method) or isinstance(method, property))
            and method.__doc__
        ):
            yield from _entry(f"{name}.{member}", method, level + 1)


if __name__ == "__main__":
    print(INTRODUCTION, end="")
    for title, (module, names) in PUBLIC.items():
        print(f"\n## {title}")
        for name in sorted(names, key=lambda name: (name[0].isupper(), name)):
            print("", *(f"{part}\n" for part in _entry(name, getattr(module, name), 3)), sep="\n", end="")
