"""What an analysis starts from: a group's images, a statistic image, or a subject's BOLD runs."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

from ..design.groups.blocks import Blocks
from ..design.runs.confounds import STRATEGIES
from ..design.runs.responses import DRIFT_MODELS, HRF_MODELS, check_response
from ..errors import InputError
from ..io.images.bold import SCALINGS
from ..io.memory import Source, Sources
from ..setting import choice, setting
from ..stats.models.first_level import DEFAULT_AR_ORDER, require_enough_dof

_WIDEST_KERNEL_MM = 100
_MOST_DRIFT_ORDER = 20
_MASK = "voxels to analyse (default: those that are finite and non-zero in every image)"
_SESSION_INFO = "events, regressors and filter from Nipype's SpecifyModel"
_START_TIME = (
    "moment that the first volume stands for, on the clock of the onsets: after slice timing "
    "correction, that of the reference slice"
)


@dataclass(frozen=True)
class OnSurfaces:
    """The meshes that any kind of input needs if its images are of a surface."""

    surface_files: Sequence[Source] | None = setting(
        "files", "for GIFTI, CIFTI or FreeSurfer's overlays: the mesh, or the left and the right"
    )


@dataclass(frozen=True)
class GroupInputs(OnSurfaces):
    """A group's images and their model."""

    in_files: Sequence[Source] | None = setting(
        "images", "one 3D image for each subject, or one 4D image", python_keyword="images"
    )
    mask_file: Sources | None = setting("image", _MASK)
    volume: int | str | None = setting(
        "volume", "which volume of each file to read: an index from 0, or its label"
    )
    null_value: float = setting(
        "number",
        "the images' value where there is no effect, such as chance for accuracies; it is "
        "subtracted from them",
        0.0,
    )
    design_file: Source | None = setting(
        "file", "table of regressors or participants, or FSL's design.mat (default: one-sample)"
    )
    formula: str | None = setting(
        "text",
        "model in the table's columns, such as 'group * center(age)' (default: every column)",
    )
    drop_missing: bool = setting(
        "flag", "leave out images that lack a value which the model uses", False
    )
    blocks: Blocks | None = setting(
        "labels",
        "exchangeability blocks: a label for each image, a column of the table (which is then a "
        "regressor only if the formula names it), or FSL's or PALM's file",
    )
    subjects: Blocks | None = setting(
        "labels",
        "whose images repeat: a label for each image, or a column of the table (default: its "
        "column of subjects, or the sub- labels of the files)",
    )
    variance_files: Sequence[Source] | None = setting(
        "images",
        "for mixed effects: each image's variance map, or one 4D image of them. They are paired "
        "with the images by label or number, or else by order",
        python_keyword="variances",
    )

    def __post_init__(self) -> None:
        if not math.isfinite(self.null_value):
            raise InputError(f"null_value must be a finite number; got {self.null_value}.")


@dataclass(frozen=True)
class MapInputs(OnSurfaces):
    """A statistic image from any package, with what is known of its model."""

    stat_file: Sources | None = setting("image", "unthresholded statistic image")
    volume: int | str | None = setting(
        "volume", "which volume of the statistic image to read: an index from 0, or its label"
    )
    dof: float | str | None = setting(
        "dof",
        "error degrees of freedom (default: the header's); for z, those of its t, if known: a "
        "number, or FSL's dof file",
    )
    mask_file: Sources | None = setting("image", _MASK)
    residual_files: Sequence[Source] | None = setting(
        "images",
        "the model's whitened residuals: one 4D image or many 3D",
        python_keyword="residuals",
    )
    smoothness_from: str | None = setting(
        "choice",
        "where the smoothness comes from unless fwhm_mm is set (default: its file, or else the "
        "residuals, or else the statistic image itself)",
        choices=("residuals", "image", "file"),
    )
    #: For an F image of our first level: the t images whose mean square it is.
    component_file: Sources | None = None


