"""Every random field law's error rate on a user's images, at several thresholds."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from ..analysis.groups.sign_flip_check import flipped_residuals
from ..analysis.groups.study import Study
from ..analysis.progress import progress_bar
from ..analysis.settings import Settings
from ..analysis.smoothness import smoothness_of_study
from ..design.contrasts import Contrast
from ..io.results.outputs import Record
from ..stats.proportions import Proportion
from ..stats.resampling.sign_flip_check import false_positives_by_law
from ..stats.rft.inference import random_field_rule
from ..stats.thresholds import ClusterSettings

DEFAULT_THRESHOLDS = (0.01, 0.005, 0.001, 0.0001)


@dataclass(frozen=True)
class FlipRates:
    """False positive rates by the threshold's P and then by the law, such as "mass Z"."""

    rates: dict[float, dict[str, Proportion]]
    summary: Record


def rates_under_flips(
    study: Study,
    contrast: Contrast | None,
    settings: Settings,
    thresholds: Sequence[ClusterSettings],
    n_flips: int,
) -> FlipRates:
    """Count the false positives of each law under sign flips of a study's residuals."""
    tested = study.hypothesis(contrast).within(settings.regions.search_mask_file)
    rules = [random_field_rule(clusters, tested.model.statistic) for clusters in thresholds]
    # As in a group analysis, the smoothness is the whole mask's, even for a search region.
    estimate = smoothness_of_study(study, settings).summary
    fwhm = np.full(3, np.nan)
    fwhm[estimate["axes"]] = estimate["fwhm_voxels"]
    flipped = flipped_residuals(tested, settings, n_flips)
    rates = {}
    with progress_bar(len(flipped.draws) * len(thresholds), "flips") as progress:
        for clusters, rule in zip(thresholds, rules, strict=True):
            null = flipped.null(rule, settings.resampling.num_threads, progress)
            by_law = false_positives_by_law(flipped, null, fwhm, clusters)
            rates[float(f"{rule.threshold_p:.12g}")] = by_law
    summary = {
        "tail": settings.clusters.tail,
        "connectivity": settings.clusters.connectivity,
        "alpha": settings.clusters.alpha,
        "n_flips": len(flipped.draws),
        "n_voxels": len(tested.stack.data),
        "fwhm_voxels": fwhm,
        "seed": settings.resampling.seed,
        "smoothness_method": settings.smoothness.method,
        "search_mask_file": settings.regions.search_mask_file,
        "model": tested.record,
        "warnings": tested.warnings,
    }
    return FlipRates(rates, summary)
