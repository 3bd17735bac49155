"""The one routine that forms clusters, for observed and resampled images alike."""

from collections.abc import Sequence
from dataclasses import dataclass, field, fields

import numpy as np

from ..arrays import Bools, Floats, Ints
from ..compiled import kernel
from ..pvalues import PValues
from ..thresholds import ClusterRule
from . import Domain

CLUSTER_STATISTICS = ("mass", "extent", "peak", "mean")


@dataclass(frozen=True)
class Excursions:
    """Chosen voxels of a run of images, sorted by image and then by voxel."""

    image: Ints
    voxel: Ints
    value: Floats

    @classmethod
    def of_images(cls, images: Floats, rule: ClusterRule) -> "Excursions":
        """The voxels of (images, V) values that pass the threshold."""
        passing = np.flatnonzero(rule.heights(images) > rule.cutoff)
        return cls(*np.divmod(passing, images.shape[1]), images.ravel()[passing])


@dataclass(frozen=True)
class Clusters:
    """A table with an entry for each cluster. Mass, peak and mean are absolute: see `sign`."""

    image: Ints
    sign: Ints
    extent: np.ndarray
    mass: Floats
    peak: Floats
    mean: Floats

    def __len__(self) -> int:
        return len(self.image)

    def statistic(self, name: str) -> Floats:
        return np.asarray(getattr(self, name), dtype=np.float64)

    def take(self, index: Ints | Bools) -> "Clusters":
        return Clusters(*(getattr(self, column.name)[index] for column in fields(self)))

    @classmethod
    def concatenate(cls, tables: Sequence["Clusters"]) -> "Clusters":
        columns = []
        for column in fields(cls):
            parts = [getattr(table, column.name) for table in tables]
            columns.append(np.concatenate(parts))
        return cls(*columns)


@dataclass(frozen=True)
class ObservedClusters:
    """The clusters of one image, largest mass first.

    Attributes
    ----------
    values : (V,) float
        The statistic at each point of the domain.
    labels : (V,) int
        0 outside clusters, else the cluster's place in `clusters` counted from 1.
    peak_voxels : (clusters,) int
        Indices into `values`.
    """

    domain: Domain
    values: Floats
    rule: ClusterRule
    clusters: Clusters
    labels: Ints
    peak_voxels: Ints


@dataclass(frozen=True)
class ClusterTest:
    """The P-values and critical values of a cluster test, keyed by cluster statistic.

    `primary` names the statistic whose FWE P-value decides which clusters are significant. A
    cluster is significant by a statistic when it exceeds that statistic's `critical` value.
    `columns` has the clusters' sizes in the test's own units, where it has any.
    """

    observed: ObservedClusters
    alpha: float
    p: dict[str, PValues]
    p_fwe: dict[str, PValues]
    critical: dict[str, float | None]
    primary: str = "mass"
    q_fdr: dict[str, PValues] = field(default_factory=dict)
    warnings: tuple[str, ...] = ()
    columns: dict[str, Floats] = field(default_factory=dict)

    @property
    def significant(self) -> Bools:
        return self.p_fwe[self.primary].significant(self.alpha)


def form_clusters(
    excursions: Excursions, domain: Domain, rule: ClusterRule
) -> tuple[Clusters, Ints]:
    """Join voxels that pass the threshold into clusters; also give each voxel's cluster."""
    heights = np.abs(excursions.value)
    membership, first = domain.join(excursions.image, excursions.voxel, excursions.value)
    sizes = None if domain.sizes is None else domain.sizes[excursions.voxel]
    extent: np.ndarray = np.zeros(len(first), dtype=np.int32 if sizes is None else np.float64)
    mass, peak, total = _cluster_sums(membership, heights, rule.mass_terms(heights), sizes, extent)
    clusters = Clusters(
        image=excursions.image[first].astype(np.int32),
        sign=np.sign(excursions.value[first]).astype(np.int8),
        extent=extent,
        mass=mass,
        peak=peak,
        mean=total / extent,
    )
    return clusters, membership


def find_clusters(values: Floats, domain: Domain, rule: ClusterRule) -> ObservedClusters:
    """The clusters of one image, given as its (V,) values on `domain`."""
    values = np.asarray(values, dtype=np.float64)
    excursions = Excursions.of_images(values[None], rule)
    clusters, membership = form_clusters(excursions, domain, rule)
    order = np.argsort(-clusters.mass, kind="stable")
    place = np.argsort(order)[membership]
    labels = np.zeros(len(values), dtype=np.int32)
    labels[excursions.voxel] = place + 1
    highest_first = np.lexsort((-np.abs(excursions.value), place))
    peaks = highest_first[np.searchsorted(place[highest_first], np.arange(len(clusters)))]
    return ObservedClusters(
        domain, values, rule, clusters.take(order), labels, excursions.voxel[peaks]
    )


def local_maxima(observed: ObservedClusters) -> Ints:
    """The voxels of clusters that no neighbour exceeds, by cluster and then from the highest."""
    voxels = np.flatnonzero(observed.labels)
    labels = observed.labels[voxels]
    heights = np.abs(observed.values[voxels])
    earlier, later = observed.domain.neighbours_among(voxels)
    # Of two equal neighbours the earlier one counts, as it does for a cluster's peak.
    beaten = np.where(heights[later] <= heights[earlier], later, earlier)
    highest = np.ones(len(voxels), dtype=bool)
    highest[beaten[labels[earlier] == labels[later]]] = False
    return voxels[highest][np.lexsort((-heights[highest], labels[highest]))]


@kernel
def group_maxima(groups: Ints, values: Floats, n_groups: int, empty: float) -> Floats:
    """The largest value of each group, and at least `empty`."""
    maxima = np.full(n_groups, empty)
    for entry in range(len(groups)):
        maxima[groups[entry]] = max(maxima[groups[entry]], values[entry])
    return maxima


@kernel
def _cluster_sums(
    membership: Ints, heights: Floats, mass_terms: Floats, sizes: Floats | None, extent: np.ndarray
) -> tuple[Floats, Floats, Floats]:
    """Each cluster's mass, peak and sum of heights. Its extent is added to `extent`."""
    mass = np.zeros(len(extent))
    peak = np.zeros(len(extent))
    total = np.zeros(len(extent))
    for entry in range(len(membership)):
        cluster = membership[entry]
        size = 1 if sizes is None else sizes[entry]
        extent[cluster] += size
        mass[cluster] += size * mass_terms[entry]
        peak[cluster] = max(peak[cluster], heights[entry])
        total[cluster] += size * heights[entry]
    return mass, peak, total
