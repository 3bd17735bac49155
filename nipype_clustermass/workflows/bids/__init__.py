"""The workflow of a BIDS data set: a part for each subject, and one for the group."""

from .builder import init_bids_wf

__all__ = ["init_bids_wf"]
