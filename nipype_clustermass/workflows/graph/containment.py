"""Nodes whose failure stops only their own part of a graph, such as one subject.

When a node fails, Nipype drops all that follows it, which would be the group and the index too.
A contained node instead leaves its cause in its folder and gives empty outputs. Those after it
pass the cause on, up to the part's ClosingNode. None of them leaves a hash file, so Nipype never
takes their empty outputs from its cache.
"""

import shutil
import tempfile
import uuid
from pathlib import Path
from typing import Any

from nipype import MapNode, Node, Workflow

from ...interfaces.bids.outcome import problem_of
from ...interfaces.nipype_internals import (
    fetch_inputs,
    nodes_of,
    source_folders,
    store_empty_result,
)
from ...io.files import write_text

#: An input of every contained node. If it is False, the node gives empty outputs, and no failure.
WANTED = "wanted"

_FAILURE = "_failure.txt"


class _PartNode(Node):
    """A node that stays beside the others of its part, even in a workflow with no base_dir."""

    spare_base_dir: Path

    def output_dir(self) -> str:
        if self.base_dir is None:  # type: ignore[has-type]
            self.spare_base_dir.mkdir(mode=0o700, exist_ok=True)
            self.base_dir = str(self.spare_base_dir)
        return super().output_dir()

    def earlier_failure(self) -> str | None:
        for folder in source_folders(self):
            if (folder / _FAILURE).exists():
                return (folder / _FAILURE).read_text(encoding="utf-8")
        return None


class ContainedNode(_PartNode):
    """A node that records a failure, its own or an earlier one, and gives empty outputs."""

    _wanted = True

    def set_input(self, parameter: str, val: Any) -> None:
        if parameter == WANTED:
            self._wanted = val
        else:
            super().set_input(parameter, val)

    def is_cached(self, rm_outdated: bool = False) -> tuple[bool, bool]:
        """Look in the cache, and never raise: plugins ask this in the main process."""
        if not self._can_run():
            return False, False
        try:
            return super().is_cached(rm_outdated)
        except Exception:  # `run` will meet it again.
            return False, False

    def run(self, updatehash: bool = False) -> Any:
        Path(self.output_dir(), _FAILURE).unlink(missing_ok=True)
        cause = self.earlier_failure()
        if cause is None:
            try:
                fetch_inputs(self)
                if self._wanted:
                    return super().run(updatehash)
            except Exception as error:
                cause = problem_of(error, self.fullname)
        return self._give_nothing(cause)

    def _can_run(self) -> bool:
        if self.earlier_failure() is not None:
            return False
        try:
            fetch_inputs(self)
        except Exception:  # `run` will meet it again.
            return False
        return self._wanted

    def _give_nothing(self, cause: str | None) -> Any:
        folder = Path(self.output_dir())
        shutil.rmtree(folder, ignore_errors=True)
        folder.mkdir(parents=True, exist_ok=True)
        if cause is not None:
            write_text(folder / _FAILURE, cause)
        return store_empty_result(self, folder)


class ContainedMapNode(ContainedNode, MapNode):
    def num_subnodes(self) -> int:
        return super().num_subnodes() if self._can_run() else 1

    def get_subnodes(self) -> list[Node]:
        """Contain each subnode. One that fails is not cached, so this node meets it again."""
        subnodes = super().get_subnodes()
        for subnode in subnodes:
            subnode.__class__ = ContainedNode
        return subnodes


class ClosingNode(_PartNode):
    """A node that takes any failure as its `problem` input, and deletes the part's scratch.

    Parameters
    ----------
    contained : list of Workflow or Node
        They lie beside this node, and all their nodes lead to it. Those nodes become contained.
    """

    def __init__(self, interface: Any, name: str, contained: list[Workflow | Node]) -> None:
        super().__init__(interface, name)
        self.spare_base_dir = Path(tempfile.gettempdir(), f"clustermass-{uuid.uuid4().hex}")
        self._scratch = [member.name for member in contained]
        for member in contained:
            for node in nodes_of(member):
                node.__class__ = ContainedMapNode if isinstance(node, MapNode) else ContainedNode
                node.spare_base_dir = self.spare_base_dir

    def run(self, updatehash: bool = False) -> Any:
        fetch_inputs(self)
        cause = self.earlier_failure()
        if cause is not None:
            self.inputs.problem = cause
        result = super().run(updatehash)
        for name in self._scratch:
            shutil.rmtree(Path(self.output_dir()).with_name(name), ignore_errors=True)
        return result
