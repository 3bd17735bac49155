"""What the parts of the BIDS workflow share, and the steps that come before and after them."""

import warnings
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any

from nipype import Node, Workflow

from ...analysis.plan import TITLES, Plan, idle_warning
from ...errors import AnalysisWarning, InputError, listing
from ...interfaces.bids.index_dataset import IndexDataset
from ...interfaces.bids.open_derivative import OpenDerivative
from ...interfaces.bids.publish_folder import PublishFolder
from ...io.bids import Dataset
from ...io.bids.derivative import check_output, home_of
from ...io.fingerprint import fingerprint, named_files
from ..graph.containment import ClosingNode
from ..graph.resources import PUBLISHING_GB, set_memory
from ..graph.wiring import Branch, Port, add_outputnode, gather, gather_branches
from .workflow import BidsWorkflow


@dataclass(frozen=True)
class Request:
    """The checked arguments of `init_bids_wf`. `shared` are the keywords of both levels."""

    name: str
    bids_dir: Path
    derivatives_dir: Path
    out: Path
    level: str
    labels: Sequence[str]
    filters: dict[str, Any]
    shared: dict[str, Any]
    first_level: dict[str, Any]
    group: dict[str, Any]
    drop_failed: bool
    mixed_effects: bool
    num_threads: int


@dataclass
class Job:
    """The workflow while its parts are added.

    Attributes
    ----------
    out, home : Path
        The derivative's folder, and the one in which each subject and the group has its status.
    selection : dict
        Labels of the task, space, cohort and resolution, and the name of any Stats Model.
    start, index : Node
        The step that claims `out`, for which all parts wait, and the one that waits for all.
    settled : dict
        The problem, or None, of each part that needs no nodes.
    outcomes : list
        The last output of each other part.
    """

    workflow: BidsWorkflow
    out: Path
    home: Path
    selection: dict[str, str | None]
    start: Node
    index: Node
    num_threads: int
    drop_failed: bool
    mixed_effects: bool
    settled: dict[str, str | None] = field(default_factory=dict)
    outcomes: list[Port] = field(default_factory=list)

    @classmethod
    def start_with(cls, request: Request, dataset: Dataset, model: str | None = None) -> "Job":
        """Check that the output folder may hold these results."""
        out, selection = request.out, dataset.labels | {"model": model}
        check_output(out, selection)
        has_atlas = "atlas_file" in request.shared | request.first_level
        if has_atlas and not dataset.in_common_space and len(dataset.subjects) > 1:
            raise InputError(
                f"Space {dataset.space} differs from subject to subject, so one atlas_file cannot "
                "name the regions of all. Analyse each subject with its own, or choose a template."
            )
        workflow = BidsWorkflow(request.name)
        workflow.home = home_of(out, selection)
        about = model or dataset.task or request.bids_dir.name
        title = request.shared.get("title") or f"{TITLES['map']}: {about}"
        page = IndexDataset(output_dir=str(out), home=str(workflow.home), title=title)
        page.inputs.drop_failed = request.drop_failed
        opening = OpenDerivative(output_dir=str(out), selection=selection)
        opening.inputs.sources = [str(request.bids_dir), str(request.derivatives_dir)]
        job = cls(
            workflow=workflow,
            out=out,
            home=workflow.home,
            selection=selection,
            start=Node(opening, name="start"),
            index=Node(page, name="index"),
            num_threads=request.num_threads,
            drop_failed=request.drop_failed,
            mixed_effects=request.mixed_effects,
        )
        job.add_notes([*request.shared.get("notes", []), *notes_on(dataset)])
        return job

    def add_notes(self, notes: Iterable[str]) -> None:
        """Add notes for the terminal and the index page."""
        new = [note for note in dict.fromkeys(notes) if note not in self.index.inputs.notes]
        self.workflow.notes += new
        self.index.inputs.notes += new

    def warn_of_idle(self, keywords: Iterable[str], reason: str) -> None:
        """Tell the user of any settings that no part of this run takes."""
        if idle := sorted(keywords):
            text = idle_warning(idle, reason)
            self.add_notes([text])
            warnings.warn(text, AnalysisWarning, stacklevel=6)

    def threaded(self, plan: Plan) -> Plan:
        """Give a plan the threads, which no fingerprint may hold."""
        return replace(plan, settings=plan.settings.changed(num_threads=self.num_threads))

    def settle(self, name: str, problem: str | None, *relied_on: Any) -> None:
        """Leave out a part that has failed or is current. The run stops if its files change."""
        self.settled[name] = self.start.inputs.settled[name] = problem
        stamps = {str(path): fingerprint(str(path)) for path in named_files(relied_on)}
        self.start.inputs.relied_on.update(stamps)

    def add_subject(self, part: Workflow, first: Node, publish: Node, digest: str) -> None:
        """Add a subject's part, by its first node and its last. `digest` is its fingerprint."""
        publish.inputs.fingerprint = digest
        self.workflow.order(self.start, first)
        self.workflow.take_turns(first, publish)
        self.outcomes.append((part, "publish.outcome"))

    def add_group(self, part: Workflow) -> None:
        """Add the group's part, whose node `members` waits for the subjects."""
        if self.outcomes:
            self.outcomes = [gather(self.workflow, "subjects", self.outcomes)]
            self.workflow.connect(*self.outcomes[0], part, "members.outcomes")
        self.outcomes.append((part, "publish.outcome"))

    def finish(self) -> BidsWorkflow:
        workflow, index = self.workflow, self.index
        index.inputs.settled = self.settled
        workflow.add_nodes([self.start])
        workflow.order(self.start, index)
        if self.outcomes:
            workflow.connect(*gather(workflow, "outcomes", self.outcomes), index, "outcomes")
        # Neither runs without submitting: cluster plugins swallow the errors of such nodes.
        set_memory(self.start, PUBLISHING_GB)
        set_memory(index, PUBLISHING_GB)
        add_outputnode(workflow, {"index_file": (index, "index_file")})
        return workflow


def notes_on(dataset: Dataset) -> list[str]:
    """List what every report should say of the data set."""
    notes = list(dataset.notes)
    if dataset.absent:
        notes.append(f"These subjects have no data for the task: {listing(dataset.absent, 1000)}.")
    return notes


def add_closing_node(
    part: Workflow, folder: Path, analyses: Mapping[Workflow, Sequence[Branch]]
) -> Node:
    """Add the node `publish`, which any failure in the analyses' workflows reaches as a problem."""
    named: list[tuple[str, str]] = []
    ports: dict[str, list[Port]] = {}
    for analysis, branches in analyses.items():
        named += [(branch.name, branch.prefix) for branch in branches]
        for output, (node, _) in gather_branches(analysis, branches).items():
            ports.setdefault(output, []).append((analysis, f"{node.name}.out"))
    lists = {output: gather(part, output, sources) for output, sources in ports.items()}
    contained = [*analyses, *(node for node, _ in lists.values())]
    publish = ClosingNode(PublishFolder(folder=str(folder), contrasts=named), "publish", contained)
    set_memory(publish, PUBLISHING_GB)
    for output, port in lists.items():
        part.connect(*port, publish, output)
    return publish
