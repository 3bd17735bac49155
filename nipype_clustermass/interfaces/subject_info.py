"""EventsToSubjectInfo: BIDS events for SpecifyModel, whose own reader rounds their timing."""

import logging
from pathlib import Path
from typing import Any

from nipype.interfaces.base import Bunch, InputMultiObject, TraitedSpec, traits

from ..design.runs.responses import Condition
from ..design.tables.text import NUMBER
from ..errors import InputError, listing
from ..io.tables.events import read_bids_events
from .base import InputSpec, Interface
from .specs import InputFile


class EventsToSubjectInfoInputs(InputSpec):
    events_files = InputMultiObject(InputFile(), mandatory=True, desc="BIDS events of each run")
    takes_amplitudes = traits.Bool(
        True, usedefault=True, desc="whether the design uses amplitudes: FSL's does, SPM's does not"
    )


class EventsToSubjectInfoOutputs(TraitedSpec):
    subject_info = traits.List(desc="SpecifyModel's input of that name, in seconds")


def _subject_info(name: str, takes_amplitudes: bool) -> Bunch:
    """Read one run's events as SpecifyModel takes them."""
    conditions, warnings = read_bids_events(name).until(float("inf"))
    if not conditions:
        warnings += (f"{name} has no events, so its run adds nothing to a contrast.",)
    for warning in warnings:
        logging.getLogger("nipype.interface").warning(warning)
    for condition in conditions:
        _require_kept(name, condition, takes_amplitudes)
    return Bunch(
        conditions=[_as_written(condition.name) for condition in conditions],
        onsets=[condition.onsets.tolist() for condition in conditions],
        durations=[condition.durations.tolist() for condition in conditions],
        amplitudes=[condition.amplitudes.tolist() for condition in conditions],
    )


def _require_kept(name: str, condition: Condition, takes_amplitudes: bool) -> None:
    """Refuse what the later steps would change without a word."""
    if (condition.onsets < 0).any():
        raise InputError(
            f"In {name}, {condition.name!r} has a negative onset, which SpecifyModel would move to "
            "0. Shorten or remove that event, or use init_first_level_wf, which keeps it."
        )
    if not takes_amplitudes and (condition.amplitudes != 1).any():
        raise InputError(
            f"{name} gives amplitudes in its column 'modulation', and this design would ignore "
            "them. Remove the column, or use init_first_level_wf, which keeps them."
        )


def _as_written(condition: str) -> str:
    """Drop the prefix of a numbered condition: Nipype's contrasts list names and weights apart."""
    bare = condition.removeprefix("trial_type_")
    return bare if NUMBER.fullmatch(bare) else condition


class EventsToSubjectInfo(Interface):
    """Read BIDS events as FirstLevelGLM does, for the designs of FSL and SPM."""

    input_spec = EventsToSubjectInfoInputs
    output_spec = EventsToSubjectInfoOutputs

    def compute(self, folder: Path) -> dict[str, Any]:
        files = self.inputs.events_files
        runs = [_subject_info(name, self.inputs.takes_amplitudes) for name in files]
        if not any(run.conditions for run in runs):
            raise InputError(f"No run has any events: {listing(files, 4)}. Give the task's events.")
        return {"subject_info": runs}
