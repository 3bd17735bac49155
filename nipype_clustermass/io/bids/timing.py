"""A run's repetition time and the time of its first volume, from its sidecars."""

from dataclasses import dataclass
from pathlib import Path
from typing import Any

from ...errors import InputError, listing
from ..images.surfaces.cifti import open_cifti
from ..text import read_json
from .run_files import SURFACE_BOLD
from .tree import most_specific

_KEYS = ("RepetitionTime", "StartTime", "SliceTimingCorrected", "SliceTiming")


@dataclass(frozen=True)
class Timing:
    """A run's timing. `is_stated` is False if no sidecar gives the start, which is then 0."""

    repetition_time_s: float
    start_time_s: float
    is_stated: bool = True
    note: str | None = None


def read_timing(image: Path, sidecars: list[list[Path]]) -> Timing:
    """The timing of an image. Of the groups of `sidecars`, an earlier overrides a later.

    The last group is the raw data's. Where none has the repetition time, a CIFTI series gives it.
    """
    metadata: dict[str, Any] = {}
    for group in sidecars:
        contents = {path: read_json(path) for path in group}
        for key in _KEYS:
            stating = most_specific([path for path in group if key in contents[path]])
            if key in metadata or not stating:
                continue
            metadata[key] = contents[stating[0]][key]
            if any(contents[path][key] != metadata[key] for path in stating[1:]):
                raise InputError(
                    f"{listing(stating)} apply to the same run, {image.name}, and differ in {key}. "
                    "Give the run a sidecar of its own."
                )

    if "RepetitionTime" not in metadata and image.name.endswith(".dtseries.nii"):
        metadata["RepetitionTime"] = open_cifti(image).time_step_s
    repetition_time = _seconds(metadata, "RepetitionTime", image)
    if "StartTime" in metadata:
        return Timing(repetition_time, _seconds(metadata, "StartTime", image))
    if metadata.get("SliceTimingCorrected") is True:
        note = (
            "The sidecars say SliceTimingCorrected but give no StartTime, so the reference was "
            "taken as the middle of each volume, which is fMRIPrep's default."
        )
        return Timing(repetition_time, repetition_time / 2, note=note)
    is_bare_surface = image.name.endswith(SURFACE_BOLD) and not any(sidecars[:-1])
    if ("SliceTiming" in metadata or is_bare_surface) and "SliceTimingCorrected" not in metadata:
        note = (
            "The sidecars do not say whether slice timing was corrected, so each volume was timed "
            "at its start. If fMRIPrep corrected it, set start_time_s to half the repetition time."
        )
        return Timing(repetition_time, 0.0, is_stated=False, note=note)
    return Timing(repetition_time, 0.0, is_stated="SliceTimingCorrected" in metadata)


def _seconds(metadata: dict[str, Any], key: str, image: Path) -> float:
    value = metadata.get(key)
    if isinstance(value, bool) or not isinstance(value, int | float):
        raise InputError(
            f"The sidecar of {image} needs {key} as a number of seconds; got {value!r}."
        )
    return float(value)
