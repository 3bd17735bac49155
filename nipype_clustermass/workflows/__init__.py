"""Workflow builders."""

from .bids import init_bids_wf
from .cluster_inference import init_cluster_inference_wf
from .first_level import init_first_level_wf
from .second_level import init_second_level_wf

__all__ = [
    "init_bids_wf",
    "init_cluster_inference_wf",
    "init_first_level_wf",
    "init_second_level_wf",
]
