"""Significant clusters on a glass brain and on slices."""

import warnings

import nibabel as nib
import numpy as np
from matplotlib import colormaps
from matplotlib.axes import Axes
from matplotlib.colors import Colormap, ListedColormap
from scipy import ndimage

from ..stats.arrays import Floats
from ..stats.lattice import bounding_box, spanned_axes
from .canvas import Picture, new_figure, picture
from .content import Content, Volume
from .table import Row

_MOST_SLICES = 8
_SCANNER, _TALAIRACH, _MNI = 1, 3, 4
_ENDS = ("LR", "PA", "IS")


def mni_template(content: Content) -> Volume | None:
    """The template, if the header names its space or the mask lies where its brain does."""
    from nilearn.datasets import load_mni152_template

    mask = content.mask.values > 0
    if content.space_code == _SCANNER or len(spanned_axes(mask)) < 3:
        return None
    image = load_mni152_template()
    template = Volume(np.asarray(image.dataobj), image.affine)
    brain = nib.affines.apply_affine(image.affine, 4 * np.argwhere(template.values[::4, ::4, ::4]))
    covered = (_sample(content.mask, brain.T, order=0) > 0).mean()
    centre = nib.affines.apply_affine(content.mask.affine, np.argwhere(mask).mean(axis=0))
    lies_there = covered > 0.6 and np.linalg.norm(centre - brain.mean(axis=0)) < 20
    named = content.space_code in (_TALAIRACH, _MNI) and covered > 0
    return template if named or lies_there else None


def glass_brain(stat: Volume, name: str) -> Picture:
    from nilearn.plotting import plot_glass_brain

    figure = new_figure(10, 2.9, arranged=False)
    colours, low, high = _colours(stat.values)
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")  # nilearn remarks on views that hold no cluster.
        plot_glass_brain(
            nib.Nifti1Image(stat.values.astype(np.float32), stat.affine),
            figure=figure,
            display_mode="lyrz",
            plot_abs=False,
            threshold=1e-6,
            cmap=colours,
            vmin=low,
            vmax=high,
            colorbar=False,
            resampling_interpolation="nearest",
        )
    return picture(figure, f"Projections of {name}, with the images taken to be in MNI space.")


def slices(
    stat: Volume, name: str, rows: list[Row], mask: Volume, backdrop: Volume | None
) -> Picture:
    """A slice through each cluster's peak, in the voxel plane nearest to axial.

    With no backdrop, the mask is shown in grey.
    """
    stat, mask = _canonical(stat), _canonical(mask)
    spanned = spanned_axes(mask.values > 0)
    across = max(axis for axis in range(3) if axis not in spanned or len(spanned) == 3)
    planes: dict[int, list[tuple[str, Floats]]] = {}
    for row in rows:
        voxel = nib.affines.apply_affine(np.linalg.inv(stat.affine), row.peak_mm)
        if round(voxel[across]) in planes or len(planes) < _MOST_SLICES:
            planes.setdefault(round(voxel[across]), []).append((row.number, voxel))

    n_columns = min(len(planes), 4)
    n_rows = -(-len(planes) // n_columns)
    figure = new_figure(min(10, 1.5 + 3.5 * n_columns), (3.1 if n_columns > 2 else 4) * n_rows)
    panels = figure.subplots(n_rows, n_columns, squeeze=False).ravel()
    for panel in panels:
        panel.set_axis_off()
    for panel, (index, peaks) in zip(panels, planes.items(), strict=False):
        _draw_slice(panel, stat, mask, backdrop, across, index, peaks)
    figure.colorbar(panels[0].images[-1], ax=list(panels), shrink=0.8 / n_rows, label=name)
    more = len(rows) - sum(map(len, planes.values()))
    rest = f" {more} smaller ones peak on other slices." if more else ""
    return picture(figure, f"Slices through the peaks, numbered as in the table.{rest}")


def _draw_slice(
    panel: Axes,
    stat: Volume,
    mask: Volume,
    backdrop: Volume | None,
    across: int,
    index: int,
    peaks: list[tuple[str, Floats]],
) -> None:
    right, up = (axis for axis in range(3) if axis != across)
    size = np.linalg.norm(stat.affine[:3, :3], axis=0)
    box = bounding_box(mask.values > 0)
    x0, x1, y0, y1 = (end for a in (right, up) for end in (box[a].start - 2.5, box[a].stop + 1.5))
    points = np.full((3, 220, 220), float(index))
    points[right], points[up] = np.meshgrid(np.linspace(x0, x1, 220), np.linspace(y0, y1, 220))
    places = nib.affines.apply_affine(stat.affine, points.reshape(3, -1).T).T
    under = _sample(backdrop or mask, places, order=int(backdrop is not None)).reshape(220, 220)
    bright = 2.0 if backdrop is None else 1.1 * float(np.percentile(under, 99.5))
    layout: dict = {"origin": "lower", "aspect": size[up] / size[right]}
    panel.imshow(under, cmap="gray", vmin=0, vmax=bright or 1, extent=(x0, x1, y0, y1), **layout)
    plane = np.ma.masked_equal(stat.values.take(index, axis=across).T, 0)
    colours, low, high = _colours(stat.values)
    panel.imshow(plane, cmap=colours, vmin=low, vmax=high, interpolation="nearest", **layout)
    panel.set(xlim=(x0, x1), ylim=(y0, y1))

    place = nib.affines.apply_affine(stat.affine, peaks[0][1])[across]
    panel.set_title(f"{'xyz'[across]} = {round(place)} mm", fontsize=10)
    for end, x in zip(_ENDS[right], (0.03, 0.93), strict=True):
        panel.text(x, 0.93, end, color="white", transform=panel.transAxes)
    for number, voxel in peaks:
        panel.annotate(
            number,
            (voxel[right], voxel[up]),
            xytext=(16 if voxel[right] < (x0 + x1) / 2 else -22, 14),
            textcoords="offset points",
            fontsize=9,
            bbox={"boxstyle": "round,pad=0.2", "facecolor": "white", "linewidth": 0},
            arrowprops={"arrowstyle": "-", "color": "white"},
        )


def _colours(values: np.ndarray) -> tuple[Colormap, float, float]:
    """Red to yellow above zero, and blue to cyan below."""
    ramp = np.linspace(0, 1, 128)
    warm = colormaps["autumn"](ramp)
    cold = np.column_stack([0 * ramp, 1 - ramp, np.ones(128), np.ones(128)])
    sizes = np.abs(values[values != 0])
    low, high = 0.99 * float(sizes.min()), float(sizes.max())
    if values.min() >= 0:
        return ListedColormap(warm), low, high
    if values.max() <= 0:
        return ListedColormap(cold), -high, -low
    gap = np.tile([0.8, 0.8, 0.8, 1], (int(256 * low / (high - low)), 1))
    return ListedColormap(np.vstack([cold, gap, warm])), -high, high


def _canonical(volume: Volume) -> Volume:
    turn = nib.orientations.io_orientation(volume.affine)
    affine = volume.affine @ nib.orientations.inv_ornt_aff(turn, volume.values.shape)
    return Volume(nib.orientations.apply_orientation(volume.values, turn), affine)


def _sample(volume: Volume, places_mm: Floats, order: int) -> Floats:
    voxels = nib.affines.apply_affine(np.linalg.inv(volume.affine), places_mm.T).T
    return ndimage.map_coordinates(
        volume.values, voxels, output=np.float32, order=order, mode="grid-constant"
    )
