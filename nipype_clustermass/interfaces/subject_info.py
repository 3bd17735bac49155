"""EventsToSubjectInfo: BIDS events for SpecifyModel, whose own reader rounds their timing."""

import logging
from pathlib import Path
from typing import Any

from nipype.interfaces.base import Bunch, InputMultiObject, TraitedSpec, traits

from ..design.runs.responses import Condition
from ..design.tables.text import NUMBER
from ..errors import InputError, listing
from ..io.tables.events import read_bids_events
from .base import InputFile, Inputs, InputSpec, Interface


class EventsToSubjectInfoInputs(InputSpec):
    events_files = InputMultiObject(InputFile(), mandatory=True, desc="BIDS events of each run")
    takes_amplitudes = traits.Bool(
        True, usedefault=True, desc="whether the design uses amplitudes: FSL's does, SPM's does not"
    )


class EventsToSubjectInfoOutputs(TraitedSpec):
    subject_info = traits.List(desc="SpecifyModel's input of that name, in seconds")


def to_subject_info(inputs: Inputs, folder: Path) -> dict[str, Any]:
    runs = []
    for name in inputs.events_files:
        conditions, warnings = read_bids_events(name).until(float("inf"))
        if not conditions:
            warnings += (f"{name} has no events, so its run adds nothing to a contrast.",)
        for warning in warnings:
            logging.getLogger("nipype.interface").warning(warning)
        for condition in conditions:
            _require_kept(name, condition, inputs.takes_amplitudes)
        runs.append(
            Bunch(
                conditions=[_as_written(own.name) for own in conditions],
                onsets=[own.onsets.tolist() for own in conditions],
                durations=[own.durations.tolist() for own in conditions],
                amplitudes=[own.amplitudes.tolist() for own in conditions],
            )
        )
    if not any(run.conditions for run in runs):
        raise InputError(
            f"No run has any events: {listing(inputs.events_files, 4)}. Give the task's events."
        )
    return {"subject_info": runs}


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
    """Nipype's contrasts list names and weights apart, so a number needs no prefix."""
    bare = condition.removeprefix("trial_type_")
    return bare if NUMBER.fullmatch(bare) else condition


class EventsToSubjectInfo(Interface):
    """Read BIDS events as FirstLevelGLM does, for the designs of FSL and SPM."""

    input_spec = EventsToSubjectInfoInputs
    output_spec = EventsToSubjectInfoOutputs
    _compute = staticmethod(to_subject_info)
