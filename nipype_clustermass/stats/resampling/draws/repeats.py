"""What may be shuffled, given whose images repeat.

Subjects differ in their level and in their response. So a subject's images are neither independent
nor, if there are more than two, exchangeable: only whole subjects are.
"""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from ....errors import InputError
from ...arrays import Bools, Ints
from ...models.glm import LinearModel, spans
from .schemes import SCHEME_NAMES, block_numbers, choose_scheme, lies_within, varies_within
from .shuffles import Shuffles

# Fewer could not give a P of 0.05 when flipped, and are more likely sites than subjects.
FEWEST_UNNAMED_SUBJECTS = 5
_SETTINGS = "blocks and whole_blocks (on the command line, --blocks and --whole-blocks)"


@dataclass(frozen=True)
class Grouping:
    """What is known of which images belong together. Labels are from `block_numbers`.

    Attributes
    ----------
    subjects : (n,) int, optional
        Each image's subject; None if nothing says.
    blocks : (n,) int, optional
        The user's exchangeability blocks.
    whole_blocks : bool
        Whether the user asked to shuffle those as wholes.
    from_file : bool
        Whether they come from a file of FSL's or PALM's, which permute within them.
    subject_names : list of str, optional
        Each image's subject as the user names it.
    found_in : str
        Where the subjects were read, such as "their file names"; empty if the user gave them.
    """

    subjects: Ints | None = None
    blocks: Ints | None = None
    whole_blocks: bool = False
    from_file: bool = False
    subject_names: list[str] | None = None
    found_in: str = ""

    def names_of(self, units: Ints) -> list[str]:
        """Each image's unit by the user's name, if the (n,) units are the subjects; else from 1."""
        if self.subject_names is not None and np.array_equal(units, np.asarray(self.subjects)):
            return self.subject_names
        return [str(unit + 1) for unit in units.tolist()]

    def repeated_subjects(self, model: LinearModel) -> Ints | None:
        """Each image's subject, if some subject has several. They may go by another name."""
        if self.subjects is not None:
            repeat = 1 < self.subjects.max() + 1 < len(self.subjects)
            return self.subjects if repeat else None
        if self.blocks is not None and _are_many_and_small(np.bincount(self.blocks)):
            return self.blocks
        return _subjects_in_design(model)

    def independent_units(self, model: LinearModel) -> Ints:
        """Each image's whole block if those are set, or its subject, or else its index."""
        if self.whole_blocks:
            return block_numbers(self.blocks, len(model.design), whole_blocks=True)
        subjects = self.repeated_subjects(model)
        return np.arange(len(model.design)) if subjects is None else subjects

    def dependent_images(self, model: LinearModel) -> Ints | None:
        """The units that are independent, where the t or F distribution fails for want of them."""
        if self.whole_blocks:
            return self.blocks
        subjects = self.repeated_subjects(model)
        if subjects is None or _is_paired(model, subjects):
            return None
        return subjects


@dataclass(frozen=True)
class Exchange:
    """The chosen shuffling scheme and exchangeability blocks, with any warnings about them."""

    scheme: str
    blocks: Ints | None
    whole_blocks: bool
    warnings: tuple[str, ...] = ()

    def shuffles(
        self, model: LinearModel, count: int, seed: int, weighted: bool = False
    ) -> Shuffles:
        return Shuffles.plan(
            model, count, seed, self.scheme, self.blocks, self.whole_blocks, weighted
        )


def choose_exchange(model: LinearModel, grouping: Grouping, shuffle: str = "auto") -> Exchange:
    """Choose shuffles under which the errors of the tested effect are exchangeable."""
    subjects = grouping.repeated_subjects(model)
    only_guessed = grouping.subjects is None and grouping.blocks is not None
    if subjects is None or grouping.whole_blocks or (only_guessed and shuffle in ("flip", "both")):
        return _exchange_as_given(model, grouping, shuffle)

    are_the_blocks = grouping.blocks is not None and np.array_equal(grouping.blocks, subjects)
    start = _describe_subjects(subjects, named=grouping.subjects is not None)
    guess_note = ""
    if grouping.found_in:
        guess_note = (
            f" The subjects were taken from {grouping.found_in}: if that is wrong, set `subjects`."
        )
    elif grouping.subjects is None:
        guess_note = " If each image is of another subject, say so with `subjects`."
    if shuffle in ("auto", "permute") and varies_within(model, subjects):
        if _is_paired(model, subjects):  # Swapping a pair is flipping its difference.
            warning = (
                f"{start} Each subject's two images were swapped at random. To choose what is "
                f"shuffled, set {_SETTINGS}.{guess_note}"
            )
            warnings = () if are_the_blocks else (warning,)
            return Exchange("permute", subjects, False, warnings)
        if shuffle == "permute" or (are_the_blocks and grouping.from_file):
            warning = (
                f"{start} They were permuted within each subject, as was asked. Where subjects "
                "differ in their response, that gives P-values that are far too small. To shuffle "
                f"whole subjects, set {_SETTINGS}, and leave `shuffle` at 'auto'."
            )
            return Exchange("permute", subjects, False, (warning,))

    scheme = choose_scheme(model, shuffle, subjects, whole_blocks=True)
    warning = (
        f"{start} So the test used {SCHEME_NAMES[scheme]} of whole subjects, not of single "
        f"images. To ask for that yourself, set {_SETTINGS}.{guess_note}"
    )
    return Exchange(scheme, subjects, True, (warning, *_unbalanced_warnings(model, subjects)))


