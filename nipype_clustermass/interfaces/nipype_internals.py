"""Every use of Nipype's private API, so that a new release of Nipype is checked in one place."""

from collections.abc import Sequence
from pathlib import Path
from typing import Any

from nipype import Node, Workflow
from nipype.interfaces.base import Bunch, InterfaceResult, SimpleInterface
from nipype.interfaces.io import add_traits
from nipype.pipeline.engine.utils import save_resultfile


class ComputingInterface(SimpleInterface):
    """An interface whose `run_in` returns its outputs.

    `added_outputs` are those that a DynamicTraitedSpec gets when the graph is built.
    """

    added_outputs: Sequence[str] = ()

    def run_in(self, folder: Path) -> dict[str, Any]:
        raise NotImplementedError

    def _run_interface(self, runtime: Any) -> Any:
        self._results: dict[str, Any] = {}  # Nipype would keep those of an earlier run.
        self._results = self.run_in(Path(runtime.cwd))
        return runtime

    def _outputs(self) -> Any:
        return add_traits(super()._outputs(), self.added_outputs)


class WorkflowWithLateEdges(Workflow):
    """A workflow that adds edges between nodes of any depth once its graph is flat."""

    def late_edges(self) -> list[tuple[Node, Node, list[tuple[Any, str]]]]:
        """List each edge's source, target and connections. One without any only orders the two."""
        raise NotImplementedError

    def _generate_flatgraph(self) -> None:
        # Nipype calls this on a copy, also when this workflow is part of another.
        super()._generate_flatgraph()
        for source, target, connections in self.late_edges():
            earlier = self._graph.get_edge_data(source, target, {"connect": []})["connect"]
            self._graph.add_edge(source, target, connect=earlier + connections)


def nodes_of(part: Workflow | Node) -> list[Node]:
    """List every node, also of nested workflows. Nipype's search by name is slow in large ones."""
    if isinstance(part, Node):
        return [part]
    return [node for member in part._graph for node in nodes_of(member)]


def flat_graph(workflow: Workflow) -> Any:
    """Return the networkx graph of all a workflow's nodes."""
    return workflow._create_flat_graph()


def set_mem_gb(node: Node, mem_gb: float) -> None:
    """Change a node's memory, which Nipype takes only when the node is made."""
    node._mem_gb = mem_gb


def fetch_inputs(node: Node) -> None:
    """Set a node's connected inputs from the results of the nodes before it."""
    node._get_inputs()


def source_folders(node: Node) -> list[Path]:
    """List the working folders of the nodes that feed this one."""
    return [Path(result_file).parent for result_file, _ in node.input_source.values()]


def store_empty_result(node: Node, folder: Path) -> InterfaceResult:
    """Leave the result of a node that has run and has set none of its outputs."""
    result = InterfaceResult(type(node.interface), Bunch(cwd=str(folder)), outputs=node.outputs)
    save_resultfile(result, str(folder), node.name, rebase=False)
    return result
