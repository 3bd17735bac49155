"""A run's design matrix with its named columns, and the contrasts that it can estimate."""

import re
from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from ...errors import InputError, listing
from ...stats.arrays import Bools, Floats
from ...stats.models.glm import LinearModel
from ..contrasts import contrast_weights
from ..tables.text import NUMBER, tidy
from .responses import fir_name

Columns = list[tuple[str, Floats]]

#: A contrast's non-zero weights by name: one mapping for a t test, and a list of rows for F.
NamedWeights = dict[str, float] | list[dict[str, float]]


@dataclass(frozen=True)
class RunDesign:
    """A run's design matrix: the task's columns, the confounds, the drifts and the constant.

    A contrast may name the first `n_testable` of them.
    """

    source: str
    names: list[str]
    matrix: Floats
    n_testable: int

    @classmethod
    def of(cls, source: str, task: Columns, confounds: Columns, drifts: Columns) -> "RunDesign":
        columns = task + confounds + drifts
        names = [tidy(name) for name, _ in columns]
        if twice := [name for name, count in Counter(names).items() if count > 1]:
            raise InputError(
                f"The design of {source} has more than one column named {listing(twice)}. Rename "
                "the condition or the confound."
            )
        matrix = np.column_stack([values for _, values in columns])
        return cls(source, names, matrix, len(task) + len(confounds))

    @property
    def steady(self) -> Bools:
        """The volumes that no spike regressor takes out of the fit."""
        filled = self.matrix != 0
        return ~filled[:, filled.sum(axis=0) == 1].any(axis=1)

    @property
    def dof(self) -> int:
        lengths = np.linalg.norm(self.matrix, axis=0)
        unit = self.matrix[:, lengths > 0] / lengths[lengths > 0]
        return len(unit) - int(np.linalg.matrix_rank(unit))

    def weights(self, contrast: NamedWeights) -> Floats:
        """A contrast's (p,) or (rows, p) weights, if this run can estimate it."""
        if missing := [name for name in names_in(contrast) if name not in self.names]:
            raise InputError(f"It has no events of {listing(missing)}.")
        weights = weights_for(contrast, self.names)
        LinearModel.of(self.matrix, weights)
        return weights


def names_in(contrast: NamedWeights) -> list[str]:
    rows = contrast if isinstance(contrast, list) else [contrast]
    return list(dict.fromkeys(name for row in rows for name in row))


def weights_for(contrast: NamedWeights, columns: Sequence[str]) -> Floats:
    """The (p,) or (rows, p) weights of these columns."""
    if isinstance(contrast, list):
        return np.array([weights_for(row, columns) for row in contrast])
    return np.array([contrast.get(name, 0.0) for name in columns])


def is_f_contrast(expression: str, fir_delays: Sequence[int] | None) -> bool:
    """Whether a contrast has several rows: by semicolons, or by naming no delay of a FIR model."""
    return ";" in expression or _means_every_delay(expression, fir_delays)


def _means_every_delay(expression: str, fir_delays: Sequence[int] | None) -> bool:
    return bool(fir_delays) and not re.search(r"_delay_-?\d", expression, re.IGNORECASE)


def named_weights(
    expression: str, designs: Sequence[RunDesign], fir_delays: Sequence[int] | None = None
) -> NamedWeights:
    """The weights of a contrast, which may name a column of any of the runs."""
    names = list(dict.fromkeys(n for design in designs for n in design.names[: design.n_testable]))
    columns: dict[str, Floats] = dict(zip(names, np.eye(len(names)), strict=True))
    readings = [columns]
    if _means_every_delay(expression, fir_delays):
        readings = [_at_delay(columns, delay) | columns for delay in fir_delays or ()]
    texts = [text for text in expression.split(";") if text.strip()] or [expression]
    rows = [_row_weights(text, effects, names) for text in texts for effects in readings]
    return rows if is_f_contrast(expression, fir_delays) else rows[0]


def _at_delay(columns: dict[str, Floats], delay: int) -> dict[str, Floats]:
    """The columns of one delay, under their conditions' names."""
    ending = fir_name("", delay)
    return {name.removesuffix(ending): columns[name] for name in columns if name.endswith(ending)}


def _row_weights(expression: str, effects: dict[str, Floats], names: list[str]) -> dict[str, float]:
    if all(NUMBER.fullmatch(word) for word in re.split(r"[\s,]+", expression.strip("[] "))):
        raise InputError(
            f"The contrast {expression!r} is bare weights, but runs can differ in their columns. "
            "Name the conditions, as in 'house - face'."
        )
    weights = contrast_weights(expression, effects)
    if not (weights.any() and np.isfinite(weights).all()):
        raise InputError(f"The weights of the contrast {expression!r} are zero or not finite.")
    return {name: float(weight) for name, weight in zip(names, weights, strict=True) if weight}
