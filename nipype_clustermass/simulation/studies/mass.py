"""Zhang, Nichols and Johnson (2008): the mass laws on 64 × 64 × 30 voxels of known smoothness."""

import math
from functools import cache, partial

import numpy as np

from ...stats.arrays import Bools
from ...stats.distributions import Statistic
from ...stats.geometry import Lattice
from ...stats.geometry.clusters import find_clusters
from ...stats.rft.field import RandomField
from ...stats.rft.mass import MASS_MODELS, log_mass_sf
from ..noise import ellipsoid
from ..parametric import MASS_LAWS, null_image, random_field_outcomes, rule_at, smallest_p
from ..resampled import overlap
from ..study import POWER, UNCORRECTED, Case, Outcome, ValidationStudy

_MASK = np.ones((64, 64, 30), dtype=bool)
_Z, _T = Statistic("z"), Statistic("t", 14)
_THRESHOLDS = (0.01, 0.001)
_LAWS = (*MASS_LAWS, "extent spm", "extent zhang")

# Table 1: the power of SPM's extent and of mass at P = 0.01, by FWHM, radius and intensity.
_PRINTED = {
    2: {(1, 0.5): (0.0122, 0.0006), (5, 1.5): (0.8113, 0.4738), (7, 1.0): (0.5681, 0.1601)},
    4: {(1, 0.5): (0.0156, 0.0035), (7, 1.5): (0.4732, 0.3099), (10, 1.0): (0.3821, 0.2027)},
    8: {(1, 0.5): (0.0131, 0.0227), (7, 2.0): (0.0675, 0.2206), (10, 1.5): (0.2309, 0.2864)},
    12: {(1, 0.5): (0.0084, 0.0495), (7, 2.0): (0.0159, 0.1680), (10, 1.5): (0.0521, 0.2130)},
}


def _null(rng: np.random.Generator, fwhm: float, statistic: Statistic) -> list[Outcome]:
    values = null_image(rng, _MASK, fwhm, statistic)
    field = _field(fwhm, statistic)
    outcomes = random_field_outcomes(values, _MASK, field, _THRESHOLDS, _LAWS)
    # One cluster from each image, since those of one image are not independent.
    rule = rule_at(field.statistic, 0.01)
    masses = find_clusters(values, Lattice(_MASK), rule).clusters.mass
    chosen = rng.choice(masses) if len(masses) else None
    for law in MASS_MODELS:
        p = math.nan
        if chosen is not None:
            p = math.exp(log_mass_sf(chosen, field, rule.threshold_z, law)[0])
        outcomes.append(Outcome(f"rft mass {law}", p, 0.01, measure=UNCORRECTED))
    return outcomes


def _power(rng: np.random.Generator, fwhm: int) -> list[Outcome]:
    noise = null_image(rng, _MASK, fwhm, _Z)
    field = _field(fwhm, _Z)
    rule = rule_at(field.statistic, 0.01)
    outcomes = []
    for (radius, intensity), printed in _PRINTED[fwhm].items():
        sphere = _sphere(radius)
        observed = find_clusters(noise + intensity * sphere, Lattice(_MASK), rule)
        hits = observed.clusters.take(overlap(observed, sphere) > 0)
        signal = f"radius {radius}, intensity {intensity:g}"
        for law, published in zip(("extent spm", "mass Z"), printed, strict=True):
            # Table 1 does not fall to zero with the signal, so it counts clusters anywhere.
            for clusters, where, paper in (
                (hits, "on the signal", None),
                (observed.clusters, "anywhere", published),
            ):
                p = smallest_p(clusters, law, field, rule)
                condition = f"{signal}, {where}"
                outcomes.append(Outcome(f"rft {law}", p, 0.01, condition, POWER, published=paper))
    return outcomes


@cache
def _field(fwhm: float, statistic: Statistic) -> RandomField:
    return RandomField.over(_MASK, np.full(3, float(fwhm)), statistic)


@cache
def _sphere(radius: int) -> Bools:
    return ellipsoid(_MASK.shape, radius)[_MASK]


MASS = ValidationStudy(
    "mass",
    "The mass laws on Gaussian and t fields (Zhang et al. 2008)",
    (
        *(
            Case(f"Gaussian, FWHM {fwhm}", partial(_null, fwhm=fwhm, statistic=_Z), 2000)
            for fwhm in (2, 4, 8, 12)
        ),
        *(
            Case(f"14 dof, FWHM {fwhm}", partial(_null, fwhm=fwhm, statistic=_T))
            for fwhm in (2, 4, 8)
        ),
    ),
    pp_tests=tuple(f"rft {law}" for law in MASS_LAWS),
)

POWER_OF_MASS = ValidationStudy(
    "power",
    "The power of mass against extent (Zhang et al. 2008, Table 1)",
    tuple(Case(f"FWHM {fwhm}", partial(_power, fwhm=fwhm)) for fwhm in _PRINTED),
)
