"""Mixed effects: each image weighs 1 / (its own variance + τ²), with τ² by REML at each voxel."""

import math
from collections.abc import Iterator
from dataclasses import dataclass, replace

import numpy as np

from ..arrays import Bools, Floats, Ints
from ..compiled import kernel
from .glm import Fit, LinearModel, float64_chunks, squared_lengths
from .whitening import SubjectNoise, estimate_noise

# The likelihood can have several maxima, so a grid comes first. It is even in log(τ² + least
# variance), the scale on which the weights change.
_GRID_STEP = 0.4
_TOLERANCE = 1e-5
_GOLDEN = (math.sqrt(5) - 1) / 2


@dataclass(frozen=True)
class MixedFit:
    """The variances that give each image its mixed-effects weight, at V voxels.

    Attributes
    ----------
    variances : (V, n) float
        Of each image's own estimate, in the squared units of the images.
    tau2 : (V,) float
        The variance between images that these leave.
    image_scales : (n,) float or 1
        A factor on each image's whole variance.
    """

    variances: Floats
    tau2: Floats
    image_scales: Floats | float = 1.0

    @classmethod
    def of(cls, data: Floats, variances: Floats, basis: Floats) -> "MixedFit":
        """Fit (V, n) data to the orthonormal (n, p) columns of a design. p may be 0."""
        return cls(variances, _reml_tau2(data, variances, np.ascontiguousarray(basis)))

    @classmethod
    def for_testing(cls, data: Floats, variances: Floats, model: LinearModel) -> "MixedFit":
        """Fit weights under which t has its distribution, even if the given variances are wrong.

        Those of the whole model do not serve: where τ² is underestimated, an image that lies near
        the effect takes the weight. So τ² is from the model without the tested effect, and each
        image is then rescaled by the noise that is left of it in the whole mask.
        """
        null = cls.of(data, variances, model.nuisance)
        noise = null.noise_left(data, model.nuisance, np.arange(data.shape[1]))
        return replace(null, image_scales=noise.variances)

    def noise_left(self, data: Floats, nuisance: Floats, subjects: Ints) -> SubjectNoise:
        """How the (n,) subjects' noise still differs once the data have these weights."""
        # Each voxel's nuisance is whitened in its own way, and the typical way stands for all.
        log_roots = sum(np.log(roots).sum(axis=0) for _, roots, _ in self.whitened(data))
        typical = np.exp(log_roots / len(data))[:, None] * nuisance
        return estimate_noise(self.residuals(data, nuisance), typical, subjects)

    def unscaled(self) -> "MixedFit":
        return MixedFit(self.variances, self.tau2)

    def at(self, voxels: Bools) -> "MixedFit":
        return MixedFit(self.variances[voxels], self.tau2[voxels], self.image_scales)

    def whitened(self, data: Floats) -> Iterator[tuple[slice, Floats, Floats]]:
        """Yield slices of voxels, the (voxels, n) roots of their weights, and the whitened data."""
        for rows, chunk in float64_chunks(data):
            roots = 1 / np.sqrt((self.variances[rows] + self.tau2[rows, None]) * self.image_scales)
            yield rows, roots, roots * chunk

    def residuals(self, data: Floats, basis: Floats) -> Floats:
        """The (V, n) whitened residuals of the design that `basis` spans."""
        result = np.empty(data.shape, dtype=np.float32)
        for rows, roots, white in self.whitened(data):
            result[rows] = voxelwise_residuals(white, voxelwise_qr(roots[:, :, None] * basis)[0])
        return result

    def contrast(self, data: Floats, model: LinearModel) -> Fit:
        """Fit a contrast by weighted least squares, with the error's scale from the residuals.

        That scale (Knapp and Hartung 2003) is why variances that are all too large cost no power.
        """
        n_tested = model.tested.shape[1]
        n_rows = model.estimator.shape[1]
        columns = np.hstack([model.nuisance, model.tested])
        to_effect = model.tested.T @ model.estimator
        tested = np.empty((len(data), n_tested))
        scale = np.empty(len(data))
        effect, variance = np.empty((2, len(data), n_rows))
        for rows, roots, white in self.whitened(data):
            bases, triangles = voxelwise_qr(roots[:, :, None] * columns)
            tested[rows] = np.einsum("vn,vnk->vk", white, bases[:, :, -n_tested:])
            scale[rows] = squared_lengths(voxelwise_residuals(white, bases)) / model.dof
            steps = np.linalg.inv(triangles[:, -n_tested:, -n_tested:]).transpose(0, 2, 1)
            steps = steps @ to_effect
            effect[rows] = np.einsum("vk,vkr->vr", tested[rows], steps)
            variance[rows] = scale[rows, None] * np.square(steps).sum(axis=1)
        if model.statistic.signed:
            stat = tested[:, 0] / np.sqrt(scale)
        else:
            stat = squared_lengths(tested) / n_tested / scale
        return Fit(stat, effect, variance, scale, tested)


def voxelwise_qr(designs: Floats) -> tuple[Floats, Floats]:
    """The QR factors of (voxels, n, p) designs, signed so that R has a positive diagonal."""
    bases, triangles = np.linalg.qr(designs)
    signs = np.sign(np.diagonal(triangles, axis1=1, axis2=2))
    return bases * signs[:, None, :], triangles * signs[:, :, None]


def voxelwise_residuals(values: Floats, bases: Floats) -> Floats:
    """The residuals of each voxel's n values on its orthonormal (n, p) basis."""
    return values - np.einsum("vnp,vp->vn", bases, np.einsum("vn,vnp->vp", values, bases))


@kernel
def _reml_tau2(data: Floats, variances: Floats, basis: Floats) -> Floats:
    """The (V,) REML τ² of (V, n) data and positive variances, for an orthonormal (n, p) basis."""
    n, p = basis.shape
    result = np.empty(len(data))
    columns = np.empty((p + 1, n))
    columns[:p] = basis.T
    relative = np.empty(n)
    weights = np.empty(n)
    work = np.empty((p + 1, p + 1))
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
    tau2 = math.expm1(place)
    size = len(columns)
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
