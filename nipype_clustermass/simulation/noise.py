"""The masks and noise that the studies share."""

from collections.abc import Sequence

import numpy as np
from numpy.typing import ArrayLike

from ..stats.arrays import Bools, Floats
from ..stats.fields import gaussian_field

#: The mask of the studies of designs.
BOX = np.ones((16, 16, 12), dtype=bool)

_FINE_FWHM, _COARSE_FWHM = 3.0, 9.0
_COARSE_SHARES = (0.1, 0.7)


def ellipsoid(shape: Sequence[int], radii: ArrayLike | None = None) -> Bools:
    """Mark the voxels within `radii` of the one at shape // 2; by default, all that fit."""
    lengths = np.array(shape)
    centre = (lengths - 1) / 2 if radii is None else lengths // 2
    offsets = np.moveaxis(np.indices(tuple(shape)), 0, -1) - centre
    scaled = offsets / (lengths / 2 if radii is None else np.asarray(radii))
    return (scaled**2).sum(axis=-1) <= 1 + 1e-9


def stationary_noise(
    rng: np.random.Generator, mask: Bools, fwhm_voxels: ArrayLike, n_images: int
) -> Floats:
    """Draw (V, n) noise that meets every assumption of random field theory but continuity."""
    images = [gaussian_field(rng, mask.shape, fwhm_voxels)[mask] for _ in range(n_images)]
    return np.ascontiguousarray(np.array(images).T)


def long_tailed_noise(rng: np.random.Generator, mask: Bools, n_images: int) -> Floats:
    """Draw (V, n) Gaussian noise whose autocorrelation has a long tail and varies in space.

    It mixes fields of FWHM 3 and 9 voxels. The smoother one's share of the variance rises from
    10% to 70% along the first axis, and the standard deviation doubles along the second.
    """
    share = np.linspace(*_COARSE_SHARES, mask.shape[0])[np.nonzero(mask)[0], None]
    fine = stationary_noise(rng, mask, _FINE_FWHM, n_images)
    coarse = stationary_noise(rng, mask, _COARSE_FWHM, n_images)
    mixture = np.sqrt(1 - share) * fine + np.sqrt(share) * coarse
    return (mixture * noise_deviations(mask)).astype(np.float32)


def noise_deviations(mask: Bools) -> Floats:
    """Return the (V, 1) standard deviation of `long_tailed_noise`."""
    return np.linspace(1, 2, mask.shape[1])[np.nonzero(mask)[1], None]
