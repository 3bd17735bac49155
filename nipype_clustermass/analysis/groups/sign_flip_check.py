"""The false positive rate of a group's random field test, on the group's own noise."""

from ...io.images.grid import Grid
from ...io.results import names
from ...io.results.outputs import ClusterResult, StepResult, Summary
from ...stats.arrays import Ints
from ...stats.geometry import Lattice
from ...stats.resampling.sign_flip_check import FlippedResiduals, false_positives, warnings_of
from ...stats.rft.inference import random_field_rule
from ..progress import progress_bar
from ..settings import Settings
from .study import Hypothesis

_N_FLIPS = 1000


def check_by_sign_flips(
    hypothesis: Hypothesis, rft: ClusterResult, settings: Settings
) -> StepResult | None:
    """Count the sign flips of the residuals in which the test would find a cluster, if possible."""
    if hypothesis.mixed is not None:  # Every flip would be a whole image, and cost as a test does.
        return None
    # A surface's local resels fit the very residuals that would be flipped, so the rate would be
    # far too low.
    if not isinstance(hypothesis.stack.grid, Grid):
        return None
    tested = hypothesis.within(settings.regions.search_mask_file)
    model, alpha, seed = tested.model, settings.clusters.alpha, settings.resampling.seed
    flipped = flipped_residuals(tested, settings, _N_FLIPS)
    rule = random_field_rule(settings.clusters, model.statistic)
    with progress_bar(len(flipped.draws), "sign flips") as progress:
        null = flipped.null(rule, settings.resampling.num_threads, progress)
    rates = false_positives(null, rft.summary["critical"])
    warnings = warnings_of(rates, alpha)
    if (blocks := _dependent_images(tested, settings)) is not None:
        warnings += (
            f"The random field test takes the {len(blocks)} images as independent, but they are of "
            f"{blocks.max() + 1} subjects. Its P-values can be far too small: use those of the "
            "permutation test.",
        )
    summary = {
        "method": "signflip",
        "alpha": alpha,
        "n_flips": len(flipped.draws),
        "seed": seed,
        "rates": {name: rate.describe(alpha) for name, rate in rates.items()},
        "warnings": warnings,
    }
    return StepResult({"summary_file": Summary.of(names.summary("signflip"), "summary", summary)})


def flipped_residuals(tested: Hypothesis, settings: Settings, n_flips: int) -> FlippedResiduals:
    """Set up sign flips of a volume's residuals, with a subject's repeated images together."""
    lattice, blocks = (
        tested.domain(settings.clusters.connectivity),
        _dependent_images(tested, settings),
    )
    assert isinstance(lattice, Lattice)
    data, seed = tested.stack.data, settings.resampling.seed
    return FlippedResiduals.of(data, lattice, tested.model, n_flips, seed, blocks, tested.fit)


def _dependent_images(tested: Hypothesis, settings: Settings) -> Ints | None:
    return tested.design.grouped(settings.shuffling.whole_blocks).dependent_images(tested.model)
