"""`clustermass bids`."""

import argparse
import hashlib
import logging
import sys
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from nipype import Workflow

from .. import FirstLevelGLM, PermutationCluster, RotationCluster
from ..errors import InputError
from ..io.bids import derivative, read_filters
from ..workflows import cluster_inference, second_level
from ..workflows.arguments import with_combined
from ..workflows.bids import LEVELS, init_bids_wf
from ..workflows.bids_graph import BidsWorkflow
from ..workflows.wiring import nodes_of
from .options import (
    Options,
    add_cluster_options,
    add_execution,
    add_family_options,
    add_inputs,
    available_cores,
    given_settings,
    parse_contrasts,
)
from .printing import warn
from .runner import Execution

_MODEL = (
    *("condition_column", "hrf_model", "fir_delays", "drift_model", "high_pass_s", "drift_order"),
    *("censor_fd_mm", "smoothing_fwhm_mm", "scaling", "ar_order"),
)
_FIRST_LEVEL = (*_MODEL, "modulators", "confounds", "start_time_s", "methods", "n_rotations")
_GROUP = (
    *("formula", "design_file", "drop_missing", "mask_file", "n_permutations", "shuffle"),
    *("null_value", "blocks", "whole_blocks", "variance_fwhm_mm", "tfce"),
)


@dataclass(frozen=True)
class BidsExecution(Execution):
    """`nprocs` and `mem_mb` cap what all the subjects use together.

    `subjects` are those of a participant job, which may run beside others.
    """

    nprocs: int = 1
    mem_mb: int | None = None
    subjects: tuple[str, ...] = ()

    @property
    def work(self) -> Path:
        shared = super().work
        if not self.subjects:
            return shared
        own = "job-" + hashlib.sha256(ascii(sorted(self.subjects)).encode()).hexdigest()[:12]
        return shared / own if self.work_dir else shared.with_name(f"{shared.name}-{own}")

    def _plugin_args(self, workflow: Workflow) -> Options:
        largest = max(nodes_of(workflow), key=lambda node: node.mem_gb)
        if self.mem_mb is not None and 1024 * largest.mem_gb > self.mem_mb:
            warn(f"The step {largest.name} may need {largest.mem_gb} GB, more than mem_mb.")
        if self.plugin != "MultiProc":
            return super()._plugin_args(workflow)
        memory = {} if self.mem_mb is None else {"memory_gb": self.mem_mb / 1024}
        return {"n_procs": self.nprocs, "raise_insufficient": False, **memory}


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("bids_dir", type=Path, metavar="BIDS_DIR", help="the raw data set")
    parser.add_argument("out", type=Path, metavar="OUT", help="folder for the results")
    parser.add_argument("level", choices=LEVELS, help="'group' analyses the subjects too")
    parser.add_argument(
        "--contrast",
        action="append",
        metavar="[NAME=]C",
        help="an expression in the conditions ('house - face'), or for F several split by ';'; "
        "repeat for several contrasts",
    )
    parser.add_argument(
        "-m",
        "--model",
        dest="model_file",
        type=Path,
        metavar="FILE",
        help="a BIDS Stats Model, in place of --contrast and of the designs of both levels",
    )
    data = parser.add_argument_group("data")
    _add_selection(data)
    add_inputs(data, FirstLevelGLM, "surface_files")
    first = parser.add_argument_group("first level")
    for name in ("confounds", "modulators"):
        text = FirstLevelGLM.input_spec().trait(name).desc
        first.add_argument(f"--{name}", nargs="+", metavar="NAME", help=text)
    add_inputs(first, FirstLevelGLM, *_MODEL)
    first.add_argument(
        "--start-time-s", type=float, metavar="X", help="in place of the sidecars' StartTime"
    )
    first.add_argument(
        "--methods",
        nargs="+",
        choices=cluster_inference.METHODS,
        help="each subject's tests (default: rft rotation)",
    )
    add_inputs(first, RotationCluster, "n_rotations")
    _add_group(parser.add_argument_group("group (a formula refers to participants.tsv)"))
    add_cluster_options(parser)
    add_inputs(parser.add_argument_group("resampling"), RotationCluster, "seed", "mass_definition")
    _add_app_options(add_execution(parser))


def _add_app_options(execution: Any) -> None:
    execution.add_argument(
        "--nprocs",
        "--n-cpus",
        "--n_cpus",
        "--num-threads",
        type=int,
        metavar="N",
        help="cores to use: subjects at once with MultiProc, else threads (default: every core)",
    )
    execution.add_argument(
        "--mem-mb",
        "--mem_mb",
        type=int,
        metavar="MB",
        help="memory for all of MultiProc's steps at once; one that needs more alone is named",
    )
    execution.add_argument(
        "--skip-bids-validator",
        "--skip_bids_validator",
        "--skip-bids-validation",
        action="store_true",
        help="has no effect: the validator is never run, but each file that is used is checked",
    )


