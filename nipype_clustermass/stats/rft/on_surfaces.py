"""The random field test on meshes and CIFTI: one field for each structure, and sizes in resels."""

from dataclasses import replace

import numpy as np

from ..arrays import Floats, sums_by
from ..distributions import Statistic
from ..geometry import Surface
from ..geometry.clusters import find_clusters
from ..geometry.surface_smoothness import SurfaceSmoothness
from ..thresholds import ClusterSettings
from . import advice
from .field import RandomField
from .inference import Laws, RandomFieldTest, Region, judge_clusters, random_field_rule

_ENOUGH_DOF = 120  # The level was measured to hold at 136, and to fail at 19.
_TOO_SMALL = (
    "On a surface, random field P-values for clusters can be too small, as each vertex's "
    "smoothness is itself estimated. In simulations at alpha 0.05, mass gave a false cluster in 8 "
    "to 10% of studies of 20 subjects and in 24% of studies of 10, and extent in twice as many. "
    "Report the robust or the permutation test, or for one subject the rotation test."
)


def is_liberal(smoothness: SurfaceSmoothness, statistic: Statistic) -> bool:
    """Whether the error of local resels makes P-values too small, as docs/validation.md shows."""
    on_mesh = len(smoothness.largest_patch.fwhm_points) == 2
    return on_mesh and smoothness.is_local and statistic.dof < _ENOUGH_DOF


def whole_field(smoothness: SurfaceSmoothness, statistic: Statistic) -> RandomField:
    """All structures as one search region, which serves for peaks and single vertices."""
    fwhm = smoothness.largest_patch.fwhm_points
    return RandomField(statistic, fwhm, int(smoothness.mask.sum()), smoothness.resel_counts)


def surface_field_test(
    values: Floats,
    surface: Surface,
    statistic: Statistic,
    smoothness: SurfaceSmoothness,
    settings: ClusterSettings,
    laws: Laws,
) -> RandomFieldTest:
    """Test the clusters of (V,) values, with each point weighed by its resels.

    Cortex is far from stationary. In resels, a cluster is as likely in a rough part as in a smooth
    one (Worsley et al. 1999). Critical masses and extents are in resels too.
    """
    rule = random_field_rule(settings, statistic)
    smoothness = replace(smoothness, mask=surface.mask)
    observed = find_clusters(values, surface, rule)
    inside = np.flatnonzero(observed.labels)
    clusters = observed.labels[inside] - 1
    resels = smoothness.resels[surface.mask][inside]
    excess = rule.mass_terms(np.abs(observed.values[inside]))
    sizes = {
        "mass": sums_by(clusters, resels * excess, len(observed.clusters)),
        "extent": sums_by(clusters, resels, len(observed.clusters)),
    }

    regions = []
    largest = smoothness.largest_patch
    for patch in sorted(smoothness.patches, key=lambda patch: patch is not largest):
        field = RandomField(statistic, patch.fwhm_points, patch.n_points, patch.resel_counts)
        holds = np.asarray(surface.structures == patch.number)
        regions.append(Region(field, holds, float(patch.fwhm_points.prod())))
    result = judge_clusters(
        observed, sizes, regions, whole_field(smoothness, statistic), settings.alpha, laws, "spm"
    )
    columns = {f"{name}_resels": sizes[name] for name in sizes}
    warnings = result.test.warnings + _other_structures_warnings(result, regions[1:], surface)
    if is_liberal(smoothness, statistic):
        warnings = (_TOO_SMALL, *warnings)
    return replace(result, test=replace(result.test, columns=columns, warnings=warnings))


def _other_structures_warnings(
    result: RandomFieldTest, regions: list[Region], surface: Surface
) -> tuple[str, ...]:
    """The warnings of structures other than the largest, where they hold a significant cluster."""
    observed = result.test.observed
    given = result.test.warnings
    peaks = observed.peak_voxels[result.test.significant]
    warnings = []
    for region in regions:
        for peak in peaks[region.holds[peaks]][:1]:
            (name,) = surface.place_columns(np.array([peak]))["structure"]
            texts = advice.warnings(region.field, observed.rule, "spm")
            warnings += [f"In {name}: {text}" for text in texts if text not in given]
    return tuple(warnings)
