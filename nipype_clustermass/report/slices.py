"""Significant clusters on slices through their peaks."""

import math

import nibabel as nib
import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import SubFigure
from nibabel.affines import apply_affine

from ..stats.arrays import Floats
from ..stats.geometry.masks import bounding_box, spanned_axes
from .canvas import FigureBand, signed_colours
from .scene import VolumeMap
from .table import ClusterRow

_MOST_SLICES = 8
_ENDS = ("LR", "PA", "IS")


def slices(
    stat: VolumeMap, name: str, rows: list[ClusterRow], mask: VolumeMap, anatomy: VolumeMap | None
) -> FigureBand:
    """A slice through each cluster's peak, in the voxel plane nearest to axial.

    With no anatomy, the mask is shown in grey.
    """
    stat, mask = _canonical(stat), _canonical(mask)
    spanned = spanned_axes(mask.values > 0)
    across = max(axis for axis in range(3) if axis not in spanned or len(spanned) == 3)
    planes: dict[int, list[tuple[str, Floats]]] = {}
    for row in rows:
        voxel = apply_affine(np.linalg.inv(stat.affine), row.peak_mm)
        index = round(voxel[across])
        if index in planes or len(planes) < _MOST_SLICES:
            planes.setdefault(index, []).append((row.number, voxel))

    n_rows = math.ceil(len(planes) / 4)
    n_columns = math.ceil(len(planes) / n_rows)
    width = min(10, 2.5 + 3.2 * n_columns)
    right = 1 - 0.9 / width  # The colour bar and its labels need as many inches at any width.

    def draw(figure: SubFigure) -> None:
        edges = {"left": 0.01, "right": right, "bottom": 0.02, "top": 1 - 0.1 / n_rows}
        spacing = {"wspace": 0.03, "hspace": 0.12}
        panels = figure.subplots(n_rows, n_columns, squeeze=False, gridspec_kw=edges | spacing)
        for panel in panels.flat:
            panel.set_axis_off()
        for panel, (index, peaks) in zip(panels.flat, planes.items(), strict=False):
            _draw_slice(panel, stat, mask, anatomy, across, index, peaks)
        bar = figure.add_axes((right + 0.015, 0.5 - 0.3 / n_rows, 0.015, 0.55 / n_rows))
        figure.colorbar(panels[0, 0].images[-1], cax=bar)
        bar.set_title(name, fontsize=10)

    more = len(rows) - sum(map(len, planes.values()))
    rest = f" {more} smaller ones peak on other slices." if more else ""
    caption = f"Slices through the peaks, numbered as in the table.{rest}"
    height = (3.1 if n_columns > 2 else 3.6) * n_rows
    return FigureBand(width, height, caption, draw)


def _draw_slice(
    panel: Axes,
    stat: VolumeMap,
    mask: VolumeMap,
    anatomy: VolumeMap | None,
    across: int,
    index: int,
    peaks: list[tuple[str, Floats]],
) -> None:
    right, up = (axis for axis in range(3) if axis != across)
    size = np.linalg.norm(stat.affine[:3, :3], axis=0)
    box = bounding_box(mask.values > 0)
    x0, x1 = box[right].start - 2.5, box[right].stop + 1.5
    y0, y1 = box[up].start - 2.5, box[up].stop + 1.5
    points = np.full((3, 220, 220), float(index))
    points[right], points[up] = np.meshgrid(np.linspace(x0, x1, 220), np.linspace(y0, y1, 220))
    places = apply_affine(stat.affine, points.reshape(3, -1).T).T
    under = (anatomy or mask).sample(places, order=int(anatomy is not None)).reshape(220, 220)
    bright = 2.0 if anatomy is None else anatomy.white
    layout: dict = {"origin": "lower", "aspect": size[up] / size[right]}
    greys: dict = {"cmap": "gray", "vmin": 0, "vmax": bright, "interpolation": "bilinear"}
    panel.imshow(under, extent=(x0, x1, y0, y1), **greys, **layout)
    plane = np.ma.masked_equal(stat.values.take(index, axis=across).T, 0)
    colours, low, high = signed_colours(stat.values)
    panel.imshow(plane, cmap=colours, vmin=low, vmax=high, interpolation="nearest", **layout)
    panel.set(xlim=(x0, x1), ylim=(y0, y1))

    place = apply_affine(stat.affine, peaks[0][1])[across]
    panel.set_title(f"{'xyz'[across]} = {round(place)} mm", fontsize=10)
    for end, x in zip(_ENDS[right], (0.03, 0.93), strict=True):
        panel.text(x, 0.93, end, color="white", transform=panel.transAxes)
    _label_peaks(panel, [(number, voxel[right], voxel[up]) for number, voxel in peaks])


def _label_peaks(panel: Axes, peaks: list[tuple[str, float, float]]) -> None:
    """Number the peaks at the sides, where the numbers hide no cluster and no other number."""
    (x0, x1), (y0, y1) = panel.get_xlim(), panel.get_ylim()
    free = {side: list(np.linspace(0.05, 0.85, 11)) for side in (0.05, 0.95)}
    for number, x, y in peaks:
        side = 0.05 if x < (x0 + x1) / 2 else 0.95
        height = (y - y0) / (y1 - y0)
        if not free[side]:
            continue
        line = free[side].pop(int(np.abs(np.array(free[side]) - height).argmin()))
        panel.annotate(
            number,
            (x, y),
            xytext=(side, line),
            textcoords="axes fraction",
            ha="center",
            va="center",
            fontsize=9,
            bbox={"boxstyle": "round,pad=0.2", "facecolor": "white", "linewidth": 0},
            arrowprops={"arrowstyle": "-", "color": "white", "linewidth": 0.8},
        )


def _canonical(volume: VolumeMap) -> VolumeMap:
    turn = nib.orientations.io_orientation(volume.affine)
    affine = volume.affine @ nib.orientations.inv_ornt_aff(turn, volume.values.shape)
    return VolumeMap(nib.orientations.apply_orientation(volume.values, turn), affine)
