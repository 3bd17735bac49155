"""Workflow builders."""

from .cluster_inference import init_cluster_inference_wf
from .second_level import init_second_level_wf

__all__ = ["init_cluster_inference_wf", "init_second_level_wf"]
