"""Threshold-free cluster enhancement (Smith and Nichols 2009), integrated exactly."""

from collections.abc import Iterator

import numpy as np

from ..arrays import Floats, Ints
from ..compiled import kernel
from ..thresholds import ClusterRule
from . import Domain
from .ranking import highest_first


def enhance(values: Floats, domain: Domain, rule: ClusterRule) -> Floats:
    """∫ extent(h)^E h² dh from 0 to each voxel's height, by the domain's `tfce_terms`.

    The (V,) result is never negative: it is 0 where the statistic lies in an untested tail. An F
    image is enhanced as √F, which for one row is |t|.
    """
    result = np.zeros(len(values))
    for points, integrals in _enhanced(values, domain, rule):
        result[points] = integrals
    return result


def greatest_enhanced(values: Floats, domain: Domain, rule: ClusterRule) -> float:
    """The maximum of `enhance`, with no image built."""
    return max(integrals.max(initial=0) for _, integrals in _enhanced(values, domain, rule))


def _enhanced(values: Floats, domain: Domain, rule: ClusterRule) -> Iterator[tuple[Ints, Floats]]:
    """The points of each tested tail, and their integrals."""
    values = np.ascontiguousarray(values if rule.statistic.signed else np.sqrt(values), np.float64)
    power, unit = domain.tfce_terms
    for sign in {"positive": [1.0], "negative": [-1.0], "both": [1.0, -1.0]}[rule.tail]:
        points, heights = highest_first(values, sign)
        integrals = _integrate(heights, *domain.grow(points), power == 0.5)[1:]
        yield points[1:], integrals if unit == 1 else integrals * unit**power


@kernel
def _integrate(heights: Floats, extent: np.ndarray, successor: Ints, root: bool) -> Floats:
    """Each point's TFCE integral: its stretch of constant extent, plus its successor's integral."""
    integral = np.empty(len(heights))
    for rank in range(len(heights)):
        integral[rank] = np.sqrt(extent[rank]) if root else extent[rank]
    integral[0] = below = 0.0
    for rank in range(len(heights) - 1, 0, -1):
        here, following = np.uint64(rank), successor[np.uint64(rank)]
        if following != rank + 1:  # In a large cluster it mostly is, and no memory is waited for.
            below = integral[following]
        top, bottom = heights[here], heights[following]
        below += integral[here] * (top - bottom) * (top * top + top * bottom + bottom**2) * (1 / 3)
        integral[here] = below
    return integral
