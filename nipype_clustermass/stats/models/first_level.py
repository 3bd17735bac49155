"""One run's linear model, by generalised least squares under AR(p) noise."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from numpy.typing import ArrayLike

from ...errors import InputError
from ..arrays import Floats
from .glm import LinearModel, independent_rows
from .prewhitening import CHECKED_P, Prewhitening, VarianceLaw, standardised
from .tails import calibrated_components, variance_for_t

MOST_AR_ORDER = 12

# Scanner noise is white and physiological noise is slow. AR(1) cannot fit their sum, and then gives
# two to three times too many false positives.
DEFAULT_AR_ORDER = 3

_FEWEST_DOF = 10

_MOST_EXCESS = 1.5  # In sound designs the excess stays under this.
_FEWEST_EFFECTIVE_DOF = 5  # With fewer, it cannot be measured.


@dataclass(frozen=True)
class RunFit:
    """The estimates at V voxels of contrasts that have c rows in all.

    Attributes
    ----------
    rows : list of slice
        Each contrast's. A t contrast has one.
    effects, variances : (c, V) float
        The variances do not depend on the effects.
    residuals : (V, n) float
        Whitened, so that they hold no trace of the task.
    correlations : (p, V) float
        The noise's autocorrelations from lag 1 on.
    effective_dofs : (c,) float
        Those of each row's variance: fewer than `dof`, by the error of the noise model.
    components : dict of (rank, V) float
        By an F contrast's place: uncorrelated t images whose mean square is its F on `dof`.
    row_correlations : (V, k, k) float or None
        Between the estimates of the first k rows.
    doubt : str or None
        Why the P-values cannot be trusted, if the fit to simulated noise shows that.
    """

    rows: list[slice]
    effects: Floats
    variances: Floats
    residuals: Floats
    correlations: Floats
    dof: int
    effective_dofs: Floats
    components: dict[int, Floats]
    row_correlations: Floats | None
    doubt: str | None

    @cached_property
    def t(self) -> Floats:
        """(c, V) values that have the right P-values on `dof`."""
        contrasts = zip(self.effects, self.variances, self.effective_dofs, strict=True)
        return self.effects / np.sqrt([variance_for_t(*row, self.dof) for row in contrasts])


def fit_run(
    data: Floats,
    design: Floats,
    contrasts: Sequence[ArrayLike],
    ar_order: int = DEFAULT_AR_ORDER,
    overwrite: bool = False,
    n_correlated: int = 0,
) -> RunFit:
    """Fit (V, n) series to an (n, p) design. A t contrast has p weights, and an F contrast rows.

    `ar_order` 0 gives ordinary least squares. `overwrite` puts the residuals in the place of
    `data`, which halves the memory. `n_correlated` asks for the correlations of the first rows.
    """
    models = [LinearModel.of(design, weights) for weights in contrasts]
    require_enough_dof(models[0].dof, ar_order)
    basis = models[0].basis
    row_directions = [basis.T @ model.estimator for model in models]
    f_places = [place for place, model in enumerate(models) if not model.statistic.signed]
    f_tests = [_nearest_orthonormal(row_directions[place]) for place in f_places]
    spans = _column_spans([*row_directions, *f_tests])
    rows = spans[: len(models)]
    sets = spans[len(models) :]
    related = [slice(n_correlated)] if n_correlated else []
    model = Prewhitening(basis, np.hstack([*row_directions, *f_tests]), ar_order, sets + related)

    n_voxels = len(data)
    n_rows = rows[-1].stop
    effects, variances = np.empty((2, n_rows, n_voxels))
    residuals = data if overwrite else np.empty_like(data)
    correlations = np.empty((ar_order, n_voxels))
    raw_components = [np.empty((directions.shape[1], n_voxels)) for directions in f_tests]
    between = np.empty((n_voxels, n_correlated, n_correlated), dtype=np.float32)
    for fit in model.fit(data):
        voxels = fit.voxels
        effects[:, voxels] = fit.effects[:, :n_rows].T
        variances[:, voxels] = fit.variances[:, :n_rows].T
        residuals[voxels] = fit.residuals
        correlations[:, voxels] = fit.correlations
        for out, span, covariance in zip(raw_components, sets, fit.covariances, strict=False):
            out[:, voxels] = standardised(fit.effects[:, span], covariance).T
        if n_correlated:
            errors = np.sqrt(fit.variances[:, :n_correlated])
            between[voxels] = fit.covariances[-1] / (errors[:, :, None] * errors[:, None])

    row_laws, test_laws = model.variance_laws(np.median(correlations, axis=1), range(len(sets)))
    variances /= np.array([[law.scale] for law in row_laws[:n_rows]])
    components = {
        place: calibrated_components(t_values * np.sqrt(law.scale), law.dof, model.dof)
        for place, t_values, law in zip(f_places, raw_components, test_laws, strict=True)
    }
    return RunFit(
        rows=rows,
        effects=effects,
        variances=variances,
        residuals=residuals,
        correlations=correlations,
        dof=model.dof,
        effective_dofs=np.array([law.dof for law in row_laws[:n_rows]], dtype=float),
        components=components,
        row_correlations=between if n_correlated else None,
        doubt=_short_run_warning(row_laws, ar_order),
    )


def _short_run_warning(laws: Sequence[VarianceLaw], ar_order: int) -> str | None:
    """Return a warning if the simulated false positive rate is too high or unmeasurable."""
    # Where the design takes most of a band of frequencies, the noise there is a guess.
    excess = max(law.excess for law in laws)
    dof = min(law.dof for law in laws)
    if excess > _MOST_EXCESS:
        found = f"{excess:.1f} times too many voxels pass P = {CHECKED_P}"
    elif dof < _FEWEST_EFFECTIVE_DOF:
        found = f"a contrast keeps only {dof:.1f} effective degrees of freedom"
    else:
        return None
    return (
        f"The run is too short for its design with AR({ar_order}) noise: in simulation, {found}. "
        "Do not trust this subject's own P-values, which a group's test does not use. Lower "
        "ar_order, or model fewer confounds."
    )


def _nearest_orthonormal(directions: Floats) -> Floats:
    """The orthonormal columns nearest to these, so that they mean the same in every run."""
    independent = directions[:, independent_rows(directions.T)]
    left, _, right = np.linalg.svd(independent, full_matrices=False)
    return left @ right


def _column_spans(blocks: Sequence[Floats]) -> list[slice]:
    """Where each block's columns lie once the blocks stand side by side."""
    ends = np.cumsum([block.shape[1] for block in blocks]).tolist()
    return [slice(start, end) for start, end in zip([0, *ends], ends, strict=False)]


def require_enough_dof(dof: float, ar_order: int) -> None:
    """Refuse an AR order that is out of range, or too high for these degrees of freedom."""
    if not 0 <= ar_order <= MOST_AR_ORDER:
        raise InputError(f"ar_order must be between 0 and {MOST_AR_ORDER}; got {ar_order}.")
    fewest = _FEWEST_DOF + 2 * ar_order
    if dof < fewest:
        raise InputError(
            f"The design leaves {dof:g} degrees of freedom, and AR({ar_order}) noise needs at "
            f"least {fewest}. Model fewer confounds, censor fewer volumes, or leave the run out."
        )
