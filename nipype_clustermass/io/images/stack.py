"""Many images as one (voxels, images) array."""

from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from ...errors import InputError, listing
from ...stats.arrays import Bools, Floats
from ...stats.geometry.masks import stored_places
from .. import limits
from ..memory import Sources
from .arrays import ArrayGrid
from .maps import AnyGrid
from .masks import read_mask
from .series import ImageSeries

_ROWS_A_MOVE = 1024
_IMAGES_A_BATCH = 16  # One cache line of float32, so filling the array's columns is fast.

# Among well-registered subjects, the worst lacks about 5% of what the others have.
NOTABLE_SHARE = 0.1


@dataclass(frozen=True)
class Stack:
    """The (V, n) values of n images inside a mask, and a count of the voxels left out, by cause."""

    data: Floats
    mask: Bools
    grid: AnyGrid
    excluded_voxels: dict[str, int]
    warnings: tuple[str, ...]

    def without(self, **causes: Bools) -> "Stack":
        """Leave out voxels, each counted under the first of its causes.

        The result takes over this stack's memory, so that the data are never held twice.
        """
        excluded = Counter(self.excluded_voxels)
        kept = np.ones(len(self.data), dtype=bool)
        for cause, voxels in causes.items():
            excluded[cause] += int((kept & voxels).sum())
            kept &= ~voxels
        if not kept.any():
            raise InputError(
                "The mask is empty: no voxel is finite and non-zero in every image and varies "
                "between them. Check that the images differ, and that the mask covers them."
            )
        mask = self.mask.copy()
        mask[self.mask] = kept
        rows = np.flatnonzero(kept)
        data = self.data[: len(rows)]
        if not kept.all():
            for start in range(int(kept.argmin()), len(rows), _ROWS_A_MOVE):
                moved = slice(start, start + _ROWS_A_MOVE)
                data[moved] = self.data[rows[moved]]
        return replace(self, data=data, mask=mask, excluded_voxels=dict(excluded))


