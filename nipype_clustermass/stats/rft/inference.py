"""The cluster test of random field theory, from a statistic image to P-values."""

import math
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass

import numpy as np
from scipy import optimize

from ...errors import InputError, require_choice
from ...setting import choice, setting
from ..arrays import Bools, Floats, Ints
from ..distributions import Statistic, log_one_or_more
from ..geometry import Lattice
from ..geometry.clusters import ClusterTest, ObservedClusters, find_clusters, local_maxima
from ..pvalues import PValues, benjamini_hochberg
from ..thresholds import ClusterRule, ClusterSettings
from . import advice
from .extent import EXTENT_MODELS, extent_law, set_level_p
from .field import RandomField
from .mass import MASS_MODELS, log_mass_sf
from .peak import log_peak_p, log_peak_p_fwe, peak_q_fdr

# Below this height the Euler characteristic no longer counts clusters.
HIGHEST_THRESHOLD_P = 0.1
# The roughness of a t field is finite only with more degrees of freedom than these.
FEWEST_DOF = 4

_LogP = Callable[[Floats], Floats]


@dataclass(frozen=True)
class Laws:
    """Which random field laws to use. `fsl_volume` is the search volume in FSL's own file."""

    mass_model: str = choice(MASS_MODELS, "law of a cluster's mass")
    extent_model: str = choice(EXTENT_MODELS, "law of a cluster's extent")
    set_level_extent_voxels: int = setting(
        "integer", "the set-level test counts clusters of at least this extent", 0
    )
    fsl_volume: int | None = None

    def __post_init__(self) -> None:
        require_choice("mass_model", self.mass_model, MASS_MODELS)
        require_choice("extent_model", self.extent_model, EXTENT_MODELS)
        if self.set_level_extent_voxels < 0:
            raise InputError("set_level_extent_voxels must be 0 or more.")


@dataclass(frozen=True)
class Region:
    """A part of the search that is one random field: a whole volume, or one structure.

    It `holds` some of the (V,) points, and `points_a_unit` of them make a cluster size of 1.
    """

    field: RandomField
    holds: Bools
    points_a_unit: float = 1.0


@dataclass(frozen=True)
class Peaks:
    """The local maxima inside clusters, by cluster and then from the highest down."""

    voxels: Ints
    p: PValues
    p_fwe: PValues
    q_fdr: PValues


@dataclass(frozen=True)
class SetLevel:
    """The test of how many clusters have at least `extent_voxels`."""

    extent_voxels: int
    n_clusters: int
    expected_clusters: float
    p: float


@dataclass(frozen=True)
class RandomFieldTest:
    """A cluster test with its expected cluster counts, set-level test and peaks.

    `expected_clusters` is E[L], over all tested tails, for the mass law and for the extent law.
    """

    test: ClusterTest
    field: RandomField
    expected_clusters: dict[str, float]
    expected_extent: float
    set_level: SetLevel
    peaks: Peaks


def random_field_rule(settings: ClusterSettings, statistic: Statistic) -> ClusterRule:
    """Return the cluster-forming rule, or refuse too few degrees of freedom or a low threshold."""
    if statistic.dof <= FEWEST_DOF:
        raise InputError(
            f"Too few subjects or scans for random field theory: it needs more than {FEWEST_DOF} "
            f"degrees of freedom, and there are {statistic.dof:g}. Use the permutation test."
        )
    rule = settings.rule(statistic, "excess_z")
    if rule.threshold_p / rule.n_tails > HIGHEST_THRESHOLD_P * (1 + 1e-9):
        raise InputError(
            f"The threshold (P = {rule.threshold_p:.3g}) is too low for random field theory, which "
            f"needs threshold_p of {HIGHEST_THRESHOLD_P} at most and is reliable at 0.001."
        )
    return rule


def random_field_test(
    values: Floats,
    lattice: Lattice,
    statistic: Statistic,
    fwhm_voxels: Floats,
    settings: ClusterSettings,
    laws: Laws,
) -> RandomFieldTest:
    """Test the clusters of (V,) values by mass, extent and peak, given the noise's (3,) FWHM."""
    rule = random_field_rule(settings, statistic)
    field = RandomField.over(lattice.mask, fwhm_voxels, statistic)
    observed = find_clusters(values, lattice, rule)
    sizes = {name: observed.clusters.statistic(name) for name in ("mass", "extent")}
    regions = [Region(field, np.ones(len(lattice), dtype=bool))]
    return judge_clusters(observed, sizes, regions, field, settings.alpha, laws, laws.extent_model)


