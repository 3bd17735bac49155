"""The random field tests, applied to one simulated image.

The core's test also solves for critical values and lists every peak, which costs far more than
simulating an image. A study of many laws needs only the least FWE P-value of each, so it calls the
same laws for the largest cluster alone. A test checks that the two agree.
"""

from collections.abc import Sequence
from functools import lru_cache

import numpy as np

from ..stats.arrays import Bools, Floats
from ..stats.distributions import Statistic, log_one_or_more
from ..stats.geometry import Lattice
from ..stats.geometry.clusters import Clusters, find_clusters
from ..stats.models.glm import LinearModel, fit
from ..stats.rft.extent import EXTENT_MODELS, extent_law
from ..stats.rft.field import RandomField
from ..stats.rft.inference import random_field_rule
from ..stats.rft.mass import MASS_MODELS, log_mass_sf
from ..stats.rft.peak import log_peak_p_fwe
from ..stats.thresholds import ClusterRule, ClusterSettings
from .noise import stationary_noise
from .study import Outcome

#: A law is named by its statistic and its model.
MASS_LAWS = tuple(f"mass {model}" for model in MASS_MODELS)
EVERY_LAW = (*MASS_LAWS, *(f"extent {m}" for m in EXTENT_MODELS), "peak spm", "peak friston")
DEFAULT_LAWS = ("mass Z", "extent spm", "peak spm")


def null_image(
    rng: np.random.Generator, mask: Bools, fwhm_voxels: float, statistic: Statistic
) -> Floats:
    """Draw a (V,) image of z, or of a one-sample t, from stationary noise."""
    if statistic.kind == "z":
        return stationary_noise(rng, mask, fwhm_voxels, 1)[:, 0]
    n_images = int(statistic.dof) + 1
    noise = stationary_noise(rng, mask, fwhm_voxels, n_images)
    return fit(noise, LinearModel.one_sample(n_images)).stat


@lru_cache(maxsize=256)
def rule_at(statistic: Statistic, threshold_p: float) -> ClusterRule:
    return random_field_rule(ClusterSettings(threshold_p), statistic)


def random_field_outcomes(
    values: Floats,
    mask: Bools,
    field: RandomField,
    thresholds: Sequence[float],
    laws: Sequence[str],
    condition: str = "",
) -> list[Outcome]:
    """Return the smallest FWE P-value of the (V,) `values` by each law, at each threshold."""
    lattice = Lattice(mask)
    outcomes = []
    for threshold_p in thresholds:
        rule = rule_at(field.statistic, threshold_p)
        clusters = find_clusters(values, lattice, rule).clusters
        for law in laws:
            p = smallest_p(clusters, law, field, rule)
            outcomes.append(Outcome(f"rft {law}", p, threshold_p, condition))
    return outcomes


def smallest_p(clusters: Clusters, law: str, field: RandomField, rule: ClusterRule) -> float:
    """Return the FWE P-value of the largest of `clusters`; 1 if there is none."""
    if len(clusters) == 0:
        return 1.0
    statistic, model = law.split()
    largest = clusters.statistic(statistic).max(keepdims=True)
    if statistic == "peak":
        return float(np.exp(log_peak_p_fwe(largest, field, model))[0])
    if statistic == "mass":
        log_clusters = field.log_expected_with_edges(rule.threshold)
        log_p = log_mass_sf(largest, field, rule.threshold_z, model)
    else:
        extent = extent_law(field, rule.threshold, model)
        log_clusters = extent.log_expected_clusters
        log_p = extent.log_sf(largest)
    return float(np.exp(log_one_or_more(log_clusters + log_p))[0])
