"""Where the random field laws give out: few degrees of freedom, and small or thin volumes."""

from collections.abc import Callable
from functools import cache, partial

import numpy as np

from ...stats.arrays import Bools
from ...stats.distributions import Statistic
from ...stats.models.glm import LinearModel, fit
from ...stats.rft.field import RandomField
from ..noise import ellipsoid, stationary_noise
from ..parametric import DEFAULT_LAWS, null_image, random_field_outcomes
from ..study import Case, Outcome, ValidationStudy

_CUBE = np.ones((32, 32, 32), dtype=bool)
_DOF_LAWS = (*DEFAULT_LAWS, "extent cao", "extent fsl", "extent friston", "peak friston")
_FIELDS = (("Gaussian", Statistic("z"), 4000), ("19 dof", Statistic("t", 19), 1000))

#: Gives masks on one grid by their names, the last of which holds the others.
_Masks = Callable[[int], dict[str, Bools]]


def _few_dof(rng: np.random.Generator, fwhm: int) -> list[Outcome]:
    noise = stationary_noise(rng, _CUBE, fwhm, 29)
    outcomes = []
    for dof in (5, 8, 11, 19, 28):
        model = LinearModel.one_sample(dof + 1)
        field = RandomField.over(_CUBE, np.full(3, fwhm), model.statistic)
        values = fit(noise[:, : dof + 1], model).stat
        outcomes += random_field_outcomes(values, _CUBE, field, (0.001,), _DOF_LAWS, f"{dof} dof")
    return outcomes


@cache
def spheres(fwhm: int) -> dict[str, Bools]:
    shape = (6 * fwhm + 1,) * 3
    return {f"radius {r:g} FWHM": ellipsoid(shape, r * fwhm) for r in (0.5, 1, 2, 3)}


@cache
def balls(fwhm: int) -> dict[str, Bools]:
    return {f"radius {radius} voxels": ellipsoid((21, 21, 21), radius) for radius in (5, 10)}


@cache
def slabs(fwhm: int) -> dict[str, Bools]:
    planes = np.broadcast_to(np.arange(8), (40, 40, 8))
    return {f"40 × 40 × {n}": planes < n for n in (1, 2, 4, 8)}


def _searched(
    rng: np.random.Generator, regions: _Masks, fwhm: int, statistic: Statistic
) -> list[Outcome]:
    """Test one image in each region, with the region's field, as search_mask_file does."""
    *_, whole = regions(fwhm).values()
    values = null_image(rng, whole, fwhm, statistic)
    outcomes = []
    for name, region in regions(fwhm).items():
        field = RandomField.over(region, np.full(3, fwhm), statistic)
        inside = values[region[whole]]
        outcomes += random_field_outcomes(inside, region, field, (0.01, 0.001), DEFAULT_LAWS, name)
    return outcomes


LIMITS = ValidationStudy(
    "limits",
    "Random field tests with few dof and in small search volumes, at a known FWHM",
    (
        *(Case(f"cube, FWHM {fwhm}", partial(_few_dof, fwhm=fwhm)) for fwhm in (4, 8)),
        *(
            Case(
                f"{regions.__name__}, FWHM {fwhm}, {name}",
                partial(_searched, regions=regions, fwhm=fwhm, statistic=statistic),
                count,
            )
            for regions, fwhm in ((spheres, 4), (balls, 8), (slabs, 4), (slabs, 8))
            for name, statistic, count in _FIELDS
        ),
    ),
)
