"""The compiled loops that give statistics in float64."""

import numpy as np

from ...arrays import Floats, Ints
from ...compiled import kernel
from .processor import HITS_AHEAD, prefetch_row

# The least share of a voxel's sum of squares that counts as error. It keeps t finite.
_LEAST_ERROR_SHARE = 1e-16


@kernel
def exact_statistics(
    weights: Floats,
    n_tested: int,
    dof: float,
    signed: bool,
    data: Floats,
    nuisance: Floats,
    nuisance_fit: Floats,
    inverse_length: Floats,
    shuffles: Ints,
    voxels: Ints,
) -> Floats:
    """t or F in float64, for chosen shuffles and voxels.

    Parameters
    ----------
    weights : (shuffles, products, n) float64
    data : (V, n) float
    nuisance : (q, n) float64
    nuisance_fit : (V, q) float64
    """
    n = data.shape[1]
    values = np.empty(len(voxels))
    series = np.empty(n)
    for hit in range(len(voxels)):
        ahead = voxels[min(hit + HITS_AHEAD, len(voxels) - 1)]
        prefetch_row(data, ahead)
        prefetch_row(inverse_length, ahead)
        prefetch_row(nuisance_fit, ahead)
        shuffle, voxel = np.uint64(shuffles[hit]), np.uint64(voxels[hit])
        for i in range(n):
            series[i] = data[voxel, i]
        for j in range(len(nuisance)):
            fitted = nuisance_fit[voxel, j]
            for i in range(n):
                series[i] -= fitted * nuisance[j, i]
        first, tested, error = 0.0, 0.0, 1.0
        for row in range(weights.shape[1]):
            product = 0.0
            for i in range(n):
                product += weights[shuffle, row, i] * series[i]
            product *= inverse_length[voxel]
            error -= product * product
            tested += product * product * (row < n_tested)
            first += product * (row == 0)
        variance = max(error, _LEAST_ERROR_SHARE) / dof
        values[hit] = first / np.sqrt(variance) if signed else tested / n_tested / variance
    return values


@kernel
def sort_passing(
    shuffles: Ints, voxels: Ints, values: Floats, heights: Floats, cutoff: float, n_shuffles: int
) -> tuple[Ints, Ints, Floats, Floats]:
    """The entries above `cutoff`, stably sorted by shuffle, and each shuffle's greatest height."""
    maxima = np.full(n_shuffles, -np.inf)
    starts = np.zeros(n_shuffles + 1, dtype=np.int64)
    for hit in range(len(shuffles)):
        shuffle = np.uint64(shuffles[hit])
        maxima[shuffle] = max(maxima[shuffle], heights[hit])
        starts[shuffle + np.uint64(1)] += heights[hit] > cutoff
    for earlier in range(n_shuffles):
        starts[earlier + 1] += starts[earlier]
    image = np.empty(starts[-1], dtype=np.int64)
    voxel = np.empty(starts[-1], dtype=np.int64)
    value = np.empty(starts[-1])
    for hit in range(len(shuffles)):
        if heights[hit] > cutoff:
            shuffle = np.uint64(shuffles[hit])
            place = np.uint64(starts[shuffle])
            image[place], voxel[place], value[place] = shuffles[hit], voxels[hit], values[hit]
            starts[shuffle] += 1
    return image, voxel, value, maxima


@kernel
def greatest_shares(products: Floats, n_tested: int, one_sided: bool) -> Floats:
    """Each shuffle's greatest Σa² / (1 - Σb²), from (shuffles, products, voxels) products."""
    greatest = np.zeros(len(products))
    tested, left = np.empty((2, products.shape[2]), dtype=np.float32)
    floor = np.float32(0 if one_sided else -np.inf)
    for shuffle in range(len(products)):
        tested[:], left[:] = 0, 1
        for row in range(products.shape[1]):
            row_products = products[shuffle, row]
            if row < n_tested:
                for voxel in range(len(row_products)):
                    tested[voxel] += max(row_products[voxel], floor) ** 2
            else:
                for voxel in range(len(row_products)):
                    left[voxel] -= row_products[voxel] ** 2
        for voxel in range(len(tested)):
            tested[voxel] /= max(left[voxel], np.float32(1e-6))
        # Floats that are not negative rank as their bits do, and integers compare in vectors.
        bits, most = tested.view(np.int32), np.int32(0)
        for voxel in range(len(bits)):
            most = max(most, bits[voxel])
        greatest[shuffle] = np.int32(most).view(np.float32)
    return greatest


@kernel
def whole_statistics(
    products: Floats,
    n_tested: int,
    signed: bool,
    dof: float,
    sum_of_squares: Floats,
    first: int,
    images: Floats,
    variances: Floats,
) -> None:
    """Write t or F from (shuffles, products, v) products to (shuffles, V) images, from `first`.

    If `variances` has room, the error variance goes there, and the statistic is left undivided.
    """
    size = products.shape[2]
    error, tested = np.empty((2, size))
    for shuffle in range(len(products)):
        draw_products, out = products[shuffle], images[shuffle, first : first + size]
        for v in range(size):
            error[v] = sum_of_squares[v] - draw_products[0, v] ** 2
        for row in range(1, len(draw_products)):
            for v in range(size):
                error[v] -= draw_products[row, v] ** 2
        for v in range(size):
            error[v] = max(error[v], _LEAST_ERROR_SHARE * sum_of_squares[v]) * (1 / dof)
        if variances.size:
            variances[shuffle, first : first + size] = error
            error[:] = 1
        if signed:
            for v in range(size):
                out[v] = draw_products[0, v] / np.sqrt(error[v])
            continue
        tested[:] = 0
        for row in range(n_tested):
            for v in range(size):
                tested[v] += draw_products[row, v] ** 2
        for v in range(size):
            out[v] = tested[v] / (n_tested * error[v])
