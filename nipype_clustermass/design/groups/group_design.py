"""A group's design: one sample, a table with or without a formula, or FSL's matrix."""

from collections.abc import Sequence
from dataclasses import dataclass, field, replace

import numpy as np

from ...errors import InputError, listing
from ...stats.arrays import Floats
from ...stats.models.glm import LinearModel, spans, spans_constant
from ...stats.resampling.draws.repeats import Grouping
from ...stats.resampling.draws.schemes import lies_within
from ..contrasts import Contrast, contrast_weights
from ..tables.table import Table
from .column_roles import identifier_columns, likely_subject_columns, subject_column
from .formula import Factor, Term, parse_formula
from .pairing import pair_by_order, pair_rows
from .regressors import INTERCEPT, Regressors, build_regressors, column_warnings

# Of a column's spread. A mean this small is what rounding leaves of demeaning.
_DEMEANED = 0.02


@dataclass(frozen=True)
class Design:
    """Regressors with a row for each image that is used.

    Attributes
    ----------
    used : list of int
        The images that have a row: all but those dropped for missing values.
    labels : list of str
        For each of those, its row's identifier or line.
    added_intercept : bool
        Whether the last column is an intercept that the table of regressors lacked.
    factors : tuple of Factor
        The table's columns that the model uses.
    """

    regressors: Regressors
    used: list[int]
    labels: list[str]
    paired_by: str | None = None
    table: Table | None = None
    added_intercept: bool = False
    warnings: tuple[str, ...] = ()
    grouping: Grouping = field(default_factory=Grouping)
    factors: tuple[Factor, ...] = ()

    def weights(self, contrast: Contrast | None) -> Floats:
        names = self.regressors.names
        if contrast is None:
            if len(names) > 1:
                raise InputError(
                    "A design with several columns needs a contrast. Its effects are "
                    f"{listing(self.regressors.effects, 30)}."
                )
            return np.ones(1)
        weights = contrast_weights(contrast, self.regressors.effects)
        if self.added_intercept and weights.shape[-1] == len(names) - 1:
            weights = np.concatenate([weights, np.zeros_like(weights[..., :1])], axis=-1)
        if weights.shape[-1] != len(names):
            raise InputError(
                f"The contrast has {weights.shape[-1]} weights, but the design has {len(names)} "
                f"column(s): {listing(names, 30)}."
            )
        return weights

    def model(self, contrast: Contrast | None) -> LinearModel:
        return LinearModel.of(self.regressors.matrix, self.weights(contrast))

    def contrast_warnings(self, contrast: Contrast | None) -> tuple[str, ...]:
        return self._uncentred_warnings(contrast) + self._unpaired_model_warnings(contrast)

    def grouped(self, whole_blocks: bool) -> Grouping:
        """Return the grouping, with blocks shuffled as wholes if the user set `whole_blocks`."""
        return replace(self.grouping, whole_blocks=True) if whole_blocks else self.grouping

    def dependence_warnings(self, contrast: Contrast | None) -> tuple[str, ...]:
        """Warn that the model's maps take repeated images as independent, unless blocks are set."""
        grouping = self.grouping
        subjects = grouping.dependent_images(self.model(contrast))
        if subjects is None or grouping.blocks is not None:
            return ()
        return (
            f"The {len(subjects)} images seem to be of {subjects.max() + 1} subjects, but the "
            "model's variance and z maps take them as independent, and so does any parametric "
            "test of them. Use the robust test, or the permutation test, which shuffles whole "
            "subjects (--blocks and --whole-blocks say so), or reduce each subject to one image.",
        )

    def _unpaired_model_warnings(self, contrast: Contrast | None) -> tuple[str, ...]:
        """Warn of a within-subject contrast in a model that leaves in the subjects' means."""
        # Shuffles respect the subjects, but only the model can take out their means.
        model = self.model(contrast)
        subjects = self.grouping.repeated_subjects(model)
        if subjects is None or not lies_within(model, subjects):
            return ()
        if spans(model.nuisance, np.eye(subjects.max() + 1)[subjects]):
            return ()
        column = self.table and subject_column(self.table)
        remedy = f"C({column}) to the formula" if column else "a column for each subject"
        return (
            "The contrast compares each subject's own images, but the model leaves in the "
            f"subjects' means, so its statistic is an unpaired one. Add {remedy}.",
        )

    def _uncentred_warnings(self, contrast: Contrast | None) -> tuple[str, ...]:
        """Warn where the contrast is an extrapolation to a covariate's zero."""
        weights = np.atleast_2d(self.weights(contrast))
        return tuple(
            f"{name} is not centred, so the contrast tests the effect where {name} is 0. To test "
            f"it at the group's mean, subtract that mean, or write center({name}) in a formula."
            for name, shift in self.regressors.shifts.items()
            if np.abs(weights @ shift).max() > 0.05 * np.abs(weights).max()
        )


