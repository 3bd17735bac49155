"""The classical Monte Carlo null (Holmes 1994, section 3.5.1): simulated fields in the mask."""

from dataclasses import dataclass

import numpy as np

from ..arrays import Bools, Floats
from ..distributions import Statistic
from ..fields import gaussian_field
from ..geometry.masks import bounding_box
from ..thresholds import ClusterRule
from .engine import Block, WholeImages
from .projection import Projection
from .rotation import unit_rows

# Above this, a t field turned into z is taken as Gaussian: it is under 1% rougher.
_MOST_DOF = 150


def simulated_statistic(statistic: Statistic) -> Statistic:
    """The kind of field that stands in for a t or z image."""
    if statistic.dof > _MOST_DOF:
        return Statistic("z")
    return Statistic("t", max(1, round(statistic.dof)))


def fields_at_once(statistic: Statistic) -> int:
    """How many Gaussian fields one block of draws simulates."""
    return 8 if statistic.kind == "z" else int(statistic.dof) + 1


@dataclass(frozen=True)
class SimulatedFields:
    """Stationary z or t fields with a Gaussian autocorrelation of `fwhm_voxels` (three values)."""

    mask: Bools
    fwhm_voxels: Floats
    statistic: Statistic
    seed: int

    def block_size(self, rule: ClusterRule) -> int:
        return fields_at_once(self.statistic)

    def block(self, start: int, stop: int, rule: ClusterRule) -> Block:
        rng = np.random.default_rng([self.seed, start])
        inside = self.mask[bounding_box(self.mask)]
        fields = np.array(
            [
                gaussian_field(rng, inside.shape, self.fwhm_voxels)[inside]
                for _ in range(self.block_size(rule))
            ]
        )
        if self.statistic.kind == "z":
            images = fields[: stop - start].astype(np.float64)
            return WholeImages(lambda *_: images).block(start, stop, rule)
        # A t field takes ν + 1 Gaussian ones, and each direction among those gives another.
        directions = unit_rows(rng.standard_normal((stop - start, len(fields))))[:, None]
        no_nuisance = np.empty((len(fields), 0))

        def weights(first: int, last: int) -> Floats:
            return directions[first:last]

        projection = Projection(fields.T, no_nuisance, self.statistic, weights)
        return projection.block(0, stop - start, rule)
