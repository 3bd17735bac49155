"""How often the random field tests would be falsely significant on a group's own noise.

Residuals hold no effect of the design, and flipping their signs keeps the noise's spatial
structure, whatever that is. So the share of flips in which a cluster passes a test's critical value
estimates that test's family-wise error rate on noise like this.
"""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from ..arrays import Floats
from ..distributions import Statistic
from ..geometry import Lattice
from ..models.glm import Fit, LinearModel, fit
from ..proportions import Proportion
from ..rft.extent import EXTENT_MODELS
from ..rft.inference import Laws, random_field_test
from ..rft.mass import MASS_MODELS
from ..thresholds import ClusterRule, ClusterSettings
from .draws.shuffles import Shuffles, check_draws
from .engine import Progress, resample
from .null import Null
from .projection import Projection
from .shared_design import flipped_regressors

# The other extent models share the peak law of one of these.
_PEAK_MODELS = ("spm", "friston")


@dataclass(frozen=True)
class FlippedResiduals:
    """The statistic images of a model's residuals under sign flips.

    A flip is applied to the tested regressors, which are then freed of the nuisance and fitted to
    the residuals. For one sample that equals flipping the demeaned images. Refitting the whole
    design to flipped residuals would not do: in a paired design the subjects' means take up half
    of them, and an error rate of 0.08 is estimated as 0.002.
    """

    images: Projection
    statistic: Statistic
    lattice: Lattice
    draws: range

    @classmethod
    def of(
        cls,
        data: Floats,
        lattice: Lattice,
        model: LinearModel,
        n_flips: int = 1000,
        seed: int = 0,
        blocks: ArrayLike | None = None,
        fitted: Fit | None = None,
    ) -> "FlippedResiduals":
        """Flip (V, n) data, with the images of a block together; if flips are few, use all."""
        check_draws("n_flips", n_flips, seed)
        flips = Shuffles.plan(model, n_flips + 1, seed, "flip", blocks, blocks is not None)
        # Draw 0 flips nothing and gives an image of zeros: it is no random draw.
        draws = range(0 if flips.enumerated else 1, flips.count)
        fitted = fitted or fit(data, model)
        left = fitted.error_variance * model.dof
        weights = flipped_regressors(model, flips)
        images = Projection(data, model.basis, model.statistic, weights, fitted.coordinates, left)
        return cls(images, model.statistic, lattice, draws)

    def null(
        self, rule: ClusterRule, num_threads: int = 1, progress: Progress | None = None
    ) -> Null:
        return resample(self.images, self.draws, self.lattice, rule, num_threads, progress)


def false_positives(null: Null, critical: Mapping[str, float | None]) -> dict[str, Proportion]:
    """For each cluster statistic, the flips in which some cluster exceeds its critical value."""
    rates = {}
    for name, value in critical.items():
        if value is not None:
            maxima = null.maxima(null.clusters.statistic(name))
            rates[name] = Proportion(int((maxima > value).sum()), len(null))
    return rates


def false_positives_by_law(
    flipped: FlippedResiduals, null: Null, fwhm_voxels: Floats, settings: ClusterSettings
) -> dict[str, Proportion]:
    """`false_positives` for every law that applies, keyed by statistic and model: "mass Z"."""
    lattice = flipped.lattice
    statistic = flipped.statistic
    models: dict[str, Sequence[str]] = {"extent": ("spm",), "peak": ("spm",)}
    if statistic.signed:
        models = {"mass": MASS_MODELS, "extent": EXTENT_MODELS, "peak": _PEAK_MODELS}
    no_clusters = np.zeros(len(lattice))
    found = {}
    for name, choices in models.items():
        for model in choices:
            laws = Laws(mass_model=model) if name == "mass" else Laws(extent_model=model)
            test = random_field_test(
                no_clusters, lattice, statistic, fwhm_voxels, settings, laws
            ).test
            found[f"{name} {model}"] = false_positives(null, {name: test.critical[name]})[name]
    return found


def warnings_of(rates: Mapping[str, Proportion], alpha: float) -> tuple[str, ...]:
    """A warning that names each statistic whose whole interval lies above alpha."""
    liberal = [
        f"{name} in {rate.rate:.1%} (95% interval {rate.low:.1%} to {rate.high:.1%})"
        for name, rate in rates.items()
        if rate.low > alpha
    ]
    if not liberal:
        return ()
    return (
        "The random field P-values are too small for these data. Under sign flips of the "
        f"residuals, which hold no effect, a cluster was significant by {' and by '.join(liberal)} "
        f"of flips, where alpha is {100 * alpha:g}%. Use the robust or the permutation test.",
    )