def no_constant_warnings(matrix: Floats, source: object) -> tuple[str, ...]:
    if spans_constant(matrix):
        return ()
    return (
        f"The design from {source} has no constant, so it assumes that the images' mean is zero "
        "apart from its columns. Add an intercept (a column of ones) unless the images are "
        "demeaned.",
    )


def one_sample_design(n_images: int) -> Design:
    """An intercept alone: an (n_images, 1) column of ones."""
    regressors = Regressors.plain([INTERCEPT], np.ones((n_images, 1)))
    return Design(regressors, used=list(range(n_images)), labels=[""] * n_images)


def design_of_matrix(images: Sequence[str], matrix: Floats, source: str) -> Design:
    """Use a matrix as it stands. If all columns are demeaned, add the mean, like randomise -D."""
    names = [f"EV{number + 1}" for number in range(matrix.shape[1])]
    warnings = pair_by_order(len(matrix), images, source).warnings
    demeaned = bool((np.abs(matrix.mean(axis=0)) <= _DEMEANED * matrix.std(axis=0)).all())
    if demeaned:
        matrix = np.column_stack([matrix, np.ones(len(matrix))])
        names.append(INTERCEPT)
        warnings += (
            f"{source} has no constant and its columns are demeaned, so an intercept was added, "
            "which does what randomise's -D does.",
        )
    return Design(
        Regressors.plain(names, matrix),
        used=list(range(len(images))),
        labels=[f"row {number + 1}" for number in range(len(images))],
        added_intercept=demeaned,
        warnings=warnings,
    )


def design_of_table(
    images: Sequence[str],
    table: Table,
    formula: str | None,
    drop_missing: bool,
    labelling: Sequence[str],
) -> Design:
    """Build a design with a row for each image. With no formula, all but `labelling` are used."""
    named = [] if formula is None else parse_formula(formula, table)
    covariates = [factor.column for term in named for factor in term if not factor.categorical]
    pairing = pair_rows(table, images, covariates)
    table, warnings = table.select(pairing.rows), table.warnings + pairing.warnings
    labels = [table.place(row) for row in range(len(table))]
    if naming := pairing.column or next(iter(identifier_columns(table)), None):
        labels = [cell or line for cell, line in zip(table.text(naming), labels, strict=True)]
    terms = _default_terms(table, labelling) if formula is None else parse_formula(formula, table)
    factors = tuple(dict.fromkeys(factor for term in terms for factor in term))

    gaps: set[int] = set()
    for factor in factors:
        missing = [row for row, cell in enumerate(table.text(factor.column)) if cell is None]
        if missing and not drop_missing:
            raise InputError(
                f"Column {factor.column!r} of {table.path} has no value for "
                f"{listing(labels[row] for row in missing)}. Fill it in, or set drop_missing to "
                "leave these images out."
            )
        gaps.update(missing)
    used = [row for row in range(len(images)) if row not in gaps]
    if gaps:
        if not used:
            raise InputError(f"Every row of {table.path} lacks a value that the model uses.")
        left_out = listing((labels[row] for row in sorted(gaps)), 100)
        warnings += (f"Left out for missing values: {left_out}.",)
        table, labels = table.select(used), [labels[row] for row in used]

    regressors = build_regressors(table, terms)
    warnings += column_warnings(table, factors)
    add_intercept = formula is None and not spans_constant(regressors.matrix)
    if add_intercept:
        regressors = build_regressors(table, [*terms, ()])
        warnings += (
            f"{table.path} has no constant column, so an intercept was added. For a model without "
            "one, give a formula that starts with '0 +'.",
        )
    return Design(
        regressors,
        used=used,
        labels=labels,
        paired_by=pairing.column,
        table=table,
        added_intercept=add_intercept,
        warnings=warnings,
        factors=factors,
    )


def _default_terms(table: Table, labelling: Sequence[str]) -> list[Term]:
    # Repeated subjects under a name such as `patient` are a factor, as any other labels are.
    skipped: set[str | None] = set(identifier_columns(table))
    for name in likely_subject_columns(table):
        if name == subject_column(table):
            skipped.remove(name)
    skipped.update(map(table.find, labelling))
    return [(Factor.plain(table, name),) for name in table.names if name not in skipped] or [()]
