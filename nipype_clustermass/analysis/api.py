"""The Python functions: a whole analysis in one call, on files or on objects in memory."""

import warnings
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager
from typing import Any

from ..design.contrasts import Contrast
from ..errors import AnalysisWarning, InputError, input_name, respelt
from ..io.images.arrays import array_source
from ..io.results.names import contrast_prefix
from ..setting import Setting
from ..stats.threads import one_blas_thread
from .groups.analysis import GROUP_KEYWORDS, infer_group, plan_study
from .groups.contrasts import Contrasts, group_contrasts
from .groups.study import OpenedStudy
from .inputs import GroupInputs, RunModel, SubjectInputs
from .keywords import checked_keywords, from_keywords
from .maps import MAP_KEYWORDS, infer_map, plan_maps
from .results import NamedResults, Results
from .runs.analysis import SUBJECT_KEYWORDS, infer_subject, plan_subject_tests, subject_contrasts
from .runs.subject_plan import contrasts_by_name, plan_runs
from .settings import Settings
from .signatures import takes_python_settings


@takes_python_settings(GROUP_KEYWORDS)
def group_inference(
    images: Any,
    *,
    contrast: Contrast | None = None,
    contrasts: Contrasts | None = None,
    adjacency: Any = None,
    **keywords: Any,
) -> Results:
    """Fit a linear model to a group's images, and test the clusters of each contrast.

    Each image or table is a path, or the object itself: a nibabel or nilearn image, a DataFrame.
    No file is written until the results are saved.

    Parameters
    ----------
    images : images or array
        One 3D image for each subject, or one 4D image. With `adjacency`, an (n, V) array.
    contrast : str or weights, optional
        Such as "patient - control" or [1, -1]. Rows of weights, expressions split by ";" or a
        factor's name make an F test. Without a design, the images' mean is tested.
    contrasts : mapping or sequence, optional
        Several contrasts in place of `contrast`, optionally by name.
    adjacency : (V, V) sparse matrix, optional
        Which columns of an array are neighbours, as in MNE.
    **keywords

    Returns
    -------
    Results

    Examples
    --------
    >>> results = group_inference(
    ...     "images.nii.gz",
    ...     design="participants.tsv",
    ...     formula="group + center(age)",
    ...     contrast="patient - control",
    ...     n_permutations=100,
    ... )
    >>> results.method
    'permutation'
    """
    with _python_door(GROUP_KEYWORDS):
        if adjacency is not None:
            images = array_source("images", images, adjacency)
        keywords |= checked_keywords(GROUP_KEYWORDS, {"in_files": images})
        settings, tested = Settings.of(**keywords), group_contrasts(contrast, contrasts)
        opened = OpenedStudy.of(from_keywords(GroupInputs, keywords))
        plan = plan_study(settings, tested, opened)
        found = list(infer_group(opened.fit(), plan, tested))
    named = [
        NamedResults(test.name, contrast_prefix(test.label, len(found)), part, plan.page(test.name))
        for test, part in found
    ]
    return _announced(Results(plan.title, named), GROUP_KEYWORDS)


@takes_python_settings(SUBJECT_KEYWORDS)
def subject_inference(
    runs: Any,
    events: Any = None,
    *,
    contrast: str | None = None,
    contrasts: Mapping[str, str] | Sequence[str] | None = None,
    sessions: Sequence[str | None] | None = None,
    **keywords: Any,
) -> Results:
    """Fit a subject's BOLD runs, pool them, and test the clusters of each contrast.

    Each image or table is a path, or the object itself: a nibabel or nilearn image, a DataFrame.
    No file is written until the results are saved, so the residuals of all runs stay in memory.

    Parameters
    ----------
    runs : image or sequence of images
        A 4D image for each run, or its left and right.
    events : table or sequence of tables
        BIDS events, with onset and duration in seconds, and trial_type: a table for each run, or
        one whose timing every run shares.
    contrast : str, optional
        An expression in the conditions' names, such as "house - face". Rows split by ";" make an
        F test.
    contrasts : mapping or sequence, optional
        Several contrasts in place of `contrast`, optionally by name.
    sessions : sequence of str, optional
        Each run's session. Every session then has results too.
    **keywords

    Returns
    -------
    Results

    Examples
    --------
    >>> results = subject_inference(
    ...     ["run-1_bold.nii.gz", "run-2_bold.nii.gz"],
    ...     ["run-1_events.tsv", "run-2_events.tsv"],
    ...     repetition_time_s=2.0,
    ...     contrast="house - face",
    ...     n_rotations=100,
    ... )
    >>> results.method
    'rotation'
    """
    with _python_door(SUBJECT_KEYWORDS):
        if contrast is not None and contrasts is not None:
            raise InputError("Set either `contrast` or `contrasts`, not both.")
        expressions = contrasts_by_name(contrasts if contrast is None else [contrast])
        keywords |= checked_keywords(SUBJECT_KEYWORDS, {"bold_files": runs, "events_files": events})
        model = from_keywords(RunModel, keywords)
        plan = plan_subject_tests(Settings.of(**keywords), model, expressions)
        subject = plan_runs(from_keywords(SubjectInputs, keywords), model, expressions)
        tested = subject_contrasts(expressions, sessions, subject)
        named = [
            NamedResults(test.name, test.prefix(len(tested)), part, plan.page(test.name))
            for test, part in infer_subject(subject, plan, tested)
        ]
    return _announced(Results(plan.title, named), SUBJECT_KEYWORDS)


@takes_python_settings(MAP_KEYWORDS)
def map_inference(stat: Any, *, contrast: str | int | None = None, **keywords: Any) -> Results:
    """Test the clusters of a statistic image from any package, or of a FEAT or SPM analysis.

    The smoothness of the noise comes from `residuals`, `fwhm_mm` or `smoothness`. Without any of
    them it is estimated within the image, where signal biases it. No file is written until the
    results are saved.

    Parameters
    ----------
    stat : image or folder
        An unthresholded t, z or F image, as a path or an object. A FEAT folder, or one with
        SPM.mat, supplies its images with their mask, degrees of freedom and smoothness.
    contrast : str or int, optional
        Of a folder: one contrast's number or name (default: all of them).
    **keywords

    Returns
    -------
    Results

    Examples
    --------
    >>> results = map_inference("tstat.nii.gz", residuals="residuals.nii.gz", dof=11)
    >>> results.method
    'rft'
    """
    with _python_door(MAP_KEYWORDS):
        analyses = plan_maps(stat, None if contrast is None else str(contrast), keywords)
        named = [
            NamedResults(
                analysis.name,
                contrast_prefix(analysis.label, len(analyses)),
                infer_map(analysis.inputs, analysis.plan, analysis.name),
                analysis.plan.page(analysis.name),
            )
            for analysis in analyses
        ]
    return _announced(Results(analyses[0].plan.title, named), MAP_KEYWORDS)


def _spellings(declared: Sequence[Setting]) -> dict[str, str]:
    return {entry.keyword: input_name(entry.python_keyword) for entry in declared}


@contextmanager
def _python_door(declared: Sequence[Setting]) -> Iterator[None]:
    """Compute as the other doors do, and name inputs in errors as these functions' keywords."""
    try:
        with one_blas_thread():
            yield
    except InputError as error:
        error.args = (respelt(str(error), _spellings(declared)),)
        raise


def _announced(results: Results, declared: Sequence[Setting]) -> Results:
    """Issue each warning of the results, so that a script which never reads them still shows it."""
    for text in results.warnings:
        warnings.warn(respelt(text, _spellings(declared)), AnalysisWarning, stacklevel=4)
    return results
