"""`clustermass bids`."""

import argparse
import hashlib
import logging
import sys
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from nipype import Workflow

from ..analysis import inputs
from ..analysis.groups.analysis import GROUP_KEYWORDS
from ..analysis.runs.analysis import SUBJECT_KEYWORDS
from ..analysis.settings import FamilySettings, ShuffleSettings
from ..errors import InputError
from ..interfaces.nipype_internals import nodes_of
from ..io.bids import derivative, read_filters
from ..io.files import existing_file
from ..setting import settings_of
from ..workflows.bids.builder import LEVELS, init_bids_wf
from ..workflows.bids.workflow import BidsWorkflow
from .group import OF_A_LONE_IMAGE
from .options import (
    add_execution,
    add_methods,
    add_option,
    add_settings,
    available_cores,
    parse_contrasts,
)
from .printing import warn
from .runner import Execution

# The data set says what the runs and the group's images are, and --nprocs how many threads.
_NO_OPTION = (
    *(entry.keyword for entry in settings_of(inputs.SubjectInputs)),
    *("volume", "subjects", "variance_files", "surface_files", "num_threads", *OF_A_LONE_IMAGE),
)
_GROUP_HEADING = "the group's model (a formula refers to participants.tsv) and its shuffles"


@dataclass(frozen=True)
class BidsExecution(Execution):
    """The running of a data set, in which `nprocs` and `mem_mb` cap all the subjects together.

    `subjects` are those of a participant job, which may run beside others.
    """

    nprocs: int = 1
    mem_mb: int | None = None
    subjects: Sequence[str] = ()

    @property
    def work(self) -> Path:
        shared = super().work
        if not self.subjects:
            return shared
        job = "job-" + hashlib.sha256(ascii(sorted(self.subjects)).encode()).hexdigest()[:12]
        return shared / job if self.work_dir else shared.with_name(f"{shared.name}-{job}")

    def _plugin_args(self, workflow: Workflow) -> dict[str, Any]:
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
    add_option(data, *settings_of(inputs.OnSurfaces))
    _add_levels(parser.add_argument_group("levels"))
    declared = {entry.keyword: entry for entry in (*SUBJECT_KEYWORDS, *GROUP_KEYWORDS)}
    of_groups = dict.fromkeys([inputs.GroupInputs, FamilySettings, ShuffleSettings], _GROUP_HEADING)
    add_settings(parser, declared.values(), _NO_OPTION, of_groups)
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


def _add_levels(group: Any) -> None:
    group.add_argument(
        "--start-time-s", type=float, metavar="X", help="in place of the sidecars' StartTime"
    )
    group.add_argument(
        "--group-contrast",
        action="append",
        metavar="[NAME=]C",
        help="a contrast in the formula's effects; repeat for several (default: the mean)",
    )
    add_methods(group, "subject", whose="each subject's ")
    add_methods(group, "group", "--group-methods", whose="the group's ")
    group.add_argument(
        "--drop-failed",
        action="store_true",
        help="test the group without the subjects that fail, and name them in its report",
    )
    group.add_argument(
        "--mixed-effects", action="store_true", help="weigh each subject by its variance map"
    )


def run(
    out: Path,
    plugin: str,
    skip_bids_validator: bool,
    work_dir: Path | None = None,
    sbatch_args: str | None = None,
    nprocs: int | None = None,
    mem_mb: int | None = None,
    contrast: list[str] | None = None,
    methods: list[str] | None = None,
    group_contrast: list[str] | None = None,
    group_methods: list[str] | None = None,
    bids_filter_file: Path | None = None,
    **keywords: Any,
) -> None:
    """Analyse a data set. `keywords` are those of the BIDS workflow, or of one of its levels."""
    for flag, value in (("--nprocs", nprocs), ("mem_mb", mem_mb)):
        if value is not None and value < 1:
            raise InputError(f"{flag} must be 1 or more; got {value}.")
    subjects = keywords.get("participant_labels", ()) if keywords["level"] == "participant" else ()
    execution = BidsExecution(
        out.absolute(), plugin, work_dir, sbatch_args, nprocs or available_cores(), mem_mb, subjects
    )
    execution.check(keywords.values())
    workflow = init_bids_wf(
        output_dir=execution.out,
        contrasts=parse_contrasts(contrast),
        first_level={"methods": methods},
        group={"methods": group_methods, "contrasts": parse_contrasts(group_contrast)},
        bids_filters=bids_filter_file and read_filters(existing_file(bids_filter_file)),
        num_threads={"Linear": execution.nprocs, "MultiProc": 1, "SLURM": nprocs or 1}[plugin],
        **keywords,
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