def _exchange_as_given(model: LinearModel, grouping: Grouping, shuffle: str) -> Exchange:
    blocks = block_numbers(grouping.blocks, len(model.design), grouping.whole_blocks)
    n_blocks = blocks.max() + 1
    permutes_within = not grouping.whole_blocks and shuffle in ("auto", "permute")
    may_be_variance_groups = grouping.from_file and 1 < n_blocks < FEWEST_UNNAMED_SUBJECTS
    if permutes_within and may_be_variance_groups and not varies_within(model, blocks):
        raise InputError(
            "This contrast tests a mean or a difference between blocks, which permutations within "
            f"the {n_blocks} blocks of the file cannot change. In FEAT's design.grp they are "
            "groups of unequal variance, not blocks: leave `blocks` out, and to allow for unequal "
            "variances, use the method 'robust'."
        )
    scheme = choose_scheme(model, shuffle, blocks, grouping.whole_blocks)
    warnings: tuple[str, ...] = ()
    if grouping.whole_blocks:
        warnings = _unbalanced_warnings(model, blocks)
        if splits_subjects(blocks, grouping.repeated_subjects(model)):
            warnings += (
                f"The test used {SCHEME_NAMES[scheme]} of {n_blocks} whole blocks, as was asked, "
                "but some subjects have images in several blocks, so the P-values can be too "
                f"small. Name the subjects with {_SETTINGS}.",
            )
    elif grouping.subjects is None and FEWEST_UNNAMED_SUBJECTS <= n_blocks < len(blocks):
        warnings = (
            f"The test used {SCHEME_NAMES[scheme]} of single images, within {n_blocks} blocks. If "
            "a block is one subject's images, the P-values can be far too small: set both "
            f"{_SETTINGS}.",
        )
    return Exchange(scheme, grouping.blocks, grouping.whole_blocks, warnings)


def splits_subjects(blocks: Ints, subjects: Ints | None) -> bool:
    """Whether some subject has images in several blocks."""
    return subjects is not None and len(set(zip(subjects, blocks, strict=True))) > max(subjects) + 1


def _is_paired(model: LinearModel, subjects: Ints) -> bool:
    return np.bincount(subjects).max() == 2 and lies_within(model, subjects)


def guessed_subjects_warnings(model: LinearModel, grouping: Grouping) -> tuple[str, ...]:
    """A warning if the subjects had to be guessed, for a test that needs no other setting."""
    subjects = grouping.repeated_subjects(model)
    if subjects is None or grouping.subjects is not None or grouping.whole_blocks:
        return ()
    start = _describe_subjects(subjects, named=False)
    return (f"{start} To say whose they are, set `subjects`.",)


def _describe_subjects(subjects: Ints, named: bool) -> str:
    sizes = np.bincount(subjects)
    if named:
        return f"The {len(subjects)} images are of {len(sizes)} subjects."
    return f"The {len(subjects)} images fall into {len(sizes)} sets, which were taken as subjects."


def _unbalanced_warnings(model: LinearModel, blocks: Ints) -> tuple[str, ...]:
    """A warning if blocks differ in size and the model has nuisance regressors."""
    # Freedman-Lane's residuals shrink most in the large blocks, which weigh most.
    sizes = np.bincount(blocks)
    if sizes.min() == sizes.max() or model.nuisance.shape[1] == 0:
        return ()
    return (
        f"Subjects or blocks hold from {sizes.min()} to {sizes.max()} images, and the model has "
        "other effects than the tested one. Flipping them is then approximate, and with about 20 "
        "of them the P-values are somewhat too small. Use the method 'robust' instead.",
    )


def look_like_subjects(sets: Ints) -> bool:
    """Whether the (n,) sets are many and small, and even but for missed visits."""
    sizes = np.bincount(sets)
    are_even = 3 * np.count_nonzero(sizes == sizes.max()) >= len(sizes)
    are_tiny = len(sizes) >= 2 * sizes.max() and np.count_nonzero(sizes > 1) > 1
    return _are_many_and_small(sizes) and bool(are_even or are_tiny)


def _are_many_and_small(sizes: Ints) -> bool:
    return bool(len(sizes) >= max(FEWEST_UNNAMED_SUBJECTS, sizes.max()) and sizes.max() > 1)


def _subjects_in_design(model: LinearModel) -> Ints | None:
    """Small groups that each have a nuisance mean, as the subjects of FSL's paired design."""
    design = model.design
    indicators = design[:, np.isin(design, (0, 1)).all(axis=0) & design.any(axis=0)].T > 0
    for groups in _possible_factors(indicators):
        memberships = groups.sum(axis=0)
        # One group may be the reference, which has no column.
        n_left = np.count_nonzero(memberships == 0)
        if memberships.max() != 1 or n_left > groups.sum(axis=1).max() + 1:
            continue
        sets = block_numbers(np.arange(1, len(groups) + 1) @ groups, len(design))
        if look_like_subjects(sets) and spans(model.nuisance, groups.T * 1.0):
            return sets
    return None


def _possible_factors(indicators: Bools) -> Iterator[Bools]:
    """Sets of the (columns, n) indicators: those side by side, and those up to each size."""
    start = 0
    covered = np.zeros(indicators.shape[1], dtype=bool)
    for index, column in enumerate(indicators):
        if (covered & column).any():
            yield indicators[start:index]
            start = index
            covered = np.zeros_like(covered)
        covered |= column
    yield indicators[start:]
    sizes = indicators.sum(axis=1)
    for size in np.unique(sizes):
        yield indicators[sizes == size]
        yield indicators[sizes <= size]
