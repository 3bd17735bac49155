"""The variance between images that maximises the restricted likelihood, voxel by voxel."""

import math

import numpy as np

from ..arrays import Floats
from ..compiled import kernel

# The likelihood can have several maxima, so a grid comes first. It is even in log(τ² + least
# variance), the scale on which the weights change.
_GRID_STEP = 0.4
_TOLERANCE = 1e-5
_GOLDEN = (math.sqrt(5) - 1) / 2


@kernel
def reml_tau2(data: Floats, variances: Floats, basis: Floats) -> Floats:
    """The (V,) τ² of (V, n) data and positive variances, for an orthonormal (n, p) basis."""
    n, p = basis.shape
    result = np.empty(len(data))
    columns = np.empty((p + 1, n))
    columns[:p] = basis.T
    relative, weights, work = np.empty(n), np.empty(n), np.empty((p + 1, p + 1))
    for voxel in range(len(data)):
        least = np.float64(variances[voxel].min())
        relative[:] = variances[voxel]
        relative /= least
        # The likelihood sees only the residuals, and a large mean would cost digits.
        residuals = columns[p]
        residuals[:] = data[voxel]
        residuals /= math.sqrt(least)
        for j in range(p):
            residuals -= (residuals * columns[j]).sum() * columns[j]
        # Past both of these the likelihood only falls.
        highest = 2 * (residuals * residuals).sum() / (n - p) + relative.max()
        place = _minimise_deviance(math.log1p(highest), columns, relative, weights, work)
        result[voxel] = least * math.expm1(place)
    return result


@kernel
def _minimise_deviance(
    top: float, columns: Floats, variances: Floats, weights: Floats, work: Floats
) -> float:
    """The log(1 + τ²) of least deviance between 0 and `top`: by a grid, then by golden sections."""
    at_zero = _deviance(0.0, columns, variances, weights, work)
    best, least = 0.0, at_zero
    for step in range(1, math.ceil(top / _GRID_STEP) + 1):
        deviance = _deviance(step * _GRID_STEP, columns, variances, weights, work)
        if deviance < least:
            best, least = step * _GRID_STEP, deviance
    if best == 0 and _deviance(_TOLERANCE, columns, variances, weights, work) > at_zero:
        return 0.0
    low, high = max(best - _GRID_STEP, 0.0), best + _GRID_STEP
    left, right = high - _GOLDEN * (high - low), low + _GOLDEN * (high - low)
    at_left = _deviance(left, columns, variances, weights, work)
    at_right = _deviance(right, columns, variances, weights, work)
    while high - low > _TOLERANCE * min(max(low, 0.01), 1.0):
        if at_left < at_right:
            high, right, at_right = right, left, at_left
            left = high - _GOLDEN * (high - low)
            at_left = _deviance(left, columns, variances, weights, work)
        else:
            low, left, at_left = left, right, at_right
            right = low + _GOLDEN * (high - low)
            at_right = _deviance(right, columns, variances, weights, work)
    return (low + high) / 2


@kernel
def _deviance(
    place: float, columns: Floats, variances: Floats, weights: Floats, work: Floats
) -> float:
    """Σ log(v + τ²) + log |XᵀWX| + the weighted residual sum of squares, at τ² = exp(place) - 1.

    `columns` holds the design's columns and last the data. Eliminating the design from their
    weighted products gives the determinant, and leaves the sum of squares.
    """
    tau2, size = math.expm1(place), len(columns)
    total, product = 0.0, 1.0
    for i in range(len(weights)):
        weights[i] = 1 / (variances[i] + tau2)
    for i in range(len(weights)):  # One logarithm serves many factors.
        product *= weights[i]
        if product < 1e-200:
            total, product = total - math.log(product), 1.0
    total -= math.log(product)
    for j in range(size):
        for k in range(j + 1):
            cross_product = 0.0
            for i in range(len(weights)):
                cross_product += weights[i] * columns[j, i] * columns[k, i]
            work[j, k] = cross_product
    for pivot in range(size - 1):
        total += math.log(work[pivot, pivot])
        for j in range(pivot + 1, size):
            factor = work[j, pivot] / work[pivot, pivot]
            for k in range(pivot + 1, j + 1):
                work[j, k] -= factor * work[k, pivot]
    return total + work[size - 1, size - 1]
