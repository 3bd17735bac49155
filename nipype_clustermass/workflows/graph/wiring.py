"""Joining nodes, and gathering and publishing their files."""

import warnings
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from nipype import IdentityInterface, Merge, Node, Workflow

from ...analysis.plan import Plan
from ...errors import AnalysisWarning, InputError, input_name
from ...interfaces.steps.results import PublishResults, public_outputs
from ...io.files import PathLike, as_list
from ...io.memory import InMemory
from .resources import PUBLISHING_GB, set_memory

#: A node or workflow, with the name of one of its outputs.
Port = tuple[Any, Any]


@dataclass(frozen=True)
class Branch:
    """The node that finishes a contrast, with the contrast's name and the prefix of its files."""

    node: Node
    name: str
    prefix: str


def require_files(keywords: Mapping[str, Any]) -> None:
    """Refuse an object in memory, which a node in another process could neither get nor hash."""
    for name, value in keywords.items():
        if any(isinstance(member, InMemory) for member in as_list(value)):
            raise InputError(
                f"{input_name(name)} is not valid: a workflow takes paths. For images and tables "
                "in memory, call group_inference, subject_inference or map_inference."
            )


def warn_of(plan: Plan) -> None:
    """Tell the caller of a builder now what the results' summaries will say of the plan."""
    for text in plan.warnings:
        warnings.warn(text, AnalysisWarning, stacklevel=4)


def port_node(name: str, fields: Sequence[str]) -> Node:
    return Node(IdentityInterface(fields=list(fields), mandatory_inputs=False), name=name)


def inputnode(fields: Sequence[str], keywords: Mapping[str, Any]) -> Node:
    """Make the node through which other workflows feed ours, with the values that are known now."""
    node = port_node("inputnode", fields)
    node.inputs.trait_set(**{field: keywords[field] for field in fields if field in keywords})
    return node


def same(*fields: str) -> list[tuple[str, str]]:
    """List connections between outputs and inputs of one name."""
    return [(field, field) for field in fields]


def gather(workflow: Workflow, name: str, ports: Sequence[Port], flatten: bool = True) -> Port:
    """Make one list of several outputs. That also keeps Nipype from deleting their files."""
    merge = Node(Merge(len(ports), no_flatten=not flatten), name=name, run_without_submitting=True)
    for number, (source, output) in enumerate(ports, start=1):
        workflow.connect(source, output, merge, f"in{number}")
    return merge, "out"


def gather_branches(workflow: Workflow, branches: Sequence[Branch]) -> dict[str, Port]:
    """Gather the outputs that a publishing step takes, by the names of its inputs."""
    return {
        field: gather(workflow, field, [(branch.node, field) for branch in branches], flatten=False)
        for field in ("result_files", "findings")
    }


def add_outputs(
    workflow: Workflow, plan: Plan, branches: Sequence[Branch], output_dir: PathLike | None
) -> None:
    """Add the outputnode, with the first contrast's outputs and the `result_files` of all."""
    if output_dir is None:
        files = gather(workflow, "everything", [(part.node, "result_files") for part in branches])
    else:
        publisher = PublishResults(
            contrasts=[(branch.name, branch.prefix) for branch in branches],
            title=plan.title,
            output_dir=str(Path(output_dir).absolute()),
        )
        publish = _PublishingNode(publisher, name="publish", run_without_submitting=True)
        set_memory(publish, PUBLISHING_GB)
        for field, port in gather_branches(workflow, branches).items():
            workflow.connect(*port, publish, field)
        files = (publish, "out_files")
    outputs = {field: (branches[0].node, field) for field in public_outputs(plan)}
    add_outputnode(workflow, outputs | {"result_files": files})


def add_outputnode(workflow: Workflow, ports: Mapping[str, Port]) -> None:
    outputnode = port_node("outputnode", list(ports))
    for field, (source, output) in ports.items():
        workflow.connect(source, output, outputnode, field)


class _PublishingNode(Node):
    """Under Nipype's iterables each copy gets a subfolder, named as DataSink would name it."""

    def run(self, updatehash: bool = False) -> Any:
        if depth := len(self.parameterization or ()):
            self.inputs.subfolder = str(Path(*Path(self.output_dir()).parent.parts[-depth:]))
        return super().run(updatehash)


def work_in(workflow: Workflow, folder: Path, **execution: Any) -> None:
    """Keep all that a run leaves behind in one folder, crash files too."""
    workflow.base_dir = str(folder)
    crashes = {"crashdump_dir": str(folder), "crashfile_format": "txt"}
    workflow.config["execution"] |= {**crashes, "create_report": False, **execution}