@dataclass(frozen=True)
class RunModel(OnSurfaces):
    """The first-level model, which is the same for all of a subject's runs."""

    condition_column: str | None = setting(
        "text", "column of the events that names the conditions (default: trial_type)"
    )
    modulators: Sequence[str] | None = setting(
        "texts", "columns of the events; each adds centred regressors 'condition:column'"
    )
    hrf_model: str = choice(HRF_MODELS, "haemodynamic response")
    fir_delays: Sequence[int] | None = setting(
        "integers", "for hrf_model 'fir': the delays, in scans"
    )
    drift_model: str = choice(DRIFT_MODELS, "regressors for slow drift")
    high_pass_s: float | None = setting(
        "number", "shortest period of the cosine drifts (default: 128)"
    )
    drift_order: int = setting("integer", "degree of the polynomial drifts", 3)
    confounds: Sequence[str] | None = setting(
        "texts",
        f"columns, patterns with *, or strategies: {', '.join(STRATEGIES)} (default: motion6)",
        python_keyword="confound_columns",
    )
    censor_fd_mm: float | None = setting(
        "number", "censor volumes whose framewise displacement exceeds this"
    )
    smoothing_fwhm_mm: float = setting("number", "kernel that smooths the images", 0.0)
    scaling: str = choice(SCALINGS, "what the effects are a percentage of")
    ar_order: int = setting(
        "integer", "order of the noise model; 0 for white noise", DEFAULT_AR_ORDER
    )

    def __post_init__(self) -> None:
        require_enough_dof(math.inf, self.ar_order)
        check_response(self.hrf_model, self.fir_delays)
        if not 0 <= self.smoothing_fwhm_mm <= _WIDEST_KERNEL_MM:
            raise InputError(f"smoothing_fwhm_mm must be between 0 and {_WIDEST_KERNEL_MM}.")
        if not 0 <= self.drift_order <= _MOST_DRIFT_ORDER:
            raise InputError(f"drift_order must be between 0 and {_MOST_DRIFT_ORDER}.")
        if self.high_pass_s is not None and not self.high_pass_s > 1:
            raise InputError(
                f"high_pass_s is a period in seconds, such as 128; got {self.high_pass_s:g}."
            )


@dataclass(frozen=True)
class RunInputs:
    """One BOLD run, with its timing, events and confounds."""

    in_files: Sources | None = setting(
        "images", "the run: one 4D image or many 3D (default: session_info's scans)"
    )
    repetition_time_s: float = setting("number", "time from one volume to the next")
    start_time_s: float = setting("number", _START_TIME, 0.0)
    events_file: Source | None = setting("file", "BIDS events: onset, duration and trial_type")
    condition_files: Mapping[str, Source] | None = setting(
        "conditions", "FSL's three-column file for each condition's name"
    )
    session_info: Sequence[Mapping[str, Any]] | None = setting("sessions", _SESSION_INFO)
    confounds_file: Source | None = setting(
        "file", "fMRIPrep's confounds, or any table with a row for each volume"
    )
    mask_file: Sources | None = setting("image", _MASK)


@dataclass(frozen=True)
class SubjectInputs:
    """A subject's runs: each of RunInputs' values, for every run."""

    bold_files: Sequence[Source] | None = setting(
        "images", "a 4D image for each run, or its left and right", python_keyword="runs"
    )
    events_files: Sequence[Source] | None = setting(
        "files", "BIDS events of each run, or of all, with times in seconds"
    )
    condition_files: Sequence[Mapping[str, Source]] | None = setting(
        "conditions",
        "in their place, FSL's three-column files of each run, by condition",
        python_keyword="conditions",
    )
    session_info: Sequence[Mapping[str, Any]] | None = setting("sessions", _SESSION_INFO)
    confounds_files: Sequence[Source] | None = setting(
        "files", "each run's table of confounds, with a row for each volume"
    )
    mask_files: Sequence[Source] | None = setting("images", "mask of each run, or of all")
    repetition_time_s: Sequence[float] | None = setting(
        "numbers", "time from one volume to the next, of each run or of all"
    )
    start_time_s: Sequence[float] | None = setting("numbers", f"{_START_TIME} (default: 0)")
