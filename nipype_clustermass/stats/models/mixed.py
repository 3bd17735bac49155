"""Mixed effects: each image weighs 1 / (its own variance + τ²), with τ² by REML at each voxel."""

from collections.abc import Iterator
from dataclasses import dataclass, replace

import numpy as np

from ..arrays import Bools, Floats, Ints
from .glm import Fit, LinearModel, float64_chunks, squared_lengths
from .reml import reml_tau2
from .whitening import SubjectNoise, estimate_noise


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
        return cls(variances, reml_tau2(data, variances, np.ascontiguousarray(basis)))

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
        n_tested, n_rows = model.tested.shape[1], model.estimator.shape[1]
        columns = np.hstack([model.nuisance, model.tested])
        to_effect = model.tested.T @ model.estimator
        tested, scale = np.empty((len(data), n_tested)), np.empty(len(data))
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
    if designs.shape[2] == 0:
        return designs, np.empty((len(designs), 0, 0))
    bases, triangles = np.linalg.qr(designs)
    signs = np.sign(np.diagonal(triangles, axis1=1, axis2=2))
    return bases * signs[:, None, :], triangles * signs[:, :, None]


def voxelwise_residuals(values: Floats, bases: Floats) -> Floats:
    """The residuals of each voxel's n values on its orthonormal (n, p) basis."""
    return values - np.einsum("vnp,vp->vn", bases, np.einsum("vn,vnp->vp", values, bases))
