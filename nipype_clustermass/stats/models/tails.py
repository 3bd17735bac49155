"""The t or F of an effect whose variance is noisier than the residuals' dof imply."""

import numpy as np

from ..arrays import Floats
from ..distributions import Statistic

_LARGEST_CALIBRATED_T = 7.0  # Far past any threshold. Beyond it the factor grows no further.


def tail_inflation(t: Floats, effective_dof: float, dof: float) -> Floats:
    """The factor on the variance that turns t on `effective_dof` into t on `dof` of the same P."""
    sizes = np.linspace(0.01, _LARGEST_CALIBRATED_T, 200)
    converted = Statistic("t", dof).convert(sizes, Statistic("t", effective_dof))
    return np.interp(np.abs(t), sizes, (sizes / converted) ** 2)


def variance_for_t(effect: Floats, variance: Floats, effective_dof: float, dof: float) -> Floats:
    """The (V,) square of t's denominator, such that t has the right P-value on `dof`.

    `variance` is a multiple of χ² on `effective_dof`. The result grows with the effect, so it is no
    variance to store.
    """
    if effective_dof >= dof:
        return variance
    return variance * tail_inflation(effect / np.sqrt(variance), effective_dof, dof)


def calibrated_components(components: Floats, effective_dof: float, dof: float) -> Floats:
    """Shrink (q, V) t values whose mean square is F on `effective_dof`, so that it is on `dof`."""
    if effective_dof >= dof:
        return components
    noisy = Statistic("F", effective_dof, len(components))
    nominal = Statistic("F", dof, len(components))
    sizes = np.linspace(np.sqrt(noisy.isf(0.99)), _LARGEST_CALIBRATED_T, 200)
    inflation = sizes**2 / nominal.convert(sizes**2, noisy)
    size = np.sqrt(np.mean(components**2, axis=0))
    return components / np.sqrt(np.interp(size, sizes, inflation))
