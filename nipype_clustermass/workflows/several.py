"""Publishing several analyses, one for each contrast, into one folder."""

from collections.abc import Mapping
from typing import Any

from nipype import Node, Workflow

from ..interfaces.reporting.index_report import IndexReport
from ..io.files import PathLike
from ..io.results import names
from .cluster_inference import init_cluster_inference_wf
from .wiring import Port, add_outputnode, add_publisher, gather


def publish_branches(
    workflow: Workflow,
    branches: Mapping[str, tuple[str, Workflow]],
    title: str,
    folder: PathLike,
    own_prefixes: Mapping[str, str] | None = None,
) -> Port:
    """Publish each labelled branch's `result_files`: alone as they are, else under an index."""
    usual = {label: f"contrast-{label}_" if len(branches) > 1 else "" for label in branches}
    prefixes = (usual | dict(own_prefixes or {})).values()
    groups, links = {}, []
    for prefix, (name, branch) in zip(prefixes, branches.values(), strict=True):
        groups[prefix] = (branch, "outputnode.result_files")
        links.append((name, prefix + names.REPORT))
    if len(branches) > 1:
        index = Node(IndexReport(title=title, links=links), "index", run_without_submitting=True)
        results = gather(workflow, "branches", list(groups.values()), flatten=False)
        workflow.connect(*results, index, "in_files")
        groups[""] = gather(workflow, "index_files", [(index, "report_file")])
    return add_publisher(workflow, groups, folder)


def add_branch_outputs(
    workflow: Workflow,
    branches: Mapping[str, tuple[str, Workflow]],
    title: str,
    output_dir: PathLike | None,
    own_prefixes: Mapping[str, str] | None = None,
) -> None:
    """An outputnode with the first branch's outputs, and the `result_files` of all."""
    workflows = [branch for _, branch in branches.values()]
    fields = workflows[0].get_node("outputnode").inputs.copyable_trait_names()
    outputs = {field: (workflows[0], f"outputnode.{field}") for field in fields}
    if output_dir is None:
        files = [(branch, "outputnode.result_files") for branch in workflows]
        outputs["result_files"] = gather(workflow, "everything", files)
    else:
        outputs["result_files"] = publish_branches(
            workflow, branches, title, output_dir, own_prefixes
        )
    add_outputnode(workflow, outputs)


def init_several_wf(
    analyses: Mapping[str, tuple[str, dict[str, Any]]], title: str, output_dir: PathLike
) -> Workflow:
    """Cluster inference for each labelled pair of a name and the builder's arguments."""
    workflow = Workflow(name="images_wf")
    branches = {
        label: (name, init_cluster_inference_wf(name=f"contrast_{label}", **arguments))
        for label, (name, arguments) in analyses.items()
    }
    publish_branches(workflow, branches, title, output_dir)
    return workflow
