"""What belongs to a preprocessed run: its events, confounds, mask and timing."""

from pathlib import Path
from typing import Any

from ..errors import InputError, listing
from .files import existing_file
from .sidecars import Entities, applicable_files, entities_of, inherited_metadata

_NOT_OF_A_RUN = ("space", "res", "desc", "den", "cohort", "echo", "part")


def source_entities(path: Path) -> Entities:
    """The entities that name the acquired run."""
    return {key: value for key, value in entities_of(path).items() if key not in _NOT_OF_A_RUN}


def run_inputs(
    images: list[Path], bids_dir: Path, derivatives_dir: Path, needs_confounds: bool
) -> dict[str, Any]:
    """The first-level workflow's inputs for one subject's images."""
    sources = [source_entities(image) for image in images]
    if copies := [i for i, own in zip(images, sources, strict=True) if sources.count(own) > 1]:
        raise InputError(f"{listing(copies, 4)} are of the same run. Choose one with a filter.")
    runs = [_one_run(existing_file(image), bids_dir, derivatives_dir) for image in images]
    inputs = {name: [run[name] for run in runs] for name in runs[0]}
    notes = list(dict.fromkeys(note for own in inputs.pop("notes") for note in own))
    for name, what, needed in (
        ("confounds_files", "confounds table", needs_confounds),
        ("mask_files", "brain mask", any(inputs["mask_files"])),
    ):
        if lacking := [i for i, file in zip(images, inputs[name], strict=True) if file is None]:
            if needed:
                raise InputError(f"There is no {what} beside {listing(lacking, 3)}. Restore it.")
            del inputs[name]
            notes.append(f"No {what} was used, since {lacking[0].name} has none.")
    return inputs | {"notes": notes}


def _one_run(image: Path, bids_dir: Path, derivatives_dir: Path) -> dict[str, Any]:
    entities = entities_of(image)

    def beside(desc: str, *endings: str, space: str | None = None) -> str | None:
        for path in reversed(
            applicable_files(derivatives_dir, entities | {"desc": desc}, *endings)
        ):
            own = entities_of(path)
            if own.get("desc") == desc and own.get("space") == space:
                return str(existing_file(path))
        return None

    if not (events := applicable_files(bids_dir, entities, "events.tsv")):
        raise InputError(f"{bids_dir} has no *_events.tsv for {image.name}. Add one.")
    metadata = inherited_metadata(bids_dir, entities) | inherited_metadata(
        derivatives_dir, entities
    )
    repetition_time = _seconds(metadata, "RepetitionTime", image)
    start_time, notes = 0.0, []
    if "StartTime" in metadata:
        start_time = _seconds(metadata, "StartTime", image)
    elif metadata.get("SliceTimingCorrected") is True:
        start_time = repetition_time / 2
        notes.append(
            "The sidecars say SliceTimingCorrected but give no StartTime, so the reference was "
            "taken as the middle of each volume, which is fMRIPrep's default."
        )
    elif "SliceTiming" in metadata and "SliceTimingCorrected" not in metadata:
        notes.append(
            "The sidecars do not say whether slice timing was corrected, so each volume was timed "
            "at its start. If fMRIPrep corrected it, set start_time_s to half the repetition time."
        )
    return {
        "bold_files": str(image),
        "events_files": str(existing_file(events[-1])),
        "confounds_files": beside("confounds", "timeseries.tsv", "regressors.tsv"),
        "mask_files": beside("brain", "mask.nii.gz", "mask.nii", space=entities.get("space")),
        "repetition_time_s": repetition_time,
        "start_time_s": start_time,
        "notes": notes,
    }


def _seconds(metadata: dict[str, Any], key: str, image: Path) -> float:
    value = metadata.get(key)
    if isinstance(value, bool) or not isinstance(value, int | float):
        raise InputError(
            f"The sidecar of {image} needs {key} as a number of seconds; got {value!r}."
        )
    return float(value)
