"""An atlas's regions on a domain, and their shares of each cluster."""

from dataclasses import dataclass

import numpy as np

from ..arrays import Ints
from .clusters import ObservedClusters

UNLABELLED = "unlabelled"


@dataclass(frozen=True)
class Regions:
    """An atlas on a domain: each point's index in `names`, (V,). `atlas` names their files."""

    places: Ints
    names: list[str]
    atlas: str

    def at(self, points: Ints) -> list[str]:
        return [self.names[place] for place in self.places[points]]

    def shares(self, observed: ObservedClusters) -> list[list[tuple[str, float]]]:
        """Each cluster's regions with their shares of its extent, the largest first."""
        inside = np.flatnonzero(observed.labels)
        sizes = observed.domain.sizes
        clusters = observed.labels[inside].astype(np.int64) - 1
        keys = clusters * len(self.names) + self.places[inside]
        pairs, pair_of = np.unique(keys, return_inverse=True)
        extents = np.bincount(pair_of, None if sizes is None else sizes[inside])
        found: list[list[tuple[str, float]]] = [[] for _ in range(len(observed.clusters))]
        for pair in np.argsort(-extents, kind="stable"):
            cluster, place = divmod(pairs[pair], len(self.names))
            share = extents[pair] / observed.clusters.extent[cluster]
            found[cluster].append((self.names[place], float(share)))
        return found
