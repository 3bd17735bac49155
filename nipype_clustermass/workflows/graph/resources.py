"""Each node's memory and cores, for Nipype's MultiProc and SLURM plugins.

A test's own memory stands in its module. The estimates are fitted to benchmarks/node_memory.py.
"""

import math

from nipype import MapNode, Node

from ...analysis.memory import GB, Size
from ...analysis.plan import Plan
from ...interfaces.base import Interface
from ...interfaces.nipype_internals import set_mem_gb

#: For steps that read no image: one that writes an index page or publishes, and one that plans.
PUBLISHING_GB = 0.25
PLANNING_GB = 0.34


def step(interface: Interface, name: str, mem_gb: float, iterfield: str | None = None) -> Node:
    """Make the node of one of our steps, or a MapNode over `iterfield`."""
    node = Node(interface, name) if iterfield is None else MapNode(interface, iterfield, name)
    set_memory(node, mem_gb)
    return node


def set_memory(node: Node, mem_gb: float) -> None:
    """Set `mem_gb`, and the sbatch options that Nipype would not derive from it and the threads."""
    set_mem_gb(node, round(mem_gb, 2))
    node.plugin_args = {
        "sbatch_args": f"--mem={math.ceil(node.mem_gb * 1024)}M --cpus-per-task={node.n_procs}"
    }


def group_fit_gb(size: Size) -> float:
    return 0.2 + 1.1 * size.data_gb + 2 * size.grid_gb + 20 * size.image_gb + _fitting_gb(size)


def group_smoothness_gb(size: Size) -> float:
    return 0.22 + size.data_gb + 8 * size.grid_gb + 20 * size.image_gb + 2 * size.variances_gb


def run_fit_gb(size: Size) -> float:
    run = size.longest_run * (size.image_gb + 32 * size.longest_run / GB)
    return 0.42 + run + 6 * size.grid_gb + 4 * size.contrast_rows * size.image_gb


def model_node_gb(size: Size) -> float:
    of_run = size.grid_gb + 6 * size.contrast_rows * size.image_gb
    return 0.25 + 2 * size.grid_gb + size.n_images / size.longest_run * of_run


def nulls_gb(size: Size, plan: Plan) -> float:
    """Estimate the memory of one contrast's null distributions, of which a test may have three."""
    counts, total = plan.settings.resampling, 0
    for method in plan.tests:
        for entry in method.takes:
            if entry.keyword in ("n_permutations", "n_rotations", "n_simulations"):
                total += getattr(counts, entry.keyword) * (3 if method.name == "robust" else 1)
    return size.null_gb(total, plan.settings)


def families_gb(size: Size, plan: Plan) -> float:
    return 0.28 + 2 * size.grid_gb + 9 * size.image_gb + 2 * nulls_gb(size, plan)


def results_gb(size: Size, plan: Plan, n_nulls: int = 1) -> float:
    """Estimate the peak of a step that finishes a contrast: that of its dearest part.

    `n_nulls` is the number of contrasts whose null distributions it holds.
    """
    settings = plan.settings
    parts = [method.memory_gb(size, settings) for method in plan.tests if not method.has_shards]
    if plan.level == "group":
        parts.append(size.engine_gb(settings) + 3 * size.grid_gb + _fitting_gb(size))
    elif plan.estimates_smoothness:
        parts.append(0.29 + 13 * size.grid_gb + 30 * size.image_gb)
    if plan.level == "subject":
        parts.append(0.19 + 3 * size.grid_gb * (1 + size.n_images / size.longest_run))
    report = 0.45 + 6 * size.grid_gb
    maps = 8 * (len(plan.tests) + 1) * size.image_gb
    return max(report, *parts) + maps + (n_nulls + 1) * nulls_gb(size, plan)


def _fitting_gb(size: Size) -> float:
    reml = 0.1 + 2.5 * size.variances_gb if size.mixed_effects else 0
    return size.fit_gb + reml
