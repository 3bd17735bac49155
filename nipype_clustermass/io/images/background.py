"""The voxels of an image that hold no data, where they are not simply 0 or NaN."""

import numpy as np

from ...stats.arrays import Bools, Floats

#: With fewer distinct values an image is a mask, labels or counts, and equal values mean nothing.
FEWEST_LEVELS = 16

_FEWEST_CORNERS = 6
_LEAST_FILL_SHARE = 0.05
_LEAST_HOLE_SHARE = 0.005
_NEARLY_ZERO = 1e-3
# Of the largest values: what arithmetic in single precision can leave of a zero.
_ROUNDING = 1e-6
_SAMPLE_SIZE = 2000


def restore_zeros(volume: Floats, slope: float, intercept: float, everywhere: bool) -> None:
    """Set to 0, in place, a background that scaled integers could not store as 0.

    Data too may round to that integer. They are kept, unless `everywhere` is set.
    """
    place = -intercept / slope
    # Most writers round to the nearest integer, and some cut off the fraction.
    for code in sorted({np.floor(place), np.ceil(place)}, key=lambda code: abs(code - place)):
        value = code * slope + intercept
        same = (volume > value - abs(slope) / 4) & (volume < value + abs(slope) / 4)
        count = np.count_nonzero(same)
        if count == 0:
            continue
        # A background is a solid region, and data that are equal by chance lie scattered.
        in_rows = _has_equal_neighbour(same)
        if np.count_nonzero(in_rows) > 0.9 * count and count > _LEAST_HOLE_SHARE * same.size:
            if value != 0 and np.ptp(volume) > FEWEST_LEVELS * abs(slope):
                background = same if everywhere else _background_regions(volume, same, in_rows)
                np.copyto(volume, 0, where=background)
            return


def clear_fill(volume: Floats, kept_value: float = 0.0) -> tuple[Floats, float | None]:
    """Take a constant that surrounds the data as their background.

    Returns
    -------
    volume : (x, y, z) float
        With 0 for what is zero but for rounding, and NaN for any other constant.
    fill : float or None
        The constant, if it became NaN. `kept_value` is never taken for one.
    """
    volume = _without_rounding_noise(volume)
    fill = corner_value(volume)
    if fill is None or np.isclose(fill, kept_value, rtol=1e-6, atol=0):
        return volume, None
    same = volume == fill
    others = _sample(volume, same)
    if same.mean() < _LEAST_FILL_SHARE or len(np.unique(others)) < FEWEST_LEVELS:
        return volume, None
    background = _background_regions(volume, same, _has_equal_neighbour(same))
    if abs(fill) < _NEARLY_ZERO * np.abs(others).max():
        return np.where(background, 0, volume), None
    return np.where(background, np.nan, volume), fill


def corner_value(volume: Floats) -> float | None:
    """The finite value other than 0, if any, that nearly all corners of the grid share."""
    corners = _corners(volume)
    value = np.sort(corners)[len(corners) // 2]
    if value == 0 or not np.isfinite(value) or np.mean(corners == value) < _FEWEST_CORNERS / 8:
        return None
    return float(value)


def _corners(volume: Floats) -> Floats:
    return volume[tuple(slice(None, None, max(length - 1, 1)) for length in volume.shape)].ravel()


def _without_rounding_noise(volume: Floats) -> Floats:
    """Set to 0 the values such as 1e-16 that splines or an FFT leave round a masked image."""
    sizes = np.abs(volume.ravel(order="K")[:: volume.size // (4 * _SAMPLE_SIZE) | 1])
    sizes = sizes[np.isfinite(sizes)]
    if not ((sizes > 0) & (sizes < _ROUNDING * sizes.max(initial=0))).any():
        return volume
    levels = np.unique(sizes)
    if len(levels) < FEWEST_LEVELS:
        return volume
    limit = _ROUNDING * levels[-FEWEST_LEVELS]  # Not the largest, which may be a code or a spike.
    n_noise = np.count_nonzero((sizes > 0) & (sizes < limit))
    # Noise lies far below the data. The tails of smoothed data pass through every size.
    n_between = np.count_nonzero((sizes >= limit) & (sizes < 100 * limit))
    if n_noise < _LEAST_HOLE_SHARE * len(sizes) or n_noise < 10 * n_between:
        return volume
    if np.mean(np.abs(_corners(volume)) >= limit) > 0.5:
        return volume
    from scipy import ndimage

    # A background is solid. A mean of data in steps can be 1e-16 too, but here and there.
    small = np.abs(volume) < limit
    away_from_data = ndimage.binary_erosion(small, border_value=1)
    if away_from_data[small & (volume != 0)].mean() < 0.25:
        return volume
    return np.where(_has_equal_neighbour(small), 0, volume)


def _background_regions(volume: Floats, same: Bools, in_rows: Bools) -> Bools:
    """Those voxels with the background's value that are not data of that value."""
    others = _sample(volume, same)
    value = volume.ravel(order="F")[same.ravel(order="F").argmax()]
    if len(others) == 0 or not others.min() < value < others.max():
        return same
    if len(np.unique(others)) > len(others) / 2:
        return in_rows
    # Data in coarse steps, such as accuracies, have small patches of every value.
    from scipy import ndimage

    labels, _ = ndimage.label(same)
    large: Bools = np.bincount(labels.ravel()) > _LEAST_HOLE_SHARE * same.size
    large[labels[np.ix_([0, -1], [0, -1], [0, -1])]] = True
    large[0] = False
    return large[labels]


def _sample(volume: Floats, left_out: Bools) -> Floats:
    step = max(1, int(volume.size - np.count_nonzero(left_out)) // _SAMPLE_SIZE) | 1
    values = volume.ravel(order="F")[::step][~left_out.ravel(order="F")[::step]]
    return values[np.isfinite(values)]


def _has_equal_neighbour(same: Bools) -> Bools:
    found = np.zeros_like(same)
    for axis in range(3):
        along = np.moveaxis(same, axis, 0)
        marks = np.moveaxis(found, axis, 0)
        pairs = along[1:] & along[:-1]
        marks[1:] |= pairs
        marks[:-1] |= pairs
    return found
