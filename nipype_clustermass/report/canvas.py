"""Figures that touch no global state of matplotlib's, and their place in the page."""

import base64
import io
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np
from matplotlib import colormaps, rc_context
from matplotlib.axes import Axes
from matplotlib.backends.backend_agg import FigureCanvasAgg
from matplotlib.colors import Colormap, ListedColormap
from matplotlib.figure import Figure, SubFigure

# Told apart under the common kinds of colour blindness (Okabe and Ito's palette).
BLUE, ORANGE, GREEN, RED, GREY = "#0072b2", "#e69f00", "#009e73", "#d55e00", "#8a8f98"
PAPER_DPI = 200  # Over 300 at a journal's width of 17 cm.


@dataclass(frozen=True)
class Picture:
    """A figure that has been drawn as a PNG, with its caption."""

    figure: Figure
    caption: str
    png: bytes

    @property
    def data_uri(self) -> str:
        return png_uri(self.png)

    def svg(self) -> bytes:
        """The figure as an SVG, with text that stays editable and the same bytes at each run."""
        buffer = io.BytesIO()
        for image in (image for axes in self.figure.axes for image in axes.images):
            image.set_interpolation("none")  # Its own pixels go into the file.
        with rc_context({"svg.fonttype": "none", "svg.hashsalt": "clusters"}):
            self.figure.savefig(buffer, format="svg", dpi=PAPER_DPI, metadata={"Date": None})
        return buffer.getvalue()


@dataclass(frozen=True)
class FigureBand:
    """A band of a figure, with its size in inches."""

    width: float
    height: float
    caption: str
    draw: Callable[[SubFigure], object]


class NotebookFigure(Figure):
    """A figure that a notebook displays, even if pyplot has never been imported."""

    def _repr_png_(self) -> bytes:
        return picture(self).png


def new_figure(width: float, height: float, arranged: bool = True) -> Figure:
    """An empty figure of this size in inches. One that is `arranged` gets drawn twice."""
    figure = NotebookFigure((width, height), dpi=110, layout="constrained" if arranged else None)
    FigureCanvasAgg(figure)
    return figure


def chart(figure: Figure, x_label: str, y_label: str) -> Axes:
    axes = figure.add_subplot(xlabel=x_label, ylabel=y_label)
    axes.spines[["top", "right"]].set_visible(False)
    return axes


def picture(figure: Figure, caption: str = "", **options: Any) -> Picture:
    """Draw the figure as a PNG that is the same at each run. `options` are those of `savefig`."""
    buffer = io.BytesIO()
    figure.savefig(buffer, format="png", metadata={"Software": None}, **options)
    return Picture(figure, caption, buffer.getvalue())


def png_uri(png: bytes) -> str:
    return "data:image/png;base64," + base64.b64encode(png).decode()


def signed_colours(values: np.ndarray) -> tuple[Colormap, float, float]:
    """A colour map and its range: red to yellow above zero, and blue to cyan below."""
    ramp = np.linspace(0, 1, 128)
    warm = colormaps["autumn"](ramp)
    cold = np.column_stack([0 * ramp, 1 - ramp, np.ones(128), np.ones(128)])
    sizes = np.abs(values[values != 0])
    high = float(sizes.max())
    low = min(0.99 * float(sizes.min()), 0.8 * high)
    if values.min() >= 0:
        return ListedColormap(warm), low, high
    if values.max() <= 0:
        return ListedColormap(cold), -high, -low
    gap = np.tile([0.8, 0.8, 0.8, 1], (int(256 * low / (high - low)), 1))
    return ListedColormap(np.vstack([cold, gap, warm])), -high, high
