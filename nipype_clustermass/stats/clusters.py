"""The one routine that forms clusters, for observed and resampled images alike."""

from collections.abc import Sequence
from dataclasses import dataclass, field, fields

import numpy as np

from .arrays import Bools, Floats, Ints
from .compiled import kernel
from .lattice import Lattice
from .pvalues import PValues
from .thresholds import ClusterRule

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
    """One entry a cluster. Mass, peak and mean are sizes: `sign` gives the direction."""

    image: Ints
    sign: Ints
    extent: Ints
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
    def concatenate(cls, parts: Sequence["Clusters"]) -> "Clusters":
        return cls(*(np.concatenate([getattr(p, c.name) for p in parts]) for c in fields(cls)))


@dataclass(frozen=True)
class ObservedClusters:
    """The clusters of one image, largest mass first.

    Attributes
    ----------
    values : (V,) float
        The statistic at each voxel of the mask.
    labels : (V,) int
        0 outside clusters, else the cluster's place in `clusters` counted from 1.
    peak_voxels : (clusters,) int
        Indices into `values`.
    """

    mask: Bools
    values: Floats
    rule: ClusterRule
    clusters: Clusters
    labels: Ints
    peak_voxels: Ints


@dataclass(frozen=True)
class ClusterTest:
    """What any cluster test finds. The dictionaries are keyed by cluster statistic.

    `primary` names the statistic whose FWE P-value decides which clusters are significant. A
    cluster is significant by a statistic when it exceeds that statistic's `critical` value.
    """

    observed: ObservedClusters
    alpha: float
    p: dict[str, PValues]
    p_fwe: dict[str, PValues]
    critical: dict[str, float | None]
    primary: str = "mass"
    q_fdr: dict[str, PValues] = field(default_factory=dict)
    warnings: tuple[str, ...] = ()

    @property
    def significant(self) -> Bools:
        return self.p_fwe[self.primary].significant(self.alpha)


def form_clusters(
    excursions: Excursions, lattice: Lattice, rule: ClusterRule
) -> tuple[Clusters, Ints]:
    """Join voxels that pass the threshold into clusters; also give each voxel's cluster."""
    heights = np.abs(excursions.value)
    steps = tuple(lattice.steps.tolist())  # Of a known length, so that its loops are unrolled.
    membership, first = _join_neighbours(
        excursions.image, excursions.voxel, excursions.value, lattice.positions, steps
    )
    extent, mass, peak, total = _accumulate(
        membership, len(first), heights, rule.mass_terms(heights)
    )
    clusters = Clusters(
        image=excursions.image[first].astype(np.int32),
        sign=np.sign(excursions.value[first]).astype(np.int8),
        extent=extent,
        mass=mass,
        peak=peak,
        mean=total / extent,
    )
    return clusters, membership


def find_clusters(values: Floats, mask: Bools, rule: ClusterRule) -> ObservedClusters:
    """The clusters of one image, given as its (V,) values inside `mask`."""
    values = np.asarray(values, dtype=np.float64)
    excursions = Excursions.of_images(values[None], rule)
    clusters, membership = form_clusters(excursions, Lattice.of(mask, rule.connectivity), rule)
    order = np.argsort(-clusters.mass, kind="stable")
    place = np.argsort(order)[membership]
    labels = np.zeros(len(values), dtype=np.int32)
    labels[excursions.voxel] = place + 1
    highest_first = np.lexsort((-np.abs(excursions.value), place))
    peaks = highest_first[np.searchsorted(place[highest_first], np.arange(len(clusters)))]
    return ObservedClusters(
        mask, values, rule, clusters.take(order), labels, excursions.voxel[peaks]
    )


def local_maxima(observed: ObservedClusters) -> Ints:
    """The voxels of clusters that no neighbour exceeds, by cluster and then from the highest."""
    voxels = np.flatnonzero(observed.labels)
    lattice = Lattice.of(observed.mask, observed.rule.connectivity)
    positions, labels = lattice.positions[voxels], observed.labels[voxels]
    heights = np.abs(observed.values[voxels])
    highest = np.ones(len(voxels), dtype=bool)
    for step in lattice.steps:
        earlier = np.searchsorted(positions, positions - step)
        touching = (positions[earlier] == positions - step) & (labels[earlier] == labels)
        # Of two equal neighbours the earlier one counts, as it does for a cluster's peak.
        beaten = heights <= heights[earlier]
        highest[touching & beaten] = False
        highest[earlier[touching & ~beaten]] = False
    return voxels[highest][np.lexsort((-heights[highest], labels[highest]))]


