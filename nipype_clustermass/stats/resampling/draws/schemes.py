"""Whether to flip or to permute, given the blocks and the tested effect."""

import math

import numpy as np
from numpy.typing import ArrayLike

from ....errors import InputError, require_choice
from ...arrays import Floats, Ints
from ...models.glm import LinearModel, spans

SCHEMES = ("auto", "flip", "permute", "both")
SCHEME_NAMES = {
    "flip": "sign flips",
    "permute": "permutations",
    "both": "permutations with sign flips",
}

_NEGLIGIBLE = 1e-6


def choose_scheme(model: LinearModel, shuffle: str, blocks: Ints, whole_blocks: bool) -> str:
    """Resolve "auto", and refuse a scheme that cannot test the effect in these (n,) blocks."""
    require_choice("`shuffle`", shuffle, SCHEMES)
    if whole_blocks:
        return _scheme_for_whole_blocks(model, shuffle, blocks)
    if shuffle in ("flip", "both"):
        return shuffle
    if varies_within(model, blocks):
        return "permute"
    if 1 < blocks.max() + 1 < len(blocks):
        raise InputError(
            "This contrast tests a mean or a difference between blocks, which permutations "
            "within blocks cannot change. If a block is a subject's repeated images, set "
            "whole_blocks; if the images of a block are independent, set `shuffle` to 'flip'."
        )
    return _scheme_for_a_mean(shuffle)


def _scheme_for_whole_blocks(model: LinearModel, shuffle: str, blocks: Ints) -> str:
    sizes = np.bincount(blocks)
    if sizes.min() < sizes.max():
        if shuffle in ("auto", "flip"):
            return "flip"
        raise InputError(
            "Whole blocks or subjects can be permuted only if they are of one size; these hold "
            f"from {sizes.min()} to {sizes.max()} images. Set `shuffle` to 'flip' or 'auto', which "
            "flips their signs."
        )
    if shuffle in ("flip", "both"):
        return shuffle
    members = members_of(blocks)
    places = np.empty_like(blocks)
    places[members] = np.arange(members.shape[1])
    if not varies_within(model, places):
        return _scheme_for_a_mean(shuffle)
    is_between = _directions_within(model, blocks) == 0
    if shuffle == "permute" or is_between or _is_interaction_with_place(model, members):
        return "permute"
    return "flip"


def _scheme_for_a_mean(shuffle: str) -> str:
    if shuffle == "permute":
        raise InputError(
            "This contrast tests a mean, as a one-sample test does, and permuting the images "
            "cannot change a mean. Set `shuffle` to 'flip' or 'auto'."
        )
    return "flip"


def varies_within(model: LinearModel, blocks: Ints) -> bool:
    """Whether permutations within the (n,) blocks would break up all of the tested effect."""
    mean_weights = model.tested.sum(axis=0) / math.sqrt(len(blocks))
    if np.linalg.norm(mean_weights) > _NEGLIGIBLE:
        return False
    return _directions_within(model, blocks) == model.tested.shape[1]


def lies_within(model: LinearModel, blocks: Ints) -> bool:
    """Whether the blocks' means play no part in the tested effect."""
    return bool(np.abs(block_means(model.tested, blocks)).max() < _NEGLIGIBLE)


def _directions_within(model: LinearModel, blocks: Ints) -> int:
    """How many tested directions could still be estimated if every block had a mean of its own.

    The tested columns alone cannot tell: a covariate that changes within blocks leaks into them.
    """
    tested = model.tested - block_means(model.tested, blocks)
    nuisance = _span(model.nuisance - block_means(model.nuisance, blocks))
    return _span(tested - nuisance @ (nuisance.T @ tested)).shape[1]


def _is_interaction_with_place(model: LinearModel, members: Ints) -> bool:
    """Whether blocks are compared in a pattern, such as a change in time, that all of them share.

    Only then does an image's place in its block mean the same in every block.
    """
    by_place = model.tested[members].transpose(1, 0, 2).reshape(members.shape[1], -1)
    patterns = _span(by_place)
    shared = np.empty((members.size, patterns.shape[1]))
    shared[members] = patterns
    return spans(model.nuisance, shared)


def _span(columns: Floats) -> Floats:
    """An orthonormal basis, for columns whose lengths are at most about 1."""
    left, singular, _ = np.linalg.svd(columns, full_matrices=False)
    return left[:, singular > _NEGLIGIBLE]


def block_numbers(labels: ArrayLike | None, n_images: int, whole_blocks: bool = False) -> Ints:
    """Blocks numbered as they first appear, so that their names cannot change a seeded result."""
    if labels is None:
        if whole_blocks:
            raise InputError("whole_blocks needs `blocks`: a block label for each image.")
        return np.zeros(n_images, dtype=np.int64)
    names = np.asarray(labels)
    if names.shape != (n_images,):
        raise InputError(f"`blocks` has {names.size} labels, but there are {n_images} images.")
    _, first, numbers = np.unique(names, return_index=True, return_inverse=True)
    return np.argsort(np.argsort(first))[numbers]


def members_of(blocks: Ints) -> Ints:
    """The (blocks, largest size) images of each block. A smaller one repeats its last image."""
    sizes = np.bincount(blocks)
    starts = np.cumsum(sizes) - sizes
    places = np.minimum(np.arange(sizes.max()), sizes[:, None] - 1)
    return np.argsort(blocks, kind="stable")[starts[:, None] + places]


def block_means(columns: Floats, blocks: Ints) -> Floats:
    """The (n, p) columns with each value replaced by its block's mean."""
    totals = np.zeros((blocks.max() + 1, columns.shape[1]))
    np.add.at(totals, blocks, columns)
    return (totals / np.bincount(blocks)[:, None])[blocks]
