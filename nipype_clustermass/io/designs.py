"""A group design as the user gives it: none, a table with or without a formula, or FSL's."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np

from ..errors import InputError, listing
from ..stats.arrays import Floats
from ..stats.glm import LinearModel, spans_constant
from . import fsl
from .contrasts import Contrast, contrast_weights
from .files import PathLike, existing_file
from .formula import Factor, Term, parse_formula
from .pairing import (
    identifier_columns,
    pair_by_order,
    pair_rows,
    repeated_labels,
    repeated_subjects,
)
from .regressors import INTERCEPT, Regressors, build_regressors
from .tables import Table, read_table

#: A label for each image, the name of a column of the design table, or FSL's `.grp` file.
Blocks = Sequence[int | str] | str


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
    unmodelled_subjects : str, optional
        With blocks, a column of subjects that have several images each and are not in the model.
    """

    regressors: Regressors
    used: list[int]
    labels: list[str]
    paired_by: str | None = None
    table: Table | None = None
    added_intercept: bool = False
    warnings: tuple[str, ...] = ()
    unmodelled_subjects: str | None = None

    def weights(self, contrast: Contrast | None) -> Floats:
        names = self.regressors.names
        if contrast is None:
            if len(names) > 1:
                raise InputError(
                    "A design with several columns needs a contrast. Its effects are "
                    f"{listing(self.regressors.effects, 30)}."
                )
            return np.ones(1)
        if isinstance(contrast, str) and contrast.endswith(".con"):
            found = fsl.read_contrasts(contrast)
            if len(found) > 1:
                raise InputError(
                    f"{contrast} holds {len(found)} contrasts, and an interface tests one. Give "
                    "its weights, or give the file to the second-level workflow."
                )
            contrast = found[0][1]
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
        return self._extrapolations(contrast) + self._ignored_pairing(contrast)

    def _ignored_pairing(self, contrast: Contrast | None) -> tuple[str, ...]:
        """Blocks restrict the shuffles, but only the model can take out the subjects' means."""
        if self.unmodelled_subjects is None or self.table is None:
            return ()
        subjects = np.array(self.table.text(self.unmodelled_subjects), dtype=str)
        members = (np.unique(subjects)[:, None] == subjects) * 1.0
        between = members @ self.model(contrast).tested / np.sqrt(members.sum(axis=1))[:, None]
        if np.linalg.norm(between, ord=2) > 0.5:
            return ()
        return (
            "The contrast compares each subject's own images, but the model leaves in the "
            "subjects' means, so its statistic is an unpaired one. Add "
            f"C({self.unmodelled_subjects}) to the formula.",
        )

    def _extrapolations(self, contrast: Contrast | None) -> tuple[str, ...]:
        """Warn where the contrast is an extrapolation to a covariate's zero."""
        weights = np.atleast_2d(self.weights(contrast))
        return tuple(
            f"{name} is not centred, so the contrast tests the effect where {name} is 0. To test "
            f"it at the group's mean, subtract that mean, or write center({name}) in a formula."
            for name, shift in self.regressors.shifts.items()
            if np.abs(weights @ shift).max() > 0.05 * np.abs(weights).max()
        )

    def block_labels(self, blocks: Blocks | None, n_images: int) -> list[str] | None:
        if blocks is None:
            return None
        if isinstance(blocks, str) and not blocks.endswith(".grp"):
            if self.table is None:
                raise InputError(f"blocks names a column, {blocks!r}, but there is no table.")
            _require_complete(self.table, [blocks], self.labels)
            return [str(cell) for cell in self.table.text(blocks)]
        labels = fsl.read_groups(blocks) if isinstance(blocks, str) else list(map(str, blocks))
        if len(labels) != n_images:
            raise InputError(f"blocks has {len(labels)} labels, but there are {n_images} images.")
        return [labels[image] for image in self.used]


