"""When random field P-values should not be trusted, and what to use instead."""

import math

import numpy as np

from ..distributions import Statistic
from ..thresholds import ClusterRule
from .euler import densities
from .field import RandomField

_LEAST_FWHM_VOXELS = 3.0
_HIGHEST_TAIL_P = 0.00105  # 0.001, with room for a rounded threshold such as z = 3.09.
_LOW_DOF = 10
_HIGH_DOF = 28  # The lowest that Hayasaka and Nichols (2003) count as high.
_INSTEAD = "Use the permutation test, or for one subject the rotation test."


def warnings(field: RandomField, rule: ClusterRule, extent_model: str) -> tuple[str, ...]:
    found = []
    if _threshold_is_low(rule):
        found.append(
            f"The cluster-forming threshold (P = {rule.threshold_p:.3g}) is more lenient than "
            "P = 0.001. On real data random field theory then gives too many false positives, "
            f"two to three times alpha at P = 0.01. {_INSTEAD}"
        )
    if _is_rough(field):
        found.append(
            f"The noise is rough (FWHM {field.fwhm_voxels.min():.2f} voxels along one axis). "
            f"Random field theory needs at least 3 voxels to be accurate. {_INSTEAD}"
        )
    dof = field.statistic.dof
    if dof < _LOW_DOF:
        found.append(
            f"With only {dof:g} degrees of freedom, random field P-values for extent are too "
            f"small. {_INSTEAD}"
        )
    elif dof < _HIGH_DOF and extent_model in ("fsl", "friston", "zhang"):
        found.append(
            f"extent_model {extent_model!r} takes the image as Gaussian. With {dof:g} degrees of "
            "freedom its extent and peak P-values can be too small; 'spm' uses the t field."
        )
    if not field.statistic.signed:
        found.append(
            "The mass of an F image has no random field law, so significance here is by extent. "
            "Use the permutation test for mass."
        )
    elif _boundary_ratio(field, rule) > 2:
        found.append(
            "The search volume is small or thin next to the smoothness, and the mass law does "
            f"not allow for clusters cut by its edge. {_INSTEAD}"
        )
    return tuple(found)


def recommendation(field: RandomField, rule: ClusterRule) -> dict[str, str]:
    """The choice of cluster test in Hayasaka and Nichols (2003), Figure 9."""
    faults = {
        "the FWHM is under 3 voxels": _is_rough(field),
        f"there are fewer than {_HIGH_DOF} degrees of freedom": field.statistic.dof < _HIGH_DOF,
        "the threshold is more lenient than P = 0.001": _threshold_is_low(rule),
    }
    reasons = [reason for reason, applies in faults.items() if applies]
    if reasons:
        return {"method": "permutation", "reason": " and ".join(reasons)}
    return {
        "method": "rft",
        "reason": "the images are smooth, the degrees of freedom many and the threshold high",
    }


def _threshold_is_low(rule: ClusterRule) -> bool:
    return rule.threshold_p / rule.n_tails > _HIGHEST_TAIL_P


def _is_rough(field: RandomField) -> bool:
    return bool(field.fwhm_voxels.min() < _LEAST_FWHM_VOXELS)


def _boundary_ratio(field: RandomField, rule: ClusterRule) -> float:
    """The expected number of clusters with the mask's edges counted, over that without."""
    rho = densities(Statistic("z"), rule.threshold_z)
    interior = math.log(field.n_voxels / np.prod(field.fwhm_voxels)) + rho.log(field.dimensions)
    return math.exp(rho.log_expected_clusters(field.resel_counts) - interior)
