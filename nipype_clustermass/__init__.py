"""Cluster-mass inference for brain images, as a Nipype plugin.

The interfaces are imported from here, and the workflow builders from `.workflows`.
"""

from importlib import import_module
from typing import Any

from ._version import __version__
from .errors import InputError

# Loaded on first use, so that importing the package, or only its statistics, stays quick.
_INTERFACE_MODULES = {
    "ClusterMassRFT": "cluster_mass_rft",
    "ClusterReport": "cluster_report",
    "CombineClusterPvals": "combine_cluster_pvals",
    "EstimateSmoothness": "estimate_smoothness",
    "FirstLevelGLM": "first_level_glm",
    "FixedEffects": "fixed_effects",
    "GroupGLM": "group_glm",
    "MonteCarloCluster": "monte_carlo_cluster",
    "PermutationCluster": "permutation_cluster",
    "RotationCluster": "rotation_cluster",
    "SmoothedVarianceT": "smoothed_variance_t",
    "VoxelInference": "voxel_inference",
}

__all__ = ["InputError", "__version__"]
__all__ += list(_INTERFACE_MODULES)


def __getattr__(name: str) -> Any:
    if name not in _INTERFACE_MODULES:
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    return getattr(import_module(f".interfaces.{_INTERFACE_MODULES[name]}", __name__), name)


def __dir__() -> list[str]:
    return sorted(__all__)
