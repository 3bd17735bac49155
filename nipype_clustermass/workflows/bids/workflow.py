"""The BIDS workflow's class, which lets subjects take turns so that their scratch stays small."""

import os
from collections.abc import Mapping
from pathlib import Path
from typing import Any

from nipype import Node, config

from ...interfaces.nipype_internals import WorkflowWithLateEdges
from ..graph.containment import WANTED


class BidsWorkflow(WorkflowWithLateEdges):
    """A workflow with edges that only order or switch its nodes. Flat graphs show them.

    Nipype runs a graph breadth first, so every subject's residuals would be on disk before the
    first were deleted. Each subject therefore waits until an earlier one is published.

    Attributes
    ----------
    subjects_at_once : int or None
        None suits the plugin: one for Linear, MultiProc's processes, and all on a cluster. Inside
        another workflow the plugin is unknown, and None means this machine's cores.
    folders : list of str
        The subjects and the group that have results of ours, whether current or to be computed.
    home : Path
        Where each of those has its status.
    notes : list of str
        What their reports say of the data set.
    """

    def __init__(self, name: str) -> None:
        super().__init__(name)
        self.subjects_at_once: int | None = None
        self.folders: list[str] = []
        self.home = Path()
        self.notes: list[str] = []
        self._turns: list[tuple[Node, Node]] = []
        self._controls: list[tuple[Node, Node, list[tuple[Any, str]]]] = []

    def order(self, earlier: Node, later: Node) -> None:
        """Make one node wait for another, at any depth."""
        self._controls.append((earlier, later, []))

    def switch(self, source: Node, output: str, contained: Node) -> None:
        """Run a contained node only if an output is True."""
        self._controls.append((source, contained, [(output, WANTED)]))

    def take_turns(self, first: Node, last: Node) -> None:
        """Add a subject, by the first and the last of its nodes."""
        self._turns.append((first, last))

    def run(self, plugin: Any = None, plugin_args: Any = None, updatehash: bool = False) -> Any:
        chosen = self.subjects_at_once
        self.subjects_at_once = chosen or self._suited_to(plugin, plugin_args or {})
        try:
            return super().run(plugin, plugin_args, updatehash)
        finally:
            self.subjects_at_once = chosen

    def _suited_to(self, plugin: Any, plugin_args: Mapping[str, Any]) -> int:
        plugin = plugin or config.get("execution", "plugin")
        if not isinstance(plugin, str):
            plugin, plugin_args = type(plugin).__name__.removesuffix("Plugin"), plugin.plugin_args
        if plugin in ("Linear", "Debug"):
            return 1
        if plugin.endswith("MultiProc"):
            return plugin_args.get("n_procs") or _cores()
        return plugin_args.get("max_jobs") or len(self._turns)

    def late_edges(self) -> list[tuple[Node, Node, list[tuple[Any, str]]]]:
        waiting = self._turns[self.subjects_at_once or _cores() :]
        turns = zip(self._turns, waiting, strict=False)
        return self._controls + [(published, first, []) for (_, published), (first, _) in turns]


def _cores() -> int:
    return os.cpu_count() or 1
