"""Cluster-mass inference for brain images, as a Nipype plugin.

The functions and interfaces are imported from here, and the workflow builders from `.workflows`.
"""

from importlib import import_module
from typing import Any

from ._version import __version__
from .errors import AnalysisWarning, InputError

# Loaded on first use, so that importing the package, or only its statistics, stays quick.
_INTERFACE_MODULES = {
    "ClusterMassRFT": "inference.cluster_mass_rft",
    "ClusterReport": "reporting.cluster_report",
    "CombineClusterPvals": "inference.combine_cluster_pvals",
    "EstimateSmoothness": "inference.estimate_smoothness",
    "FirstLevelGLM": "models.first_level_glm",
    "FixedEffects": "models.fixed_effects",
    "GroupGLM": "models.group_glm",
    "MonteCarloCluster": "inference.monte_carlo_cluster",
    "PermutationCluster": "inference.permutation_cluster",
    "RobustCluster": "inference.robust_cluster",
    "RotationCluster": "inference.rotation_cluster",
    "SmoothedVarianceT": "models.smoothed_variance_t",
    "VoxelInference": "inference.voxel_inference",
}

_MODULES = {
    "group_inference": "analysis.api",
    "subject_inference": "analysis.api",
    "map_inference": "analysis.api",
    "load_results": "analysis.loading",
    "Results": "analysis.results",
    "ClusterResult": "io.results.outputs",
    **{name: f"interfaces.{module}" for name, module in _INTERFACE_MODULES.items()},
}

__all__ = ["AnalysisWarning", "InputError", "__version__"]
__all__ += list(_MODULES)


def __getattr__(name: str) -> Any:
    if name not in _MODULES:
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    return getattr(import_module(f".{_MODULES[name]}", __name__), name)


def __dir__() -> list[str]:
    return sorted(__all__)
