"""What the builders share: joining nodes, and gathering and publishing their files."""

from collections.abc import Collection, Mapping, Sequence
from pathlib import Path
from typing import Any

from nipype import IdentityInterface, Merge, Node, Workflow
from nipype.interfaces.base import File, isdefined

from ..interfaces.reporting.publish_results import PublishResults
from ..io.files import PathLike

#: A node or workflow, with the name of one of its outputs.
Port = tuple[Any, str]


def port_node(name: str, fields: Sequence[str]) -> Node:
    return Node(IdentityInterface(fields=list(fields), mandatory_inputs=False), name=name)


def inputnode(fields: Sequence[str], values: Mapping[str, Any]) -> Node:
    """The node through which other workflows feed ours, with the values that are known now."""
    node = port_node("inputnode", fields)
    node.inputs.trait_set(**values)
    return node


def nodes_of(part: Workflow | Node) -> list[Node]:
    """Every node, also those of nested workflows. Nipype's search by name is slow in large ones."""
    if isinstance(part, Node):
        return [part]
    return [node for member in part._graph for node in nodes_of(member)]


def same(*fields: str) -> list[tuple[str, str]]:
    """Connections between outputs and inputs of one name."""
    return [(field, field) for field in fields]


def file_ports(*nodes: Node, skip: Collection[str] = ()) -> list[Port]:
    return [
        (node, name)
        for node in nodes
        for name, trait in node.interface.output_spec().items()
        if trait.is_trait_type(File) and name not in skip
    ]


class _MergeDistinct(Merge):
    """Two outputs of a step may name one file."""

    def _list_outputs(self) -> dict[str, Any]:
        outputs: dict[str, Any] = super()._list_outputs()
        if isdefined(outputs["out"]):
            outputs["out"] = list({repr(item): item for item in outputs["out"]}.values())
        return outputs


def gather(workflow: Workflow, name: str, ports: Sequence[Port], flatten: bool = True) -> Port:
    """One list of several outputs. It also keeps Nipype from deleting them as unconnected."""
    interface = _MergeDistinct(len(ports)) if flatten else Merge(len(ports), no_flatten=True)
    merge = Node(interface, name=name, run_without_submitting=True)
    for number, (source, output) in enumerate(ports, start=1):
        workflow.connect(source, output, merge, f"in{number}")
    return merge, "out"


class _PublishingNode(Node):
    """Under Nipype's iterables each copy gets a subfolder, named as DataSink would name it."""

    def run(self, updatehash: bool = False) -> Any:
        if depth := len(self.parameterization or ()):
            self.inputs.subfolder = str(Path(*Path(self.output_dir()).parent.parts[-depth:]))
        return super().run(updatehash)


def add_publisher(workflow: Workflow, groups: Mapping[str, Port], output_dir: PathLike) -> Port:
    """Copy lists of files, keyed by the prefix of their new names, to the output folder."""
    interface = PublishResults(prefixes=list(groups), output_dir=str(Path(output_dir).absolute()))
    publish = _PublishingNode(interface, name="publish", run_without_submitting=True)
    workflow.connect(*gather(workflow, "groups", list(groups.values()), False), publish, "in_files")
    return publish, "out_files"


def add_outputnode(workflow: Workflow, ports: Mapping[str, Port]) -> None:
    outputnode = port_node("outputnode", list(ports))
    for field, (source, output) in ports.items():
        workflow.connect(source, output, outputnode, field)


def work_in(workflow: Workflow, folder: Path, **execution: Any) -> None:
    """Keep all that a run leaves behind in one folder, crash files too."""
    workflow.base_dir = str(folder)
    crashes = {"crashdump_dir": str(folder), "crashfile_format": "txt"}
    workflow.config["execution"] |= {**crashes, "create_report": False, **execution}
