"""Where the random field laws give out: few degrees of freedom, and small or thin volumes."""

import math
from functools import cache, partial

import numpy as np

from ...stats.arrays import Bools, Floats
from ...stats.distributions import Statistic
from ...stats.glm import LinearModel, fit
from ...stats.rft.field import RandomField
from ..noise import ellipsoid, stationary_noise
from ..parametric import DEFAULT_LAWS, random_field_outcomes
from ..study import Case, Outcome, Study

_FWHM = np.full(3, 4.0)
_CUBE = np.ones((32, 32, 32), dtype=bool)
_SLAB = np.ones((40, 40, 8), dtype=bool)
_AROUND_SPHERES = np.ones((25, 25, 25), dtype=bool)
_DOF_LAWS = (*DEFAULT_LAWS, "extent cao", "extent fsl", "extent friston", "peak friston")


def _few_dof(rng: np.random.Generator) -> list[Outcome]:
    noise = stationary_noise(rng, _CUBE, _FWHM, 20)
    outcomes = []
    for dof in (5, 8, 11, 19):
        model = LinearModel.one_sample(dof + 1)
        field = RandomField.over(_CUBE, _FWHM, model.statistic)
        values = fit(noise[:, : dof + 1], model).stat
        outcomes += random_field_outcomes(values, _CUBE, field, (0.001,), _DOF_LAWS, f"{dof} dof")
    return outcomes


def _small_volumes(rng: np.random.Generator, shape: str, dof: float) -> list[Outcome]:
    """As with search_mask_file: the image is cut to the region, and the field is the region's."""
    whole = _AROUND_SPHERES if shape == "spheres" else _SLAB
    values = _image(rng, whole, dof)
    outcomes = []
    for name, (region, field) in _regions(shape, dof).items():
        inside = values[region[whole]]
        outcomes += random_field_outcomes(inside, region, field, (0.01, 0.001), DEFAULT_LAWS, name)
    return outcomes


def _image(rng: np.random.Generator, mask: Bools, dof: float) -> Floats:
    if math.isinf(dof):
        return stationary_noise(rng, mask, _FWHM, 1)[:, 0].astype(float)
    n_images = int(dof) + 1
    return fit(stationary_noise(rng, mask, _FWHM, n_images), LinearModel.one_sample(n_images)).stat


@cache
def _regions(shape: str, dof: float) -> dict[str, tuple[Bools, RandomField]]:
    if shape == "spheres":
        masks = {
            f"radius {radius:g} FWHM": ellipsoid(_AROUND_SPHERES.shape, radius * _FWHM)
            for radius in (0.5, 1, 2, 3)
        }
    else:
        masks = {f"40 × 40 × {n}": _SLAB & (np.arange(_SLAB.shape[2]) < n) for n in (1, 2, 4, 8)}
    statistic = Statistic("z") if math.isinf(dof) else Statistic("t", dof)
    return {name: (mask, RandomField.over(mask, _FWHM, statistic)) for name, mask in masks.items()}


LIMITS = Study(
    "limits",
    "Random field tests with few dof and in small search volumes, at a known FWHM of 4 voxels",
    (
        Case("cube of 32³", _few_dof),
        *(
            Case(f"{shape}, {name}", partial(_small_volumes, shape=shape, dof=dof), count)
            for shape in ("spheres", "slabs")
            for name, dof, count in (("Gaussian", math.inf, 4000), ("19 dof", 19, 2000))
        ),
    ),
)
