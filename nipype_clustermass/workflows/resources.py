"""Each node's memory and cores, for Nipype's MultiProc and SLURM plugins."""

import math
from dataclasses import dataclass
from typing import Any

import numpy as np
from nipype import Node, Workflow

from ..errors import InputError
from ..interfaces.base import Interface, resolved_inputs
from ..io.files import as_list
from ..io.images.masks import read_mask
from ..io.images.series import ImageSeries, VolumeChoice
from ..io.images.surfaces.grid import SurfaceGrid
from ..stats.distributions import Statistic
from ..stats.resampling.monte_carlo import fields_at_once, simulated_statistic
from ..stats.thresholds import DEFAULT_THRESHOLD_P
from .wiring import nodes_of

#: For a step that reads no image, such as one that writes an index page.
INDEX_GB = 0.25

_GB = 2.0**30
# A vertex brings its edges, its triangles and its smoothing weights, and files are read whole.
_VOXELS_A_VERTEX, _BYTES_A_VERTEX_VALUE = 100, 12
_BYTES_A_CLUSTER = 60  # 33 in the file; joining and ranking make copies.


@dataclass(frozen=True)
class Size:
    """How large an analysis is. The default is 100 images of a whole brain at 2 mm."""

    n_images: int = 100
    n_voxels: int = 240_000
    grid_voxels: int = 1_100_000
    bytes_a_value: int = 4
    longest_run: int = 100
    dof: float | None = None
    design_columns: int = 3
    mixed_effects: bool = False
    contrast_rows: int = 4

    @classmethod
    def of(
        cls, images: Any, mask_file: Any, volume: VolumeChoice | None = None, meshes: Any = None
    ) -> "Size":
        if images is None:
            return cls()
        series = ImageSeries.open(images, volume, meshes and as_list(meshes))
        if isinstance(series.grid, SurfaceGrid):
            longest, count = max(own.n_volumes for own in series.members), series.grid.shape[0]
            return cls(len(series), count, _VOXELS_A_VERTEX * count, _BYTES_A_VERTEX_VALUE, longest)
        # A statistic image of several volumes may stand in for the mask.
        if mask_file is None or _has_several_volumes(mask_file):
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


def _has_several_volumes(name: Any) -> bool:
    try:
        return len(ImageSeries.open(name)) > 1
    except InputError:  # Reading it as a mask names the fault better.
        return False


def set_resources(workflow: Workflow, size: Size) -> None:
    """Set `mem_gb` and `n_procs`, and the sbatch options that Nipype would not derive from them."""
    ours = [node for node in nodes_of(workflow) if isinstance(node.interface, Interface)]
    null_bytes = max(_null_bytes(resolved_inputs(node.interface), size) for node in ours)
    for node in ours:
        kind, inputs = type(node.interface).__name__, resolved_inputs(node.interface)
        set_memory(node, _peak_gb(kind, inputs, size, null_bytes))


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
    threshold_p = inputs.threshold_p or DEFAULT_THRESHOLD_P
    if inputs.threshold_stat:  # As of z in both tails, since one of t passes more than one of z.
        threshold_p = math.erfc(inputs.threshold_stat / math.sqrt(2))
    # At 3 voxels FWHM a null cluster holds about four voxels. Rougher noise gives more clusters.
    return max(counts) * size.n_voxels * min(threshold_p, 0.03) / 4.5 * _BYTES_A_CLUSTER


def _peak_gb(kind: str, inputs: Any, size: Size, null_bytes: float) -> float:
    """Fitted to benchmarks/node_memory.py. Each constant is Python with the libraries that the
    step loads, and with room to compile its kernels.
    """
    data, null = size.data_bytes / _GB, null_bytes / _GB
    grid, image = 8 * size.grid_voxels / _GB, 8 * size.n_voxels / _GB
    threads = getattr(inputs, "num_threads", 1)
    resampling = 0.33 + 2 * data + grid + 14 * image + threads * 8000 * size.n_images / _GB
    fit = 2 * image * size.design_columns
    # Mixed effects hold the variances and, to resample, a design for each voxel.
    variances = data if size.mixed_effects else 0
    reml = 0.1 + 2.5 * variances if size.mixed_effects else 0
    designs = (size.design_columns + 3) * variances + threads * 0.25 if size.mixed_effects else 0
    match kind:
        case "FitGroup":
            return 0.2 + 1.1 * data + 2 * grid + 20 * image + fit + reml
        case "ContrastMaps":
            return 0.2 + data + 3 * grid + 10 * image + fit + reml
        case "PlanRuns" | "PlanModel":
            return 0.34
        case "FitRun" | "FitModelRun":
            run = size.longest_run * (image + 32 * size.longest_run / _GB)
            return 0.42 + run + 6 * grid + 4 * size.contrast_rows * image
        case "FitNode":
            n_runs = size.n_images / size.longest_run
            return 0.25 + 2 * grid + n_runs * (grid + 6 * size.contrast_rows * image)
        case "FixedEffects":
            return 0.19 + 3 * grid + 3 * size.n_images / size.longest_run * grid
        case "SmoothStudy":
            return resampling + 3 * grid
        case "EstimateSmoothness":
            return 0.29 + 13 * grid + 30 * image
        case "StudySmoothness":
            return 0.22 + data + 8 * grid + 20 * image + 2 * variances
        case "VoxelInference":
            return 0.24 + 2 * grid + 28 * image
        case "SignFlipCheck":
            return resampling
        case "PermuteStudy" | "PermutationShard":
            whole = inputs.tfce or inputs.variance_fwhm_mm != 0
            share = null / (getattr(inputs, "n_shards", None) or 1)
            return resampling + whole * threads * (0.16 + 2 * grid + 12 * image) + share + designs
        case "RobustStudy" | "RobustShard":
            # The whitened data and the scores are further copies, and there are up to three nulls.
            share = 2 * null / (getattr(inputs, "n_shards", None) or 1)
            return resampling + 2 * data + fit + threads * (0.08 + 2 * grid) + share + designs
        case "RotationCluster":
            return resampling + data + 32 * size.n_images**2 / _GB + null
        case "MonteCarloCluster":
            dof = size.dof or max(size.n_images - 1, 30)
            fields = fields_at_once(simulated_statistic(Statistic("z", dof)))
            own = _null_bytes(inputs, size) / _GB
            return 0.33 + 2 * grid + threads * 1.6 * fields * image + own
        case "MergeShards" | "CombineClusterPvals":
            return 0.31 + 2 * grid + 9 * image + null
        case "MergeRobustShards" | "GatherFamily" | "ConjoinTests":
            return 0.28 + 2 * grid + 9 * image + 4 * null
        case "ClusterReport":
            # It holds the maps and the null of every test.
            return 0.4 + 6 * grid + 3 * null
        case "ClusterMassRFT" | "MinimumMap":
            return 0.28 + 2 * grid + 6 * image
        case "ClusterValues":
            return 0.2 + data + 2 * grid
        case "PublishResults":
            return 0.16
    return INDEX_GB
