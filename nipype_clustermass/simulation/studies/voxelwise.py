"""Holmes (1994, chapter 3): voxelwise and omnibus tests on Gaussian images of 10 mm FWHM."""

from dataclasses import replace
from functools import cache

import numpy as np

from ...stats.arrays import Bools
from ...stats.classical import (
    binomial_exceedance_test,
    change_distribution_test,
    friston_plane_threshold,
)
from ...stats.distributions import Statistic
from ...stats.rft.exceedance import exceedance_test
from ...stats.rft.field import RandomField
from ...stats.rft.voxelwise import volume_term_threshold, voxelwise_test
from ..noise import ellipsoid, stationary_noise
from ..parametric import random_field_outcomes
from ..study import ALPHA, Case, Outcome, ValidationStudy

_Z = Statistic("z")
_FWHM = np.array([5.0, 5.0, 2.5])  # In voxels of 2 × 2 × 4 mm.

# The middles of the thesis's intervals, each from 10,000 images, by threshold.
_BONFERRONI = 0.0179
_WORSLEY = {0.05: 0.0388, 0.01: 0.0494, 0.001: 0.0664, 0.0001: 0.0789}
_BINOMIAL = {0.05: 0.4032, 0.01: 0.3571, 0.001: 0.3108}
_EXTENT = {0.01: 0.0398, 0.001: 0.0360, 0.0001: 0.0506}


@cache
def _brain() -> tuple[Bools, RandomField]:
    """Return an ellipsoid with about the 72,410 voxels of the thesis's brain, and its field."""
    mask = ellipsoid((64, 83, 26))
    return mask, RandomField.over(mask, _FWHM, _Z)


@cache
def _early_thresholds() -> tuple[float, float, float]:
    mask, field = _brain()
    plane_resels = mask[:, :, mask.shape[2] // 2].sum() / _FWHM[:2].prod()
    return (
        volume_term_threshold(_Z, field.n_voxels / _FWHM.prod(), 3, ALPHA),
        volume_term_threshold(_Z, plane_resels, 2, ALPHA),
        friston_plane_threshold(plane_resels, ALPHA),
    )


def _null_image(rng: np.random.Generator) -> list[Outcome]:
    mask, field = _brain()
    values = stationary_noise(rng, mask, _FWHM, 1)[:, 0].astype(float)
    outcomes = []
    for name, adjusted in voxelwise_test(values, field).adjusted.items():
        printed = _BONFERRONI if name == "bonferroni" else None
        outcomes.append(Outcome(f"voxelwise {name}", adjusted.value.min(), published=printed))
    plane = values[np.nonzero(mask)[2] == mask.shape[2] // 2]
    volume_term, area_term, friston = _early_thresholds()
    for name, searched, threshold, printed in (
        ("volume term (eq. 36)", values, volume_term, 0.0329),
        ("area term, one plane (eq. 37)", plane, area_term, 0.0436),
        ("Friston 1991, one plane (eq. 40)", plane, friston, 0.0526),
    ):
        # These give a threshold and no P-value, so 0 stands for a rejection.
        outcomes.append(Outcome(name, float(searched.max() <= threshold), published=printed))
    for p, printed in _WORSLEY.items():
        omnibus = exceedance_test(values, field, threshold_p=p)
        outcomes.append(Outcome("exceedance", omnibus.p, p, published=printed))
    for p, printed in _BINOMIAL.items():
        test = binomial_exceedance_test(values, _Z, threshold_p=p)
        outcomes.append(Outcome("binomial exceedance", test.p, p, published=printed))
    outcomes.append(Outcome("change distribution", change_distribution_test(values, mask).p))
    for p, printed in _EXTENT.items():
        (extent,) = random_field_outcomes(values, mask, field, [p], ["extent friston"])
        outcomes.append(replace(extent, published=printed))
    return outcomes


VOXELWISE = ValidationStudy(
    "voxelwise",
    "Voxelwise and omnibus tests (Holmes 1994)",
    (Case("Gaussian, FWHM 10 mm", _null_image, 1500),),
)
