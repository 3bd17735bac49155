"""The robust test: whiten each subject's noise, and take the largest P of several nulls.

That P is valid whenever one of the nulls is. Flips hold under unequal variances, permutations under
skew, flips of the regressor under high leverage, and the bootstrap for a skewed mean.
"""

from collections.abc import Callable
from dataclasses import dataclass
from functools import partial

import numpy as np
from scipy import sparse

from ..arrays import Floats, Ints
from ..geometry import Domain
from ..models.glm import LinearModel, float64_chunks
from ..models.mixed import MixedFit
from ..models.whitening import SubjectNoise, estimate_noise
from .bootstrap import SKEW_P, Bootstrap, can_show_skew, skew_p
from .draws.repeats import Grouping, guessed_subjects_warnings
from .draws.schemes import block_numbers, varies_within
from .draws.shuffles import Shuffles
from .engine import NullImages
from .robust_limits import check_blocks, lone_subject_warnings
from .shared_design import SharedDesign
from .weighted import VoxelwiseDesigns

#: Each null's name, with what its draws are in plain words.
NULLS = {
    "flip": "flipping the signs of whole subjects' residuals",
    "regressor": "flipping the signs of the tested regressor",
    "permute": "permuting the subjects' residuals",
    "bootstrap": "drawing subjects with replacement",
}


@dataclass(frozen=True)
class RobustPlan:
    """The robust test's subjects and shuffles, which the design alone decides.

    Attributes
    ----------
    subjects : (n,) int
        The units that are independent.
    permutations : Shuffles or None
        None for a mean, and where images repeat.
    """

    subjects: Ints
    flips: Shuffles
    permutations: Shuffles | None
    n_draws: int
    warnings: tuple[str, ...]

    @classmethod
    def of(cls, model: LinearModel, grouping: Grouping, n_draws: int, seed: int) -> "RobustPlan":
        n_images = len(model.design)
        blocks = block_numbers(grouping.blocks, n_images, grouping.whole_blocks)
        subjects = grouping.independent_units(model)
        flips = Shuffles.plan(model, n_draws, seed, "flip", subjects, whole_blocks=True)
        if grouping.whole_blocks:
            blocks = np.zeros_like(blocks)
        permutations = None
        if len(flips.units) == n_images and varies_within(model, blocks):
            permutations = Shuffles.plan(model, n_draws, seed, "permute", blocks, weighted=True)
        warnings = guessed_subjects_warnings(model, grouping) + check_blocks(model, grouping)
        warnings += lone_subject_warnings(model, subjects, grouping.names_of(subjects))
        return cls(subjects, flips, permutations, n_draws, warnings)


@dataclass(frozen=True)
class RobustNull:
    """One null: how many draws it has, and how to get them, with or without TFCE on a domain."""

    count: int
    source: Callable[[Domain | None], NullImages]


@dataclass(frozen=True)
class RobustTest:
    """The whitened (V,) statistic and its nulls.

    `skew_p` is None where skew cannot matter. `skew_hidden` is set where it can, and the subjects
    are too few to show it.
    """

    observed: Floats
    nulls: dict[str, RobustNull]
    skew_p: float | None
    skew_hidden: bool = False

    @classmethod
    def of(
        cls,
        data: Floats,
        domain: Domain,
        model: LinearModel,
        plan: RobustPlan,
        noise: SubjectNoise,
        tail: str,
        weights: MixedFit | None = None,
    ) -> "RobustTest":
        """Prepare the test of (V, n) data.

        `noise` is from `subject_noise`. `weights` are those of mixed effects, from the model
        without the tested effect.
        """
        white: SharedDesign | VoxelwiseDesigns
        if weights is None:
            residuals = noise.residuals(data, model.nuisance)
            white = SharedDesign.of(residuals, model.transformed(noise.whitener))
        else:
            white = VoxelwiseDesigns.of(data, weights, model, noise.whitener)
        flips = plan.flips
        permutations = plan.permutations
        nulls = {"flip": RobustNull(flips.count, partial(white.shuffled, flips))}
        if model.nuisance.size:
            nulls["regressor"] = RobustNull(flips.count, partial(white.flipped_regressors, flips))
        if permutations is not None:
            nulls["permute"] = RobustNull(permutations.count, partial(white.shuffled, permutations))
            return cls(white.observed, nulls, None)

        signed = model.statistic.signed
        scores = _subject_scores(white, data, model, plan.subjects)
        harmed = tail if signed else "both"
        evidence = skew_p(scores, domain, harmed, flips.seed)
        if evidence <= SKEW_P:
            bootstrap = Bootstrap(scores, white.observed, signed, flips.seed)
            nulls["bootstrap"] = RobustNull(plan.n_draws, bootstrap.source)
        hidden = "bootstrap" not in nulls and not can_show_skew(len(flips.units), harmed)
        return cls(white.observed, nulls, evidence, hidden)


def subject_noise(
    data: Floats, model: LinearModel, plan: RobustPlan, weights: MixedFit | None = None
) -> SubjectNoise:
    """Each subject's noise in (V, n) data, or what the `weights` of mixed effects leave of it."""
    if weights is None:
        return estimate_noise(data, model.nuisance, plan.subjects)
    return weights.noise_left(data, model.nuisance, plan.subjects)


def _subject_scores(
    white: SharedDesign | VoxelwiseDesigns, data: Floats, model: LinearModel, subjects: Ints
) -> Floats:
    """The (tested, V, subjects) sums of each subject's contributions."""
    n_images = len(subjects)
    members = sparse.csr_array((np.ones(n_images), (subjects, np.arange(n_images))))
    scores = np.empty((model.tested.shape[1], len(data), members.shape[0]), dtype=np.float32)
    for rows, _ in float64_chunks(data):
        for direction, contributions in enumerate(white.contributions(rows)):
            scores[direction, rows] = (members @ contributions.T).T
    return scores
