"""Designs and settings under which the robust test would mislead, or could find nothing."""

import numpy as np

from ...errors import InputError, counted
from ..arrays import Ints
from ..models.glm import LinearModel
from .draws.repeats import FEWEST_UNNAMED_SUBJECTS, Grouping, splits_subjects
from .draws.schemes import varies_within

_NEGLIGIBLE = 1e-6


def check_blocks(model: LinearModel, grouping: Grouping) -> tuple[str, ...]:
    """Refuse, or warn of, blocks whose images may be dependent and yet would be flipped apart."""
    blocks = grouping.blocks
    subjects = grouping.repeated_subjects(model)
    if blocks is None:
        return ()
    n_blocks = int(blocks.max()) + 1
    if grouping.whole_blocks:
        if not splits_subjects(blocks, subjects):
            return ()
        return (
            f"The test took {n_blocks} whole blocks as independent, as was asked, but some "
            "subjects have images in several blocks, so the P-values can be too small. Leave out "
            "whole_blocks, or give `blocks` that hold whole subjects.",
        )
    if subjects is not None or not 1 < n_blocks < len(blocks):
        return ()

    unnamed = grouping.subjects is None
    if varies_within(model, blocks):
        if not unnamed or n_blocks < FEWEST_UNNAMED_SUBJECTS:
            return ()
        return (
            f"The test shuffled single images, within {n_blocks} blocks. If a block is one "
            "subject's images, the P-values can be far too small: give those labels as `subjects`.",
        )
    cause = (
        "This contrast tests a mean or a difference between blocks, which permutations within "
        "blocks cannot change."
    )
    if unnamed:
        raise InputError(
            f"{cause} If a block is a subject's repeated images, set whole_blocks, or give those "
            "labels as `subjects`; if the images of a block are independent, leave out `blocks`."
        )
    return (
        f"{cause} So the test took all images as independent. If those of a block are alike, as "
        "a family's are, the P-values can be far too small: set whole_blocks.",
    )


def lone_subject_warnings(model: LinearModel, subjects: Ints, names: list[str]) -> tuple[str, ...]:
    """A warning if the tested effect cannot be estimated without some one of the (n,) subjects."""
    columns = model.basis
    for subject in np.unique(subjects):
        images = np.flatnonzero(subjects == subject)
        _, lengths, directions = np.linalg.svd(columns[images], full_matrices=False)
        private_directions = directions[lengths > 1 - _NEGLIGIBLE]
        if np.linalg.norm(private_directions[:, : model.tested.shape[1]]) > _NEGLIGIBLE**0.5:
            return (
                f"The contrast rests on subject {names[images[0]]} alone, as with a group of one. "
                "The robust test cannot tell one subject's effect from that subject's noise, so it "
                "cannot find such an effect, however large. Use the method 'permutation', which "
                "assumes that this subject is no noisier than the others.",
            )
    return ()


def hidden_skew_warning(n_subjects: int) -> str:
    """The warning for a test that relies on symmetric errors, with too few subjects to check."""
    return (
        f"With only {counted(n_subjects, 'subject')} the residuals cannot show skew, so the robust "
        "test could not guard against it. If the measure is skewed, the P-values can be too small."
    )
