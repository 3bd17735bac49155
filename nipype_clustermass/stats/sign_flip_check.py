"""How often the random field tests would be falsely significant on a group's own noise.

Residuals hold no effect of the design, and flipping their signs keeps the noise's spatial
structure, whatever that is. So the share of flips in which a cluster passes a test's critical value
estimates that test's family-wise error rate on noise like this.
"""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from .arrays import Bools, Floats
from .glm import LinearModel, float64_chunks
from .proportions import Proportion
from .resampling.engine import Progress, resample
from .resampling.null import Null
from .resampling.permutation import ShuffledImages
from .resampling.shuffles import Shuffles, check_draws
from .rft.extent import EXTENT_MODELS
from .rft.inference import Laws, random_field_test
from .rft.mass import MASS_MODELS
from .thresholds import ClusterRule, ClusterSettings

# The other extent models share the peak law of one of these.
_PEAK_MODELS = ("spm", "friston")


@dataclass(frozen=True)
class FlippedResiduals:
    """The model's statistic images, fitted to its own residuals under sign flips."""

    images: ShuffledImages
    draws: range

    @classmethod
    def of(
        cls,
        data: Floats,
        mask: Bools,
        model: LinearModel,
        n_flips: int = 1000,
        seed: int = 0,
        blocks: ArrayLike | None = None,
    ) -> "FlippedResiduals":
        """For (V, n) data. The images of a block flip together. If there are fewer distinct flips
        than `n_flips`, each is used once.
        """
        check_draws("n_flips", n_flips, seed)
        residuals, basis = np.empty_like(data), model.basis
        for rows, chunk in float64_chunks(data):
            residuals[rows] = chunk - (chunk @ basis) @ basis.T
        flips = Shuffles.plan(model, n_flips + 1, seed, "flip", blocks, blocks is not None)
        # Draw 0 flips nothing and gives an image of zeros: it is no random draw.
        draws = range(0 if flips.enumerated else 1, flips.count)
        return cls(ShuffledImages.of(residuals, mask, model, flips), draws)

    def null(
        self, rule: ClusterRule, num_threads: int = 1, progress: Progress | None = None
    ) -> Null:
        source = self.images.source(rule)
        return resample(source, self.draws, self.images.mask, rule, num_threads, progress)


def false_positives(null: Null, critical: Mapping[str, float | None]) -> dict[str, Proportion]:
    """For each cluster statistic, the flips in which some cluster exceeds its critical value."""
    return {
        name: Proportion(int((null.maxima(null.clusters.statistic(name)) > value).sum()), len(null))
        for name, value in critical.items()
        if value is not None
    }


def false_positives_by_law(
    flipped: FlippedResiduals, null: Null, fwhm_voxels: Floats, settings: ClusterSettings
) -> dict[str, Proportion]:
    """The same for every law that applies, keyed by statistic and model: "mass Z"."""
    mask, statistic = flipped.images.mask, flipped.images.statistic
    models: dict[str, Sequence[str]] = {"extent": ("spm",), "peak": ("spm",)}
    if statistic.signed:
        models = {"mass": MASS_MODELS, "extent": EXTENT_MODELS, "peak": _PEAK_MODELS}
    no_clusters = np.zeros(np.count_nonzero(mask))
    found = {}
    for name, choices in models.items():
        for model in choices:
            laws = Laws(mass_model=model) if name == "mass" else Laws(extent_model=model)
            test = random_field_test(no_clusters, mask, statistic, fwhm_voxels, settings, laws).test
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
        f"of flips, where alpha is {100 * alpha:g}%. Use the permutation test.",
    )
