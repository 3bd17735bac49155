"""All that clusters, TFCE, the engine, tables and null files know about space."""

from abc import ABC, abstractmethod
from typing import Any

import numpy as np

from ..arrays import Floats, Ints


class Domain(ABC):
    """Where the V values of an image live. Each place is a point: a voxel, or a graph's node.

    Points are numbered from 0, in the order of the values. A domain never changes.

    Attributes
    ----------
    sizes : (V,) float or None
        What each point adds to a cluster's extent, and its weight in the mass. None means 1.
    tfce_terms : (float, float)
        TFCE's power E of the extent, which is 0.5 or 1, and what a size of 1 counts as there.
    """

    sizes: Floats | None = None
    tfce_terms: tuple[float, float] = (0.5, 1.0)

    @abstractmethod
    def __len__(self) -> int:
        """The number of points, V."""

    @abstractmethod
    def coordinates_mm(self, points: Ints) -> Floats:
        """The (k, 3) places of (k,) points."""

    @abstractmethod
    def neighbours_among(self, points: Ints) -> tuple[Ints, Ints]:
        """Each pair of neighbours among rising `points` once: the earlier and the later index."""

    @abstractmethod
    def join(self, image: Ints, point: Ints, value: Floats) -> tuple[Ints, Ints]:
        """Join neighbours of one image and one sign into clusters.

        Parameters
        ----------
        image, point, value : (k,)
            The points that pass a threshold, sorted by image and then by point.

        Returns
        -------
        membership : (k,) int
            Each entry's cluster. Clusters are numbered in the order of their first entries.
        first : (clusters,) int
            Each cluster's first entry.
        """

    @abstractmethod
    def grow(self, points: Ints) -> tuple[np.ndarray, Ints]:
        """Add points one at a time, as a falling threshold does.

        Parameters
        ----------
        points : (k + 1,) int
            In the order of adding. Entry 0 is unused, so that 0 can mean "none".

        Returns
        -------
        extent : (k + 1,)
            The extent of each entry's cluster just after it was added.
        successor : (k + 1,) int
            The next entry to join that cluster, or 0.
        """

    @abstractmethod
    def extent_columns(self, extent: np.ndarray, labels: Ints) -> dict[str, np.ndarray]:
        """Clusters' extents as tables give them. `labels` has each point's cluster, from 1."""

    def place_columns(self, points: Ints) -> dict[str, np.ndarray]:
        """Where (k,) peaks lie, as tables give it."""
        x, y, z = self.coordinates_mm(points).round(6).T
        return {"peak_x": x, "peak_y": y, "peak_z": z}

    @abstractmethod
    def describe(self) -> dict[str, Any]:
        """What a test's summary says of the domain."""

    @abstractmethod
    def stored(self) -> tuple[dict[str, Any], dict[str, np.ndarray]]:
        """The plain values and the arrays from which `restore_domain` makes the domain again."""
