"""Figures as files, and as SVG inside the page."""

import io
import re
import warnings
from typing import Any

import matplotlib as mpl
from markupsafe import Markup
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from bmtd.core.arrays import Floats

# Text stays text in both vector formats, and nothing depends on the date or on chance.
_SETTINGS: dict[Any, Any] = {
    "savefig.bbox": "standard",
    "svg.fonttype": "none",
    "svg.hashsalt": "bmtd",
    "svg.image_inline": True,
    "pdf.fonttype": 42,
}
_METADATA: dict[str, dict[str, Any]] = {
    "png": {},
    "pdf": {"CreationDate": None},
    "svg": dict.fromkeys(("Creator", "Date", "Format", "Type")),
}
FORMATS = tuple(_METADATA)


def rendered(ax: Axes, format: str, dpi: float = 200, mark: str = "") -> bytes:
    """Return the figure of these axes as the content of a file, with any `mark` in its metadata."""
    metadata = _METADATA[format] | ({"Subject" if format == "pdf" else "Description": mark} if mark else {})
    buffer = io.BytesIO()
    with mpl.rc_context(_SETTINGS), warnings.catch_warnings():
        if format == "svg":  # the viewer's fonts draw the letters, so a gap in ours does no harm
            warnings.filterwarnings(
                "ignore", message="Glyph .* missing from|Matplotlib currently does not support"
            )
        _figure(ax).savefig(buffer, format=format, dpi=dpi, metadata=metadata)
    return buffer.getvalue()


def inline(ax: Axes, name: str) -> Markup:
    """Return the figure as an element of the page, its ids made unique by `name`.

    Matplotlib escapes "<" and ">" in text, so that patterns anchored in a tag never touch a node's name.
    """
    svg = rendered(ax, "svg").decode("utf-8")
    svg = svg[svg.index("<svg") :]
    svg = re.sub(r"(?s)<defs>\s*<style.*?</defs>", "", svg, count=1)  # it would style the whole page
    svg = re.sub(r'<g id="[^"]*"', "<g", svg)

    def tidy(tag: re.Match[str]) -> str:
        text = re.sub(r'( id="|href="#|url\(#)', rf"\1{name}-", tag[0])
        text = re.sub(r"font-family: [^;\"]*;? ?", "", text)  # the page sets its own
        if tag[0].startswith(("<path", "<use")):
            text = re.sub(r"(\d\d?\.\d\d)\d+(?=[\s\"])", r"\1", text).replace(" \n", " ")
        return text

    return Markup(re.sub(r">\s*\n\s*<", "><", re.sub(r"<[a-z][^>]*>", tidy, svg)))


def position(ax: Axes, points: Floats) -> Floats:
    """Return where data points lie in the SVG's own coordinates: in points, from the top left."""
    figure = _figure(ax)
    inches = ax.transData.transform(points) / figure.dpi
    return 72 * (inches * (1, -1) + (0, figure.get_figheight()))


def _figure(ax: Axes) -> Figure:
    figure = ax.figure.figure
    assert isinstance(figure, Figure)
    return figure