def _add_selection(data: Any) -> None:
    data.add_argument(
        "--derivatives",
        dest="derivatives_dir",
        type=Path,
        metavar="DIR",
        help="fMRIPrep's output, or effect maps from FitLins or nilearn (default: "
        "BIDS_DIR/derivatives/fmriprep)",
    )
    data.add_argument(
        "--participant-label",
        "--participant_label",
        dest="participant_labels",
        nargs="+",
        metavar="LABEL",
        help="subjects, as sub-04, 04 or 4 (default: all)",
    )
    data.add_argument("--task", help="needed if there are several")
    data.add_argument("--space", help="needed if there are several")
    data.add_argument(
        "--bids-filter-file", type=Path, metavar="FILE", help="fMRIPrep's format; 'bold' is used"
    )


def _add_group(group: Any) -> None:
    group.add_argument(
        "--group-contrast",
        action="append",
        metavar="[NAME=]C",
        help="a contrast in the formula's effects; repeat for several (default: the mean)",
    )
    group.add_argument(
        "--group-methods",
        nargs="+",
        choices=second_level.METHODS,
        help="the group's tests (default: rft permutation)",
    )
    group.add_argument(
        "--drop-failed",
        action="store_true",
        help="test the group without the subjects that fail, and name them in its report",
    )
    group.add_argument(
        "--mixed-effects", action="store_true", help="weigh each subject by its variance map"
    )
    add_inputs(group, PermutationCluster, *_GROUP)
    add_family_options(group)


def run(options: Options) -> None:
    del options["skip_bids_validator"]
    nprocs, mem_mb, common = (
        options.pop("nprocs"),
        options.pop("mem_mb"),
        Execution.take_from(options),
    )
    for flag, value in (("--nprocs", nprocs), ("mem_mb", mem_mb)):
        if value is not None and value < 1:
            raise InputError(f"{flag} must be 1 or more; got {value}.")
    labels = options["participant_labels"] if options["level"] == "participant" else None
    execution = BidsExecution(
        **vars(common),
        nprocs=nprocs or available_cores(),
        mem_mb=mem_mb,
        subjects=tuple(labels or ()),
    )
    threads = {"Linear": execution.nprocs, "MultiProc": 1, "SLURM": nprocs or 1}[execution.plugin]
    settings = given_settings(options)
    if "bids_filter_file" in settings:
        settings["bids_filters"] = read_filters(settings.pop("bids_filter_file"))
    first, group = (
        {name: settings.pop(name) for name in own if name in settings}
        for own in (_FIRST_LEVEL, (*_GROUP, "across_contrasts", "conjunction"))
    )
    if "mask_file" in group and settings["level"] == "participant":
        warn("--mask is for the group level. Each subject is analysed in its own brain mask.")
    group["methods"] = settings.pop("group_methods", None)
    group["contrasts"] = parse_contrasts(settings.pop("group_contrast", [])) or None
    for level in (first, group):
        if level.get("methods"):  # The workflow does the same for its default methods.
            level["methods"] = with_combined(level["methods"], settings)
    workflow = init_bids_wf(
        output_dir=execution.out,
        contrasts=parse_contrasts(settings.pop("contrast", [])) or None,
        first_level=first,
        group=group,
        num_threads=threads,
        **settings,
    )
    run_and_print(workflow, execution)


def run_and_print(workflow: BidsWorkflow, execution: Execution, *already_said: str) -> None:
    """Say when each subject is done, and at the end what was found."""
    progress, handler = logging.getLogger("clustermass"), logging.StreamHandler(sys.stdout)
    progress.setLevel(logging.INFO)
    progress.addHandler(handler)
    try:
        execution.run(workflow)
    finally:
        progress.removeHandler(handler)
    warnings = dict.fromkeys(note for note in workflow.notes if note not in already_said)
    print()
    for name in workflow.folders:
        status = derivative.read_status(workflow.home / name) or {"reports": [], "problem": None}
        if status["problem"]:
            warnings[f"{name} was left out. {status['problem']}"] = None
        warnings |= dict.fromkeys(f"{name}: {text}" for text in status.get("warnings", []))
        for report in status["reports"]:
            found = ", ".join(f"{n} by {by.lower()}" for by, n in report["n_significant"].items())
            print(f"{name}, {report['title']}: significant clusters: {found}")
            warnings |= dict.fromkeys(f"{name}: {text}" for text in report["warnings"])
    for name, problem in workflow.get_node("index").inputs.settled.items():
        if problem:
            warnings[f"{name} was left out. {problem}"] = None
    sys.stdout.flush()
    for text in warnings:
        warn(text)
    print(f"Reports: {execution.out / derivative.INDEX}")
