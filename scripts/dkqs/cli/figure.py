"""The option --figure."""

import argparse
from pathlib import Path
from typing import Any

from dkqs.files import whole_file


def figure_path(text: str) -> Path:
    """Check a figure's format before the work, whose figure would else be lost."""
    from matplotlib.backend_bases import FigureCanvasBase

    path = Path(text)
    if path.suffix and path.suffix[1:].lower() not in FigureCanvasBase.get_supported_filetypes():
        raise argparse.ArgumentTypeError(f"a figure cannot be saved as {path.suffix}; use .png, .pdf or .svg")
    return path


def save_figure(figure: Any, path: Path) -> None:
    """Save a figure as a PNG, unless the name says otherwise."""
    with whole_file(path) as partial:
        figure.savefig(partial, format=path.suffix[1:] or "png", dpi=170)