def read_design(
    images: Sequence[str],
    design_file: PathLike | None = None,
    formula: str | None = None,
    drop_missing: bool = False,
    blocks: Blocks | None = None,
) -> Design:
    """Without a file, the design is one-sample. A column named by `blocks` is no regressor."""
    everyone = list(range(len(images)))
    path = None if design_file is None else existing_file(design_file)
    if formula is not None and (path is None or fsl.is_fsl_matrix(path)):
        raise InputError("A formula needs a design table with the columns that it names.")
    if path is None:
        regressors = Regressors.plain([INTERCEPT], np.ones((len(images), 1)))
        warnings: tuple[str, ...] = ()
        if blocks is None and (repeated := repeated_labels(images)):
            warnings = (
                f"Several images belong to each of {listing(repeated, 5)}, and the test takes them "
                "as independent. Average each subject's, or set blocks and whole_blocks.",
            )
        return Design(regressors, everyone, [""] * len(images), warnings=warnings)
    if fsl.is_fsl_matrix(path):
        matrix = fsl.read_matrix(path).values
        regressors = Regressors.plain([f"EV{i + 1}" for i in range(matrix.shape[1])], matrix)
        warnings = pair_by_order(len(matrix), images, str(path)).warnings
        design = Design(regressors, everyone, [f"row {i + 1}" for i in everyone], warnings=warnings)
    else:
        design = _from_table(images, read_table(path), formula, drop_missing, blocks)
    return replace(design, warnings=design.warnings + _constant_warning(design, path))


def _from_table(
    images: Sequence[str],
    table: Table,
    formula: str | None,
    drop_missing: bool,
    blocks: Blocks | None,
) -> Design:
    pairing = pair_rows(table, images)
    table, warnings = table.select(pairing.rows), pairing.warnings
    labels = [f"line {line}" for line in table.lines]
    if naming := pairing.column or next(iter(identifier_columns(table)), None):
        labels = [cell or line for cell, line in zip(table.text(naming), labels, strict=True)]
    terms = _every_column(table, blocks) if formula is None else parse_formula(formula, table)
    columns = list(dict.fromkeys(factor.column for term in terms for factor in term))

    used = list(range(len(images)))
    if drop_missing and (gaps := _incomplete_rows(table, columns)):
        warnings += (f"Left out for missing values: {listing((labels[r] for r in gaps), 100)}.",)
        used = [row for row in used if row not in gaps]
        if not used:
            raise InputError(f"Every row of {table.path} lacks a value that the model uses.")
        table, labels = table.select(used), [labels[row] for row in used]
    _require_complete(table, columns, labels)

    subject = found if (found := repeated_subjects(table)) not in columns else None
    if subject and blocks is None:
        warnings += (
            f"Some values of {subject!r} in {table.path} have several images, which the model "
            f"takes as independent. Add C({subject}) to the formula for a within-subject effect, "
            "or set blocks and whole_blocks for a between-subject one.",
        )

    warnings += _code_warnings(table, terms)
    regressors = build_regressors(table, terms)
    add_intercept = formula is None and not spans_constant(regressors.matrix)
    if add_intercept:
        regressors = build_regressors(table, [*terms, ()])
        warnings += (f"{table.path} has no constant column, so an intercept was added.",)
    unmodelled = None if blocks is None else subject
    return Design(
        regressors, used, labels, pairing.column, table, add_intercept, warnings, unmodelled
    )


def _code_warnings(table: Table, terms: list[Term]) -> tuple[str, ...]:
    warnings = []
    for factor in dict.fromkeys(factor for term in terms for factor in term):
        if not factor.categorical and not factor.transforms:
            codes = sorted(set(table.numbers(factor.column).tolist()))
            if 2 <= len(codes) <= 4 and codes == list(range(1, len(codes) + 1)):
                warnings.append(
                    f"{factor.name} holds only {listing(map(int, codes))}, and was taken as a "
                    f"number with one slope. If these are groups, write C({factor.name}) in a "
                    "formula."
                )
    return tuple(warnings)


def _every_column(table: Table, blocks: Blocks | None) -> list[Term]:
    skipped = [*identifier_columns(table), table.find(blocks) if isinstance(blocks, str) else None]
    return [(Factor.plain(table, name),) for name in table.names if name not in skipped] or [()]


def _incomplete_rows(table: Table, columns: Sequence[str]) -> list[int]:
    return sorted({r for c in columns for r, cell in enumerate(table.text(c)) if cell is None})


def _require_complete(table: Table, columns: Sequence[str], labels: Sequence[str]) -> None:
    for column in columns:
        if gaps := _incomplete_rows(table, [column]):
            raise InputError(
                f"Column {column!r} of {table.path} has no value for "
                f"{listing(labels[row] for row in gaps)}. Fill it in, or set drop_missing to "
                "leave these images out."
            )


def _constant_warning(design: Design, path: Path) -> tuple[str, ...]:
    if spans_constant(design.regressors.matrix):
        return ()
    return (
        f"The design from {path} has no constant, so it assumes that the images' mean is zero "
        "apart from its columns. Add a column of ones unless the images are demeaned.",
    )
