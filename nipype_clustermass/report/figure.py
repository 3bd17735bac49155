"""The figure of the significant clusters, for the page and for a paper."""

from dataclasses import replace

import numpy as np
from matplotlib.figure import Figure, SubFigure

from .canvas import GREY, PAPER_DPI, RED, FigureBand, Picture, new_figure, picture
from .content import ShownTest
from .glass_brain import glass_brain
from .scene import BrainScene, SurfaceMap, VolumeMap, mni_template
from .slices import slices
from .surfaces import surface_bands
from .table import ClusterRow

_MOST_LABELS = 10


def significant_map(
    tests: list[ShownTest], scene: BrainScene | None
) -> VolumeMap | SurfaceMap | None:
    """The statistic in the clusters that any of the tests finds; None if there are none."""
    if scene is None:
        return None
    values = _significant_values(tests, scene.mask.values.shape)
    return replace(scene.mask, values=values) if values.any() else None


def _significant_values(tests: list[ShownTest], shape: tuple[int, ...]) -> np.ndarray:
    """The tests' thresholded maps, the first on top, in single precision as their files are."""
    values = np.zeros(shape)
    for test in reversed(tests):
        if (thresholded := test.map_values("thresholded_file")) is not None:
            as_stored = thresholded.astype(np.float32).reshape(shape)
            values = np.where(as_stored != 0, as_stored, values)
    return values


def brain_figure(
    tests: list[ShownTest], rows: list[ClusterRow], scene: BrainScene | None, for_paper: bool
) -> Picture:
    """Draw the significant clusters `rows`. A paper's figure is finer, and has an overview."""
    bands = figure_bands(tests, rows, scene, overview=for_paper)
    caption = " ".join(band.caption for band in bands)
    dpi = PAPER_DPI if for_paper else "figure"
    return picture(stacked(bands), caption, dpi=dpi, pil_kwargs={"compress_level": 2})


def figure_bands(
    tests: list[ShownTest], rows: list[ClusterRow], scene: BrainScene | None, overview: bool
) -> list[FigureBand]:
    """The bands that show the significant clusters `rows`. An array has no scene."""
    stat, name = significant_map(tests, scene), tests[0].stat_name
    if tests[0].is_array and "thresholded_file" in tests[0].outputs:
        return [_profile(tests, rows)]
    if stat is None or scene is None:
        return [_words("No map was given." if rows else "No cluster is significant.")]
    if isinstance(stat, SurfaceMap):
        return surface_bands(stat, name, rows, scene)
    assert isinstance(scene.mask, VolumeMap)
    bands = [slices(stat, name, rows, scene.mask, scene.anatomy)]
    if overview and (template := mni_template(scene.mask, scene.space_code)):
        bands.insert(0, glass_brain(stat, name, template))
    return bands


def stacked(bands: list[FigureBand]) -> Figure:
    heights = [band.height for band in bands]
    figure = new_figure(max(band.width for band in bands), sum(heights), arranged=False)
    areas = figure.subfigures(len(bands), squeeze=False, height_ratios=heights).ravel()
    for band, area in zip(bands, areas, strict=True):
        band.draw(area)
    return figure


def _profile(tests: list[ShownTest], rows: list[ClusterRow]) -> FigureBand:
    """An array's statistic against the index, with the significant clusters `rows` marked."""
    test = tests[0]
    marked = _significant_values(tests, test.thresholded_img.shape)
    numbers = {row.number for row in rows[:_MOST_LABELS]}

    def draw(area: SubFigure) -> None:
        axes = area.subplots(gridspec_kw={"left": 0.08, "right": 0.98, "bottom": 0.16})
        axes.set(xlabel="index", ylabel=test.stat_name)
        axes.spines[["top", "right"]].set_visible(False)
        if test.stat_map is not None:
            axes.plot(test.stat_img, color=GREY, linewidth=0.8)
        axes.plot(np.flatnonzero(marked), marked[marked != 0], ".", color=RED)
        for row in (row for row in test.rows if row["number"] in numbers):
            peak = int(row["peak_index"]), float(row["peak_stat"])
            axes.annotate(row["number"], peak, (4, 4), textcoords="offset points")

    caption = f"The {test.stat_name} of each point, in red in the significant clusters."
    return FigureBand(8, 3, caption, draw)


def _words(text: str) -> FigureBand:
    return FigureBand(
        4, 0.6, text, lambda area: area.text(0.5, 0.5, text, ha="center", va="center")
    )