class Coverage:
    """Where each of many images has data. It takes one at a time, and does not grow with them.

    `counts` has each image's number of voxels that are finite and, unless `zeros_are_data`, not 0.
    """

    def __init__(self, n_voxels: int, zeros_are_data: bool = False) -> None:
        self.zeros_are_data = zeros_are_data
        self._in_all = np.ones(n_voxels, dtype=bool)
        self._in_all_but_one = np.zeros(n_voxels, dtype=bool)
        self._first_to_lack = np.zeros(n_voxels, dtype=np.int32)
        self._levels: set[float] = set()
        self.counts: list[int] = []

    @property
    def is_binary(self) -> bool:
        """Whether the images hold only 0 and one other value."""
        return len(self._levels) == 1

    def add(self, values: Floats) -> None:
        """Count one image's values at the searched voxels."""
        has_data = np.isfinite(values)
        if not self.zeros_are_data:
            has_data &= values != 0
        lost = self._in_all > has_data
        self._in_all_but_one &= has_data
        if lost.any():
            self._first_to_lack[lost] = len(self.counts)
            self._in_all_but_one |= lost
            self._in_all &= has_data
        self.counts.append(int(np.count_nonzero(has_data)))
        if len(self._levels) < 2 and self.counts[-1]:
            present = values[has_data].astype(np.float32)
            self._levels |= {float(present.min()), float(present.max())}

    def shares_lacking(self) -> Floats:
        """For each image, the share that it lacks of the voxels that the others have.

        An image may be smaller than the usual one, or as large but in another place.
        """
        counts = np.array(self.counts)
        usual = np.sort(counts)[len(counts) // 2]
        alone = np.bincount(self._first_to_lack[self._in_all_but_one], minlength=len(counts))
        without_it = np.maximum(alone + np.count_nonzero(self._in_all), 1)
        # Where few voxels are in all images, a handful would make a large share.
        misplaced = np.where(alone > NOTABLE_SHARE * usual, alone / without_it, 0)
        return np.maximum(1 - counts / max(usual, 1), misplaced)


def read_stack(series: ImageSeries, used: Sequence[int], mask_file: Sources | None) -> Stack:
    """Read the volumes numbered `used`, each once.

    Voxels that are not finite in some image are left out. So are those that are zero in some
    image, unless a mask says that they belong or the images are an array.
    """
    searched, warnings = read_mask(mask_file, series.grid)
    searched_places = np.flatnonzero(searched.ravel(order="F"))
    is_array = isinstance(series.grid, ArrayGrid)
    keeps_zeros = is_array or bool(mask_file)
    coverage = Coverage(len(searched_places), zeros_are_data=is_array)
    column_of = {index: column for column, index in enumerate(used)}
    for index, volume in enumerate(series.volumes()):
        column = column_of.get(index)
        if column is None:
            continue
        if column == 0:
            finite = searched & np.isfinite(volume)
            mask = np.ascontiguousarray(finite if keeps_zeros else finite & (volume != 0))
            excluded = {
                "not_finite": int((searched & ~finite).sum()),
                "zero": int((finite & ~mask).sum()),
            }
            data = _allocate_data(int(mask.sum()), len(used), series.dtype)
            not_finite, zero, non_zero = np.zeros((3, len(data)), dtype=bool)
            places = np.searchsorted(searched_places, stored_places(mask))
            batch = np.empty((min(_IMAGES_A_BATCH, len(used)), len(data)), dtype=data.dtype)
        flat = volume.ravel(order="F")
        if mask_file is not None:
            flat = flat.take(searched_places)
        coverage.add(flat)
        row = column % len(batch)
        values = batch[row] = flat.take(places)
        not_finite |= ~np.isfinite(values)
        zero |= values == 0
        non_zero |= values != 0
        if row == len(batch) - 1 or column == len(used) - 1:
            data[:, column - row : column + 1] = batch[: row + 1].T

    blank = ~non_zero if keeps_zeros else zero
    all_names = series.names
    names = [all_names[index] for index in used]
    _require_data(coverage, names, mask_file, any_left=not (not_finite | blank).all())
    warnings += _coverage_warnings(coverage, names, mask_file)
    partly_zero = int((zero & ~not_finite & ~blank).sum())
    if partly_zero > 0.001 * len(data) and not (coverage.is_binary or is_array):
        warnings += (
            f"{partly_zero} voxels of the mask are zero in some images, and the zeros were taken "
            "as data. If they mean missing coverage, use a tighter mask or none.",
        )
    stack = Stack(data, mask, series.grid, excluded, series.warnings + warnings)
    if is_array:
        return stack.without(not_finite=not_finite, constant=blank)
    return stack.without(not_finite=not_finite, zero=blank)


def _require_data(
    coverage: Coverage, names: list[str], mask_file: Sources | None, any_left: bool
) -> None:
    keeps_zeros = coverage.zeros_are_data or bool(mask_file)
    if coverage.is_binary and not keeps_zeros:
        raise InputError(
            f"The mask is empty: {names[0]} and the images with it are binary, and no voxel both "
            "varies between them and is non-zero in all. Without a mask, a zero means no data. "
            "Give mask_file: inside it, zeros are data."
        )
    if 0 in coverage.counts and not coverage.is_binary:
        where = f" in {mask_file}" if mask_file else ""
        raise InputError(
            f"The mask is empty: {names[coverage.counts.index(0)]} has only zeros or NaN{where}. "
            "Leave that image out, or make it again."
        )
    if not any_left:
        least = names[int(np.argmin(coverage.counts))]
        remedy = "" if keeps_zeros else " If zeros are data, give mask_file: inside it, they count."
        raise InputError(
            f"The mask is empty: every voxel is {'NaN' if keeps_zeros else 'zero or NaN'} in some "
            f"image, and {least} covers the least. Check that the images are in one space.{remedy}"
        )


def _coverage_warnings(
    coverage: Coverage, names: list[str], mask_file: Sources | None
) -> tuple[str, ...]:
    if coverage.is_binary:
        return (
            f"{names[0]} and the images with it are binary, and their zeros were taken as data. "
            "Random field theory does not hold for such maps: use the permutation test.",
        )
    shares = coverage.shares_lacking()
    order = np.argsort(-shares, kind="stable")
    worst = [f"{names[i]} ({shares[i]:.0%})" for i in order if shares[i] > NOTABLE_SHARE]
    if not worst:
        return ()
    cost = "Those voxels were left out for all images."
    if mask_file is not None:
        cost = "Where they are NaN they were left out for all images; zeros were taken as data."
    return (
        "Some images lack a large share of the voxels that the others have: "
        f"{listing(worst, 5)}. {cost} Check their coverage and registration, or leave them out.",
    )


def _allocate_data(n_voxels: int, n_images: int, dtype: type) -> Floats:
    # An analysis holds the data and one copy of them.
    size = 2 * n_voxels * n_images * np.dtype(dtype).itemsize
    limits.require_memory(size, f"Analysing {n_images:,} images of {n_voxels:,} voxels")
    return np.empty((n_voxels, n_images), dtype=dtype)