def judge_clusters(
    observed: ObservedClusters,
    sizes: Mapping[str, Floats],
    regions: Sequence[Region],
    whole: RandomField,
    alpha: float,
    laws: Laws,
    peak_model: str,
) -> RandomFieldTest:
    """Compute P-values for each cluster's `sizes` by its region's law, corrected over all regions.

    The first region gives the critical values and the advice. `whole` is all of them as one field.
    """
    rule = observed.rule
    members = [region.holds[observed.peak_voxels] for region in regions]
    fields = [region.field for region in regions]
    extents = [
        extent_law(field, rule.threshold, laws.extent_model, laws.fsl_volume) for field in fields
    ]
    size_laws: dict[str, list[tuple[float, _LogP]]] = {}
    if rule.statistic.signed:
        size_laws["mass"] = [_mass_law(field, rule, laws.mass_model) for field in fields]
    size_laws["extent"] = [(law.log_expected_clusters, law.log_sf) for law in extents]

    p, p_fwe, q_fdr = {}, {}, {}
    expected = {}
    critical: dict[str, float | None] = {}
    for name, of_regions in size_laws.items():
        # The two tails' clusters are equally many and alike, so a second tail doubles E[L].
        log_counts = [log_count for log_count, _ in of_regions]
        log_clusters = math.log(rule.n_tails) + np.logaddexp.reduce(log_counts)
        log_p = np.zeros(len(observed.clusters))
        for region, inside, (_, log_sf) in zip(regions, members, of_regions, strict=True):
            if inside.any():
                log_p[inside] = log_sf(sizes[name][inside] * region.points_a_unit)
        p[name] = PValues.from_log(log_p)
        p_fwe[name] = PValues.from_log(log_one_or_more(log_clusters + p[name].log))
        q_fdr[name] = benjamini_hochberg(p[name])
        allowed = math.log(-math.log1p(-alpha)) - log_clusters
        least_size = _critical_size(of_regions[0][1], allowed, lowest=1e-9) or 0.0
        critical[name] = least_size / regions[0].points_a_unit
        expected[name] = math.exp(log_clusters)

    peaks, critical["peak"] = _test_peaks(observed, regions, whole, alpha, peak_model)
    highest = np.searchsorted(observed.labels[peaks.voxels], np.arange(len(observed.clusters)) + 1)
    p["peak"] = peaks.p.take(highest)
    p_fwe["peak"] = peaks.p_fwe.take(highest)
    q_fdr["peak"] = peaks.q_fdr.take(highest)

    least = laws.set_level_extent_voxels
    n_large = 0
    n_expected = 0.0
    for region, inside, law in zip(regions, members, extents, strict=True):
        n_large += int((sizes["extent"][inside] * region.points_a_unit >= least).sum())
        log_large = law.log_expected_clusters + law.log_sf(np.array([float(least)]))[0]
        n_expected += rule.n_tails * math.exp(log_large)
    test = ClusterTest(
        observed,
        alpha,
        p,
        p_fwe,
        critical,
        primary="mass" if rule.statistic.signed else "extent",
        q_fdr=q_fdr,
        warnings=advice.warnings(fields[0], rule, laws.extent_model),
    )
    return RandomFieldTest(
        test=test,
        field=fields[0],
        expected_clusters=expected,
        expected_extent=extents[0].expected_extent,
        set_level=SetLevel(least, n_large, n_expected, set_level_p(n_large, n_expected)),
        peaks=peaks,
    )


def _mass_law(field: RandomField, rule: ClusterRule, model: str) -> tuple[float, _LogP]:
    """Return log E[L] for one tail, and the function that gives log P(M > mass)."""
    log_clusters = field.log_expected_with_edges(rule.threshold)
    return log_clusters, lambda masses: log_mass_sf(masses, field, rule.threshold_z, model)


def _test_peaks(
    observed: ObservedClusters,
    regions: Sequence[Region],
    whole: RandomField,
    alpha: float,
    model: str,
) -> tuple[Peaks, float]:
    """Return every local maximum's P-values, and the critical height."""
    rule = observed.rule

    def log_fwe(heights: Floats) -> Floats:
        return log_peak_p_fwe(heights, whole, model, rule.n_tails)

    voxels = local_maxima(observed)
    heights = np.abs(observed.values[voxels])
    log_p = np.zeros(len(voxels))
    for region in regions:
        inside = region.holds[voxels]
        log_p[inside] = log_peak_p(heights[inside], rule.threshold, region.field, model)
    q_fdr = peak_q_fdr(heights, rule.threshold, whole, model)
    peaks = Peaks(voxels, PValues.from_log(log_p), PValues.from_log(log_fwe(heights)), q_fdr)
    return peaks, _critical_size(log_fwe, math.log(alpha), rule.threshold) or rule.threshold


def _critical_size(log_p: _LogP, target: float, lowest: float) -> float | None:
    """Find the size at which a falling log P equals `target`; None if that is below `lowest`."""

    def excess(log_size: float) -> float:
        return float(log_p(np.array([math.exp(log_size)]))[0]) - target

    low = math.log(lowest)
    if excess(low) <= 0:
        return None
    high = max(low, 0.0) + 4
    while excess(high) > 0:
        low, high = high, high + 4
    return math.exp(optimize.brentq(excess, low, high, xtol=1e-10))
