"""Where each of many images has data, and which of them cost the analysis much of the brain."""

from collections.abc import Sequence

import numpy as np

from ...errors import listing
from ...stats.arrays import Floats

# Among well-registered subjects, the worst lacks about 5% of what the others have.
NOTABLE_SHARE = 0.1


class Coverage:
    """A tally that takes one image at a time, and whose size does not grow with their number.

    Attributes
    ----------
    counts : list of int
        Each image's number of searched voxels that are finite and, unless `zeros_are_data`, not 0.
    is_binary : bool
        Whether the images hold only 0 and one other value.
    """

    def __init__(self, n_voxels: int, zeros_are_data: bool = False) -> None:
        self.zeros_are_data = zeros_are_data
        self._in_all = np.ones(n_voxels, dtype=bool)
        self._in_all_but_one = np.zeros(n_voxels, dtype=bool)
        self._first_to_lack = np.zeros(n_voxels, dtype=np.int32)
        self._levels: set[float] = set()
        self.counts: list[int] = []

    @property
    def is_binary(self) -> bool:
        return len(self._levels) == 1

    def add(self, values: Floats) -> None:
        """Count one image's values at the searched voxels."""
        has_data = np.isfinite(values)
        if not self.zeros_are_data:
            has_data &= values != 0
        lost = self._in_all > has_data
        self._in_all_but_one &= has_data
        if lost.any():
            self._first_to_lack[lost] = len(self.counts)
            self._in_all_but_one |= lost
            self._in_all &= has_data
        self.counts.append(int(np.count_nonzero(has_data)))
        if len(self._levels) < 2 and self.counts[-1]:
            present = values[has_data].astype(np.float32)
            self._levels |= {float(present.min()), float(present.max())}

    def shares_lacking(self) -> Floats:
        """For each image, the share that it lacks of the voxels that the others have.

        An image may be smaller than the usual one, or as large but in another place.
        """
        counts = np.array(self.counts)
        usual = np.sort(counts)[len(counts) // 2]
        alone = np.bincount(self._first_to_lack[self._in_all_but_one], minlength=len(counts))
        without_it = np.maximum(alone + np.count_nonzero(self._in_all), 1)
        # Where few voxels are in all images, a handful would make a large share.
        misplaced = np.where(alone > NOTABLE_SHARE * usual, alone / without_it, 0)
        return np.maximum(1 - counts / max(usual, 1), misplaced)

    def describe_worst(self, names: Sequence[str]) -> str:
        """The images that lack much, each with its share; empty if there are none."""
        shares = self.shares_lacking()
        worst = [i for i in np.argsort(-shares, kind="stable") if shares[i] > NOTABLE_SHARE]
        return listing([f"{names[i]} ({shares[i]:.0%})" for i in worst], 5)
