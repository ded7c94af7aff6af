"""The settings of the site that `make docs` builds from the pages of the repository.

The pages are plain Markdown, so all that only the site needs is added here as they are read.
"""

import shutil
from pathlib import Path

from docutils import nodes
from latex2mathml.converter import convert
from sphinx.application import Sphinx
from sphinx.writers.html5 import HTML5Translator

from dkqs import __version__

CONTENTS = {
    "Learn": "tutorials/automaton tutorials/own_rule tutorials/network tutorials/extinction gallery basics "
    "choosing",
    "How to": "rules spaces networks attributes species populations lifetimes time thresholds scaling "
    "notebooks running clusters",
    "Look up": "glossary cautions notation tables graph_files /config/README /results/README workflow limits "
    "upgrading api",
    "How it works": "method/solvers method/populations method/strips method/simulation method/splitting "
    "method/graphs method/search method/fits architecture",
    "Evidence": "results performance",
}
ARE_RUN = ("docs/tutorials/", "docs/gallery")
AS_NOTEBOOK = "---\nfile_format: mystnb\nkernelspec: {name: python3}\n---\n"

project = "dkqs"
release = __version__
root_doc = "README"
include_patterns = ["README.md", "docs/**.md", "config/README.md", "results/README.md"]
extensions = ["myst_nb", "sphinx_copybutton"]
myst_enable_extensions = ["dollarmath", "html_image"]
myst_heading_anchors = 4
nb_execution_mode = "force"
nb_execution_in_temp = True
nb_execution_raise_on_error = True
nb_execution_timeout = 600
nb_merge_streams = True
html_theme = "furo"
html_title = f"dkqs {release}"
html_static_path = ["style.css"]
html_css_files = ["style.css"]
html_show_copyright = html_copy_source = False
html_math_renderer = "mathml"  # which a browser sets by itself, so that the site needs no network


def _table_of_contents() -> str:
    parts = []
    for caption, names in CONTENTS.items():
        pages = "\n".join(str(Path("docs", name)) for name in names.split())
        parts.append(f"\n```{{toctree}}\n:hidden:\n:caption: {caption}\n\n{pages}\n```\n")
    return "".join(parts)


def _complete(app: Sphinx, name: str, source: list[str]) -> None:
    if name == root_doc:
        source[0] += _table_of_contents()
    elif name.startswith(ARE_RUN):
        cells = source[0].replace("```python\n", "```{code-cell} ipython3\n")
        download = f"This page is also {{nb-download}}`a notebook <{Path(name).name}.ipynb>`."
        source[0] = f"{AS_NOTEBOOK}{cells}\n{download}\n"


def _set_formula(writer: HTML5Translator, formula: nodes.Element) -> None:
    display = "block" if isinstance(formula, nodes.math_block) else "inline"
    spaced = formula.astext().replace(r"\sim", r"\;∼\;").replace(r"\ln", r"\ln\,")  # as LaTeX would
    writer.body.append(convert(spaced, display=display))
    raise nodes.SkipNode


def _add_index(app: Sphinx, error: Exception | None) -> None:
    if not error:
        shutil.copy(app.outdir / f"{root_doc}.html", app.outdir / "index.html")


def setup(app: Sphinx) -> None:
    app.add_html_math_renderer("mathml", (_set_formula, None), (_set_formula, None))
    app.connect("source-read", _complete)
    app.connect("build-finished", _add_index)