@kernel
def group_maxima(groups: Ints, values: Floats, n_groups: int, empty: float) -> Floats:
    """The largest value of each group, and at least `empty`."""
    maxima = np.full(n_groups, empty)
    for entry in range(len(groups)):
        maxima[groups[entry]] = max(maxima[groups[entry]], values[entry])
    return maxima


@kernel
def _join_neighbours(
    image: Ints, voxel: Ints, value: Floats, positions: Ints, steps: tuple[int, ...]
) -> tuple[Ints, Ints]:
    """Union-find. Returns each voxel's cluster and each cluster's first voxel.

    Positions rise, so every earlier neighbour is in a small ring of recent voxels, and no whole
    image is ever built. An entry holds a position and a sign above 31 bits of label.
    """
    count, size = len(voxel), 1
    while size <= max(steps):
        size *= 2
    ring = np.full(size, -1)
    membership = np.empty(count, dtype=np.int64)
    for here in range(count):  # Alone in a loop, these reads from far apart overlap.
        membership[here] = positions[np.uint64(voxel[here])]
    parent, first = np.empty((2, count), dtype=np.int64)
    n_labels, oldest, none = 0, 0, np.uint64(1 << 31)
    for here in range(count):
        if here and image[here] != image[here - 1]:
            oldest = n_labels
        place = membership[here]
        stamp = (2 * place + (value[here] > 0)) << 32
        # Most voxels touch one label at most, which two comparisons without a branch can tell.
        lowest, highest = none, np.uint64(0)
        for index in range(len(steps)):
            seen = _label_at(ring, place, stamp + oldest, steps[index])
            lowest, highest = min(lowest, seen), max(highest, seen * np.uint64(seen < none))
        parent[np.uint64(n_labels)], first[np.uint64(n_labels)] = n_labels, here
        label = min(oldest + int(np.int64(lowest)), n_labels)
        n_labels += lowest == none
        if lowest < highest:
            label = _root(parent, label)
            for index in range(len(steps)):
                seen = _label_at(ring, place, stamp + oldest, steps[index])
                other = parent[np.uint64(oldest + np.int64(seen if seen < none else lowest))]
                if other != label:
                    other = _root(parent, other)
                    parent[np.uint64(max(label, other))] = min(label, other)
                    label = min(label, other)
        membership[here] = label
        ring[np.uint64(place & (size - 1))] = stamp + label

    # A parent always comes before its child, so one pass numbers the clusters.
    n_clusters = 0
    for label in range(n_labels):
        if parent[label] == label:
            parent[label], first[n_clusters] = n_clusters, first[label]
            n_clusters += 1
        else:
            parent[label] = parent[np.uint64(parent[label])]
    for here in range(count):
        membership[here] = parent[np.uint64(membership[here])]
    return membership, first[:n_clusters]


@kernel
def _label_at(ring: Ints, place: int, origin: int, step: int) -> np.uint64:
    """Counted from the image's first; 2³¹ or more for another position, sign or image."""
    return np.uint64(ring[np.uint64((place - step) & (len(ring) - 1))] - origin + (step << 33))


@kernel
def _root(parent: Ints, member: int | np.int64) -> int:
    while parent[np.uint64(member)] != member:
        parent[np.uint64(member)] = parent[np.uint64(parent[np.uint64(member)])]
        member = parent[np.uint64(member)]
    return int(member)


@kernel
def _accumulate(
    membership: Ints, n_clusters: int, heights: Floats, mass_terms: Floats
) -> tuple[Ints, Floats, Floats, Floats]:
    extent = np.zeros(n_clusters, dtype=np.int32)
    mass, peak, total = np.zeros(n_clusters), np.zeros(n_clusters), np.zeros(n_clusters)
    for voxel in range(len(membership)):
        cluster = membership[voxel]
        extent[cluster] += 1
        mass[cluster] += mass_terms[voxel]
        peak[cluster] = max(peak[cluster], heights[voxel])
        total[cluster] += heights[voxel]
    return extent, mass, peak, total
