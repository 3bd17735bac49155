"""What the parts of the BIDS workflow share, and the steps that come before and after them."""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

from nipype import Node, Workflow

from ..errors import InputError, listing
from ..interfaces.bids.index_dataset import IndexDataset
from ..interfaces.bids.open_derivative import OpenDerivative
from ..interfaces.bids.publish_folder import PublishFolder
from ..io.bids import Dataset
from ..io.bids.derivative import check_output, home_of
from ..io.bids.entities import result_prefix
from ..io.fingerprint import fingerprint, named_files
from ..io.results import names
from .analysis import RESAMPLING_METHODS
from .bids_graph import BidsWorkflow
from .containment import ClosingNode
from .resources import INDEX_GB, set_memory
from .wiring import Port, add_outputnode, gather


@dataclass(frozen=True)
class Request:
    """The arguments of `init_bids_wf`, with absolute paths. `shared` are those of both levels."""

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
    contrasts : dict
        First-level expressions by name.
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
    contrasts: dict[str, str] = field(default_factory=dict)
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
        title = request.shared.get("title") or f"Cluster inference: {about}"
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

    @property
    def labels(self) -> dict[str, str]:
        """Each first-level contrast's label in file names."""
        return dict(zip(self.contrasts, names.distinct_labels(list(self.contrasts)), strict=True))

    def prefixes(self, subject: str, session: str | None = None) -> dict[str, str]:
        """For each contrast, what the paths of a subject's results start with, in its folder."""
        own = {"subject": subject.removeprefix("sub-"), "session": session, **self.selection}
        return {title: result_prefix(contrast=label, **own) for title, label in self.labels.items()}

    def add_notes(self, notes: Iterable[str]) -> None:
        """For the terminal and the index page."""
        new = [note for note in dict.fromkeys(notes) if note not in self.index.inputs.notes]
        self.workflow.notes += new
        self.index.inputs.notes += new

    def settle(self, name: str, problem: str | None, *relied_on: Any) -> None:
        """Leave out a part that has failed or is current. The run stops if its files change."""
        self.settled[name] = self.start.inputs.settled[name] = problem
        stamps = {str(path): fingerprint(str(path)) for path in named_files(relied_on)}
        self.start.inputs.relied_on.update(stamps)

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
        set_memory(self.start, INDEX_GB)
        set_memory(index, INDEX_GB)
        add_outputnode(workflow, {"index_file": (index, "index_file")})
        return workflow


@dataclass(frozen=True)
class Branch:
    """One contrast's nodes, by their workflow and its label there, and how they are published."""

    workflow: Workflow
    label: str
    prefix: str
    title: str


def notes_on(dataset: Dataset) -> list[str]:
    notes = list(dataset.notes)
    if dataset.absent:
        notes.append(f"These subjects have no data for the task: {listing(dataset.absent, 1000)}.")
    return notes


def add_closing_node(part: Workflow, folder: Path, branches: Sequence[Branch]) -> Node:
    """The node `publish`, which any failure in the branches' workflows reaches as a problem."""
    analyses = list(dict.fromkeys(branch.workflow for branch in branches))
    ports = [(own.workflow, f"contrast_{own.label}.outputnode.result_files") for own in branches]
    each = gather(part, "each", ports, flatten=False)
    whole = gather(part, "whole", [(own, "outputnode.result_files") for own in analyses])
    named = [(branch.prefix, branch.title) for branch in branches]
    interface = PublishFolder(folder=str(folder), analyses=named)
    publish = ClosingNode(interface, "publish", contained=[*analyses, each[0], whole[0]])
    set_memory(publish, INDEX_GB)
    part.connect(*each, publish, "in_files")
    part.connect(*whole, publish, "all_files")
    return publish


def with_threads(settings: Mapping[str, Any], num_threads: int) -> dict[str, Any]:
    """A builder refuses threads if none of its methods resamples."""
    resamples = set(RESAMPLING_METHODS).intersection(settings.get("methods", RESAMPLING_METHODS))
    return {**settings, "num_threads": num_threads if resamples else None}
