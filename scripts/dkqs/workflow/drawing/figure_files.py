"""The files of one figure: a PDF, a PNG, and the light image that the report shows."""

from __future__ import annotations

from io import BytesIO
from typing import TYPE_CHECKING

from dkqs.figures.style import styled
from dkqs.workflow.stored.cache import Files

if TYPE_CHECKING:
    from matplotlib.figure import Figure

DOTS_AN_INCH = 150
# So many pixels and colours keep the labels sharp, and the paper's report under 5 MB.
PREVIEW_WIDTH, PREVIEW_COLOURS = 900, 32


def _preview(png: BytesIO) -> bytes:
    from PIL import Image

    image = Image.open(png).convert("RGB")
    image.thumbnail((PREVIEW_WIDTH, image.height), Image.Resampling.BILINEAR)
    image = image.quantize(PREVIEW_COLOURS, Image.Quantize.FASTOCTREE)
    preview = BytesIO()
    image.save(preview, "webp", lossless=True, method=2, quality=40)
    return preview.getvalue()


@styled()
def _fix_layout(figure: Figure) -> None:
    """Place everything once. Matplotlib would measure every tick label again for each pass of each file."""
    from matplotlib.backends.backend_agg import FigureCanvasAgg

    FigureCanvasAgg(figure)
    figure.set_dpi(DOTS_AN_INCH)
    if engine := figure.get_layout_engine():
        engine.execute(figure)
    figure.set_layout_engine(None)
    for axes in figure.axes:
        for axis in (axes.xaxis, axes.yaxis):
            axis.get_tightbbox()  # which moves its label to where the axes now are
            place = axis.label.get_transform().transform(axis.label.get_position())
            axis.set_label_coords(*axes.transAxes.inverted().transform(place))


def as_pdf(figure: Figure) -> bytes:
    """Render a figure with no date in it, so that the same figure is the same file."""
    pdf = BytesIO()
    figure.savefig(pdf, format="pdf", metadata={"CreationDate": None})
    return pdf.getvalue()


def figure_files(figure: Figure, name: str) -> Files:
    """Render a figure, and return each file's content by its path in the results folder."""
    png = BytesIO()
    _fix_layout(figure)
    figure.savefig(png, format="png", dpi=DOTS_AN_INCH)
    return {
        f"figures/{name}.pdf": as_pdf(figure),
        f"figures/{name}.png": png.getvalue(),
        f"previews/{name}.webp": _preview(png),
    }
