"""Figures that touch no global state of matplotlib's, and their place in the page."""

import base64
import io
from dataclasses import dataclass

from matplotlib.axes import Axes
from matplotlib.backends.backend_agg import FigureCanvasAgg
from matplotlib.figure import Figure

# Told apart under the common kinds of colour blindness (Okabe and Ito's palette).
BLUE, ORANGE, GREEN, RED, GREY = "#0072b2", "#e69f00", "#009e73", "#d55e00", "#8a8f98"


@dataclass(frozen=True)
class Picture:
    data_uri: str
    caption: str


def new_figure(width: float, height: float, arranged: bool = True) -> Figure:
    figure = Figure(figsize=(width, height), dpi=110, layout="constrained" if arranged else None)
    FigureCanvasAgg(figure)
    return figure


def chart(figure: Figure, x_label: str, y_label: str) -> Axes:
    axes = figure.add_subplot(xlabel=x_label, ylabel=y_label)
    axes.spines[["top", "right"]].set_visible(False)
    return axes


def picture(figure: Figure, caption: str) -> Picture:
    buffer = io.BytesIO()
    figure.savefig(buffer, format="png", metadata={"Software": None})
    return Picture("data:image/png;base64," + base64.b64encode(buffer.getvalue()).decode(), caption)
