"""From fMRIPrep's output to every subject's and the group's results."""

import functools
import inspect
from collections.abc import Callable, Mapping, Sequence
from pathlib import Path
from typing import Any, ParamSpec

from ..errors import InputError, require_choice
from ..interfaces.models.run_specs import contrasts_by_name
from ..io.fingerprint import with_absolute_paths
from ..io.files import Files, PathLike, existing_file
from .arguments import Arguments, builder
from .bids_contrasts import build_for_contrasts
from .bids_graph import BidsWorkflow
from .bids_model import build_for_model
from .bids_parts import Request
from .first_level import init_first_level_wf
from .second_level import init_second_level_wf

LEVELS = ("participant", "group")

_Parameters = ParamSpec("_Parameters")
_NOT_FOR_THE_LEVELS = (
    *("bids_dir", "output_dir", "contrasts", "derivatives_dir", "level", "participant_labels"),
    *("task", "space", "bids_filters", "drop_failed", "first_level", "group"),
    *("model_file", "mixed_effects", "num_threads", "name"),
)


def _moving_keywords_to_their_level(
    function: Callable[_Parameters, BidsWorkflow],
) -> Callable[_Parameters, BidsWorkflow]:
    """Release 0.1.0 also took a keyword of one level at the top, if only that level ran."""
    named = inspect.signature(function).parameters.keys()

    @functools.wraps(function)
    def moved(*args: _Parameters.args, **kwargs: _Parameters.kwargs) -> BidsWorkflow:
        keywords: dict[str, Any] = kwargs
        levels: dict[str, Callable] = {"first_level": init_first_level_wf}
        if keywords.get("level", "group") == "group":
            levels["group"] = init_second_level_wf
        for level, level_builder in levels.items():
            for name in inspect.signature(level_builder).parameters:
                if name in keywords and name not in named:
                    keywords[level] = {name: keywords.pop(name), **(keywords.get(level) or {})}
        return function(*args, **kwargs)

    return moved


@_moving_keywords_to_their_level
@builder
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
    methods: Sequence[str] | None = None,
    surface_files: Files | None = None,
    threshold_p: float | None = None,
    threshold_stat: float | None = None,
    tail: str | None = None,
    connectivity: int | None = None,
    alpha: float | None = None,
    search_mask_file: Files | None = None,
    atlas_file: Files | None = None,
    smoothness_method: str | None = None,
    mass_model: str | None = None,
    extent_model: str | None = None,
    set_level_extent_voxels: int | None = None,
    exceedance_threshold_p: float | None = None,
    mass_definition: str | None = None,
    seed: int | None = None,
    num_threads: int = 1,
    combine_method: str | None = None,
    intensity: str | None = None,
    p_source: str | None = None,
    weight: float | None = None,
    title: str | None = None,
    notes: Sequence[str] | None = None,
    background_file: PathLike | None = None,
    name: str = "bids_wf",
) -> BidsWorkflow:
    """Build the workflow for a BIDS data set. What is current now is left out of it.

    The arguments from `methods` to `background_file` go to both levels. One that is None keeps
    its default.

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
    methods : sequence of str, optional
        Tests that every level of this run has, such as "rft".
    surface_files : path or pair of paths, optional
        For surface images: the mesh, or the left and the right.
    threshold_p, threshold_stat, tail, connectivity, alpha, search_mask_file, atlas_file : optional
        How clusters are formed, judged and named, as for ClusterMassRFT.
    smoothness_method : {"kiebel", "spm", "fsl"}, optional
        EstimateSmoothness's `method`.
    mass_model, extent_model, set_level_extent_voxels, exceedance_threshold_p : optional
        As for ClusterMassRFT and VoxelInference.
    mass_definition, seed, num_threads : optional
        As for every resampling test.
    combine_method, intensity, p_source, weight : optional
        As for CombineClusterPvals, which calls the first `method`.
    title, notes, background_file : optional
        As for ClusterReport.
    name : str
        The workflow's name.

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
    shared = Arguments(locals(), besides=_NOT_FOR_THE_LEVELS).values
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
        shared=_checked(shared),
        first_level=_checked(first_level or {}),
        group=_checked(group or {}),
        drop_failed=drop_failed,
        mixed_effects=mixed_effects,
        num_threads=num_threads,
    )
    if model_file is None:
        return build_for_contrasts(request, contrasts_by_name(contrasts)).finish()
    return build_for_model(request, existing_file(model_file)).finish()


def _checked(settings: Mapping[str, Any]) -> dict[str, Any]:
    """The settings that are given, in one order, with paths that hold in any directory."""
    values = Arguments(with_absolute_paths(settings)).values
    if isinstance(values.get("methods"), str):
        values["methods"] = [values["methods"]]
    return dict(sorted(values.items()))
