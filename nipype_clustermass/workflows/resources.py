"""Each node's memory and cores, for Nipype's MultiProc and SLURM plugins."""

import math
from dataclasses import dataclass
from typing import Any

import numpy as np
from nipype import Node, Workflow

from ..interfaces.base import Interface
from ..io.images import ImageSeries
from ..io.masks import read_mask
from .wiring import resolved_inputs

_GB = 2.0**30
# Python with Nipype, SciPy and numba, and room for compiling the kernels on first use.
_START_GB = 0.32
_PLOTTING_GB = 0.35
_BYTES_A_CLUSTER = 33


@dataclass(frozen=True)
class Size:
    """How large an analysis is. The default is 100 images of a whole brain at 2 mm."""

    n_images: int = 100
    n_voxels: int = 240_000
    grid_voxels: int = 1_100_000
    bytes_a_value: int = 4
    longest_run: int = 100

    @classmethod
    def of(cls, images: Any, mask_file: Any) -> "Size":
        if images is None:
            return cls()
        series = ImageSeries.open(images)
        if mask_file is None:
            first = next(series.volumes())
            mask = np.isfinite(first) & (first != 0)
        else:
            mask = read_mask(mask_file, series.grid)[0]
        longest = max(member.n_volumes for member in series.members)
        return cls(
            len(series), int(mask.sum()), mask.size, np.dtype(series.dtype).itemsize, longest
        )

    @property
    def data_bytes(self) -> int:
        return self.n_images * self.n_voxels * self.bytes_a_value


def set_resources(workflow: Workflow, size: Size) -> None:
    """Set `mem_gb` and `n_procs`, and the sbatch options that Nipype would not derive from them."""
    nodes = [workflow.get_node(name) for name in workflow.list_node_names()]
    ours = [node for node in nodes if isinstance(node.interface, Interface)]
    null_bytes = max(_null_bytes(resolved_inputs(node.interface), size) for node in ours)
    for node in ours:
        kind, inputs = type(node.interface).__name__, resolved_inputs(node.interface)
        set_memory(node, _START_GB + _working_bytes(kind, inputs, size, null_bytes) / _GB)


def set_memory(node: Node, mem_gb: float) -> None:
    node._mem_gb = round(mem_gb, 2)
    node.plugin_args = {
        "sbatch_args": f"--mem={math.ceil(node.mem_gb * 1024)}M --cpus-per-task={node.n_procs}"
    }


def _null_bytes(inputs: Any, size: Size) -> float:
    counts = [
        getattr(inputs, f"n_{name}", 0) for name in ("permutations", "rotations", "simulations")
    ]
    if not any(counts):
        return 0.0
    threshold_p = inputs.threshold_p or math.erfc((inputs.threshold_stat or 3.09) / math.sqrt(2))
    # Clusters are most numerous in rough noise, where they hold about three voxels.
    return max(counts) * size.n_voxels * min(threshold_p, 0.03) / 3 * _BYTES_A_CLUSTER


def _working_bytes(kind: str, inputs: Any, size: Size, null_bytes: float) -> float:
    data, grid, image = size.data_bytes, 8 * size.grid_voxels, 8 * size.n_voxels
    threads = getattr(inputs, "num_threads", 1)
    match kind:
        case "StackImages" | "GroupGLM":
            return 2 * data + 4 * grid + 12 * image
        case "FitRuns":
            return 8 * size.longest_run * size.n_voxels + 32 * size.longest_run**2 + 6 * grid
        case "FixedEffects":
            return 3 * size.n_images / size.longest_run * grid
        case "SmoothedVarianceT":
            return 2 * data + 8 * grid + 12 * image
        case "EstimateSmoothness":
            return 14 * grid + 20 * image
        case "PermutationCluster" | "PermutationShard":
            whole = inputs.tfce or inputs.variance_fwhm_mm != 0
            per_thread = (1.6e8 + 2 * grid + 12 * image) * whole + 8000 * size.n_images
            share = null_bytes / (getattr(inputs, "n_shards", None) or 1)
            return 2 * data + 4 * grid + 12 * image + threads * per_thread + 3 * share
        case "RotationCluster":
            return 3 * data + 32 * size.n_images**2 + 4 * grid + 3 * null_bytes
        case "MonteCarloCluster":
            return threads * 200 * image + 4 * grid + 3 * null_bytes
        case "MergeShards" | "CombineClusterPvals":
            return 4 * grid + 12 * image + 4 * null_bytes
        case "ClusterReport":
            return _PLOTTING_GB * _GB + 10 * grid + 2 * null_bytes
    return 4 * grid + 30 * image
