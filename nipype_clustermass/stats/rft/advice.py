"""When random field P-values should not be trusted, and what to use instead.

The limits are those of the guide in docs/choosing.md.
"""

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
_GAUSSIAN_DOF = 120  # From here Zhang et al. (2008) take a t image as Gaussian.
# A sphere of radius 1 FWHM has 1.8. The mass test's error rate near that size reaches 0.08.
_HIGHEST_BOUNDARY_RATIO = 1.5
# A slab this wide holds its level however thin it is, since its edges are counted.
_WIDE_AREA_RESELS = 20
_INSTEAD = "Use the robust or the permutation test, or for one subject the rotation test."


def warnings(field: RandomField, rule: ClusterRule, extent_model: str) -> tuple[str, ...]:
    """A warning for each condition of random field theory that this test does not meet."""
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
    if extent_model == "zhang":
        found.append(
            "extent_model 'zhang' gives P-values that are too small, even on ideal noise. It is "
            "there to reproduce its paper: use 'spm'."
        )
    elif extent_model == "friston" and dof < _GAUSSIAN_DOF:
        found.append(
            f"extent_model 'friston' takes the image as Gaussian. With {dof:g} degrees of freedom "
            "its extent and peak P-values can be too small; 'spm' uses the t field."
        )
    if not field.statistic.signed:
        found.append(
            "The mass of an F image has no random field law, so significance here is by extent. "
            "Use the robust or the permutation test for mass."
        )
    elif _is_small(field, rule):
        found.append(
            "The search volume is small next to the smoothness. Although its edges are counted, "
            "P-values for mass can then be somewhat too small: in a ball of about 1 FWHM in "
            f"radius, up to 8% of null images have a cluster at 0.05. {_INSTEAD}"
        )
    return tuple(found)


def recommendation(field: RandomField, rule: ClusterRule) -> dict[str, str]:
    """The choice of test in Hayasaka and Nichols (2003), Figure 9, extended to small volumes."""
    faults = {
        "the FWHM is under 3 voxels": _is_rough(field),
        f"there are fewer than {_HIGH_DOF} degrees of freedom": field.statistic.dof < _HIGH_DOF,
        "the threshold is more lenient than P = 0.001": _threshold_is_low(rule),
        "the search volume is small": field.statistic.signed and _is_small(field, rule),
    }
    reasons = [reason for reason, applies in faults.items() if applies]
    if reasons:
        return {"method": "permutation", "reason": " and ".join(reasons)}
    return {
        "method": "rft",
        "reason": "the images are smooth, the degrees of freedom many and the threshold high",
    }


def edges_are_counted(field: RandomField, rule: ClusterRule) -> bool:
    """Whether the FWE P-values of mass rest on the mask's edges, and not on its volume."""
    if not field.statistic.signed:
        return False
    by_volume = float(field.log_expected_clusters(field.statistic.to_z(rule.threshold)))
    return field.log_expected_with_edges(rule.threshold) > by_volume


def _threshold_is_low(rule: ClusterRule) -> bool:
    return rule.threshold_p / rule.n_tails > _HIGHEST_TAIL_P


def _is_rough(field: RandomField) -> bool:
    return bool(field.fwhm_voxels.min() < _LEAST_FWHM_VOXELS)


def _is_small(field: RandomField, rule: ClusterRule) -> bool:
    """Whether the search volume is small: its edges add much to the expected number of clusters."""
    pieces, _, area = field.resel_counts[:3]
    if area / max(pieces, 1) >= _WIDE_AREA_RESELS:
        return False
    rho = densities(Statistic("z"), rule.threshold_z)
    interior = math.log(field.n_voxels / np.prod(field.fwhm_voxels)) + rho.log(field.dimensions)
    ratio = math.exp(rho.log_expected_clusters(field.resel_counts) - interior)
    return ratio > _HIGHEST_BOUNDARY_RATIO
