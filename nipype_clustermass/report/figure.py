"""The figure of the significant clusters, for the page and for a paper."""

import io
from dataclasses import dataclass

import numpy as np
from matplotlib import rc_context
from matplotlib.figure import Figure

from .canvas import Part, Picture, new_figure, png_uri
from .content import Content, SurfaceMap, TestResult, Volume
from .glass_brain import glass_brain
from .slices import slices
from .surfaces import surface_parts
from .table import Row
from .template import anatomy_of, mni_template

_DPI = 200  # Over 300 at a journal's width of 17 cm.


@dataclass(frozen=True)
class BrainFigure:
    figure: Figure
    caption: str
    png: bytes

    @property
    def picture(self) -> Picture:
        return Picture(png_uri(self.png), self.caption)

    def svg(self) -> bytes:
        """With text that stays editable, and the same bytes at each run."""
        buffer = io.BytesIO()
        for image in (image for axes in self.figure.axes for image in axes.images):
            image.set_interpolation("none")  # Its own pixels go into the file.
        with rc_context({"svg.fonttype": "none", "svg.hashsalt": "clusters"}):
            self.figure.savefig(buffer, format="svg", dpi=_DPI, metadata={"Date": None})
        return buffer.getvalue()


def significant_map(tests: list[TestResult], content: Content) -> Volume | SurfaceMap | None:
    """The statistic in the clusters that any of the tests finds; None if there are none."""
    values = np.zeros(content.mask.values.shape)
    for test in reversed(tests):
        if test.thresholded is not None:
            values = np.where(test.thresholded.values != 0, test.thresholded.values, values)
    if not values.any():
        return None
    if isinstance(content.mask, SurfaceMap):
        return SurfaceMap(values, content.mask.whole)
    return Volume(values, content.mask.affine)


def brain_figure(
    tests: list[TestResult], rows: list[Row], content: Content, for_paper: bool
) -> BrainFigure:
    """`rows` are the significant clusters'. A paper's figure is finer, and has an overview."""
    stat, name = significant_map(tests, content), tests[0].stat_name
    if stat is None:
        parts = [_words("No map was given." if rows else "No cluster is significant.")]
    elif isinstance(stat, SurfaceMap):
        parts = surface_parts(stat, name, rows, content)
    else:
        assert isinstance(content.mask, Volume)
        parts = [slices(stat, name, rows, content.mask, anatomy_of(content))]
        if for_paper and (template := mni_template(content.mask, content.space_code)):
            parts.insert(0, glass_brain(stat, name, template))
    return assembled(parts, _DPI if for_paper else None)


def assembled(parts: list[Part], dpi: int | None = None) -> BrainFigure:
    """The parts, one above the other."""
    heights = [part.height for part in parts]
    figure = new_figure(max(part.width for part in parts), sum(heights), arranged=False)
    areas = figure.subfigures(len(parts), squeeze=False, height_ratios=heights).ravel()
    for part, area in zip(parts, areas, strict=True):
        part.draw(area)
    buffer = io.BytesIO()
    figure.savefig(
        buffer,
        format="png",
        dpi=dpi or "figure",
        metadata={"Software": None},
        pil_kwargs={"compress_level": 2},
    )
    return BrainFigure(figure, " ".join(part.caption for part in parts), buffer.getvalue())


def _words(text: str) -> Part:
    return Part(4, 0.6, text, lambda area: area.text(0.5, 0.5, text, ha="center", va="center"))
