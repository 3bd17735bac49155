"""From fMRIPrep's output to every subject's and the group's results."""

import functools
from collections.abc import Callable, Mapping, Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any

from ...analysis.groups.analysis import GROUP_KEYWORDS
from ...analysis.inputs import OnSurfaces
from ...analysis.keywords import checked_keywords
from ...analysis.registry import settings_at
from ...analysis.runs.analysis import SUBJECT_KEYWORDS
from ...analysis.runs.subject_plan import contrasts_by_name
from ...analysis.settings import ALL_SETTINGS, ResamplingSettings, Settings
from ...analysis.signatures import refuse_unknown, takes_settings
from ...errors import InputError, require_choice
from ...io.files import PathLike, existing_file
from ...setting import Setting, settings_of
from ..graph.wiring import require_files
from .contrasts import build_for_contrasts
from .job import Request
from .model import build_for_model
from .workflow import BidsWorkflow

LEVELS = ("participant", "group")

#: The settings that go to both levels.
SHARED_KEYWORDS = (
    replace(ALL_SETTINGS["methods"], help="tests that every level of this run has, such as 'rft'"),
    *settings_of(OnSurfaces),
    *(entry for entry in settings_at("group") if entry in settings_at("subject")),
)
# Each level's settings, its other arguments, and the builder that a message names.
_OF_LEVELS = {
    "first_level": (SUBJECT_KEYWORDS, ("sessions",), "init_first_level_wf"),
    "group": (GROUP_KEYWORDS, ("contrast", "contrasts"), "init_second_level_wf"),
}


def _moving_keywords_to_their_level(
    function: Callable[..., BidsWorkflow],
) -> Callable[..., BidsWorkflow]:
    """Let callers give a keyword of one level at the top, as release 0.1.0 did."""
    at_the_top = {"contrasts", *(entry.keyword for entry in SHARED_KEYWORDS)}

    @functools.wraps(function)
    def moved(**keywords: Any) -> BidsWorkflow:
        for level, (declared, others, _) in _OF_LEVELS.items():
            for name in _names(declared, others):
                if name in keywords and name not in at_the_top:
                    keywords[level] = {name: keywords.pop(name), **(keywords.get(level) or {})}
        return function(**keywords)

    return moved


@_moving_keywords_to_their_level
@takes_settings(SHARED_KEYWORDS)
def init_bids_wf(
    *,
    bids_dir: PathLike,
    output_dir: PathLike,
    contrasts: Mapping[str, str] | Sequence[str] | None = None,
    model_file: PathLike | None = None,
    derivatives_dir: PathLike | None = None,
    level: str = "group",
    participant_labels: Sequence[str] = (),
    task: str | None = None,
    space: str | None = None,
    bids_filters: Mapping[str, Any] | None = None,
    drop_failed: bool = False,
    mixed_effects: bool = False,
    first_level: Mapping[str, Any] | None = None,
    group: Mapping[str, Any] | None = None,
    num_threads: int = ResamplingSettings.num_threads,
    name: str = "bids_wf",
    **keywords: Any,
) -> BidsWorkflow:
    """Build the workflow for a BIDS data set. What is current now is left out of it.

    The arguments from `methods` on go to both levels. One that is None keeps its default.

    Parameters
    ----------
    bids_dir, output_dir : path
        The raw data set, and the derivative to write.
    contrasts : mapping or sequence, optional
        First-level contrasts, as for `init_first_level_wf`.
    model_file : path, optional
        A BIDS Stats Model, in place of `contrasts` and of the designs of both levels.
    derivatives_dir : path, optional
        fMRIPrep's output (default: `derivatives/fmriprep` in `bids_dir`), or a folder of effect
        maps from FitLins or nilearn, among which `contrasts` then chooses.
    level : {"participant", "group"}
        "group" analyses the subjects too.
    participant_labels : sequence of str
        Such as "sub-04", "04" or "4" (default: all).
    task, space : str, optional
        Needed if there are several.
    bids_filters : mapping, optional
        Entities that the images must have, such as `{"session": "1"}`. Each takes a label, "*"
        (present), None (absent), or a list of these.
    drop_failed : bool
        Test the group without the subjects that fail, and name them in its report.
    mixed_effects : bool
        Weigh each subject in the group by its variance map.
    first_level, group : mapping, optional
        Arguments of `init_first_level_wf` and of `init_second_level_wf`, which override those
        below. The group's `formula` refers to participants.tsv unless it has a `design_file`.
    num_threads : int
        Threads of each step. The results do not depend on it.
    name : str
        The workflow's name.
    **keywords

    Returns
    -------
    Workflow
        `outputnode` has `index_file`. If a subject fails, the others are finished, and the last
        node then fails with its name.

    Examples
    --------
    >>> workflow = init_bids_wf(
    ...     bids_dir="data",
    ...     output_dir="results",
    ...     contrasts=["house - face"],
    ...     first_level={"methods": ["rft"]},
    ...     group={"n_permutations": 100},
    ...     threshold_p=0.001,
    ... )
    >>> _ = workflow.run()
    """
    require_files(keywords)
    require_choice("level", level, LEVELS)
    root, out = Path(bids_dir).absolute(), Path(output_dir).absolute()
    derived = Path(derivatives_dir or root / "derivatives" / "fmriprep").absolute()
    if out.resolve() in (root.resolve(), derived.resolve()):
        raise InputError(f"{out} holds the input. Choose an output folder of its own.")
    if (contrasts is None) == (model_file is None):
        raise InputError("Give either `contrasts` or model_file, whose nodes have the contrasts.")
    filters = {**(bids_filters or {})} | {k: v for k, v in (("task", task), ("space", space)) if v}
    labels = participant_labels
    request = Request(
        name=name,
        bids_dir=root,
        derivatives_dir=derived,
        out=out,
        level=level,
        labels=[str(labels)] if isinstance(labels, str | int) else labels,
        filters=filters,
        shared=keywords,
        first_level=_of_level("first_level", first_level or {}),
        group=_of_level("group", group or {}),
        drop_failed=drop_failed,
        mixed_effects=mixed_effects,
        num_threads=Settings.of(num_threads=num_threads).resampling.num_threads,
    )
    if model_file is None:
        return build_for_contrasts(request, contrasts_by_name(contrasts)).finish()
    return build_for_model(request, existing_file(model_file)).finish()


def _of_level(level: str, given: Mapping[str, Any]) -> dict[str, Any]:
    """Check the keywords of one level, as its own builder would."""
    declared, others, builder = _OF_LEVELS[level]
    refuse_unknown(given, _names(declared, others), builder)
    checked = checked_keywords(declared, given)
    require_files(checked)
    checked.pop("num_threads", None)  # Those of the whole workflow hold.
    return checked | {name: given[name] for name in others if given.get(name) is not None}


def _names(declared: Sequence[Setting], others: Sequence[str]) -> list[str]:
    return [*(entry.keyword for entry in declared), *others]
