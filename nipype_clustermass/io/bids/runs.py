"""One subject's preprocessed runs, as the inputs of the first level."""

from collections.abc import Sequence
from pathlib import Path
from typing import Any

from ...errors import InputError, listing
from ..files import existing_file
from .entities import VERSIONS, Entities, acquisition_of, entities_of, entity_name, without
from .filters import Filters, how_to_choose
from .run_files import SURFACE_BOLD, RunFinder
from .selection import how_to_tell_apart, labels_of
from .timing import Timing, read_timing


def run_inputs(
    files: list[Path],
    finder: RunFinder,
    filters: Filters,
    needs_confounds: bool,
    hemispheres: Sequence[str | None],
) -> dict[str, Any]:
    """The first-level workflow's inputs for one subject's images.

    Parameters
    ----------
    filters : Filters
        Those that chose the runs. Any other run that passes them is named in the `notes`.
    needs_confounds : bool
        Whether a run without confounds is refused. Otherwise no run's are then used.
    hemispheres : sequence
        The labels of `hemi` that each run must have a file of.
    """
    images = _first_hemispheres(files, hemispheres)
    sources = [finder.source(image) for image in images]
    for source in sources:
        versions = [image for image, other in zip(images, sources, strict=True) if other == source]
        if len(versions) > 1:
            remedy = how_to_tell_apart(versions) or "Keep one of them."
            raise InputError(
                f"{listing(versions, 4)} are of the same run, which must count once. {remedy}"
            )
    # A phase, real or imaginary image is taken only if that part alone was asked for.
    parts = labels_of(images, "part")
    if len(parts) > 1 or "part" not in filters.allowed:
        for image in images:
            if entities_of(image).get("part", "mag") != "mag":
                raise InputError(f"{image} is no magnitude image. {how_to_choose('part', parts)}")

    inputs: dict[str, Any] = {"bold_files": [str(existing_file(file)) for file in files]}
    inputs["events_files"] = [_events_file(image, finder) for image in images]
    timings = [read_timing(image, finder.sidecars(image)) for image in images]
    inputs["repetition_time_s"] = [timing.repetition_time_s for timing in timings]
    inputs["start_time_s"] = [timing.start_time_s for timing in timings]
    notes = _timing_notes(images, timings)

    confounds = [finder.confounds(image) for image in images]
    masks = [finder.mask(image) for image in images]
    wanted = [("confounds_files", "confounds table", confounds, needs_confounds)]
    if not images[0].name.endswith(SURFACE_BOLD):
        wanted.append(("mask_files", "brain mask", masks, any(masks)))
    for name, what, found, needed in wanted:
        lacking = [image for image, file in zip(images, found, strict=True) if file is None]
        if not lacking:
            inputs[name] = [str(existing_file(file)) for file in found if file]
        elif needed:
            raise InputError(f"There is no {what} beside {listing(lacking, 3)}. Restore it.")
        else:
            notes.append(f"No {what} was used, since {lacking[0].name} has none.")

    if left_out := _runs_left_out(sources, finder, filters):
        notes.append(
            "These runs have no preprocessed image of the chosen kind, and were left out: "
            f"{listing(left_out, 100)}."
        )
    return inputs | {"notes": notes}


def _first_hemispheres(files: list[Path], hemispheres: Sequence[str | None]) -> list[Path]:
    """One file for each run, its first hemisphere's. A run that lacks a hemisphere is refused."""
    for file in files:
        entities = without(entities_of(file), ["hemi"])
        halves = [other for other in files if without(entities_of(other), ["hemi"]) == entities]
        for lacking in set(hemispheres) - labels_of(halves, "hemi"):
            raise InputError(f"{file} has no hemi-{lacking} file beside it. Restore that.")
    return [file for file in files if entities_of(file).get("hemi") == hemispheres[0]]


def _events_file(image: Path, finder: RunFinder) -> str:
    events = finder.events(image)
    if events is None:
        raise InputError(f"{finder.raw.root} has no *_events.tsv for {image.name}. Add one.")
    return str(existing_file(events))


def _timing_notes(images: list[Path], timings: list[Timing]) -> list[str]:
    notes = list(dict.fromkeys(timing.note for timing in timings if timing.note))
    unstated = [
        image.name for image, timing in zip(images, timings, strict=True) if not timing.is_stated
    ]
    if unstated and any(timing.start_time_s for timing in timings):
        notes.append(
            f"Other runs were slice-time corrected, but no sidecar says so of {listing(unstated)}, "
            "whose volumes were timed at their start. If they were corrected, restore the sidecars."
        )
    return notes


def _runs_left_out(analysed: list[Entities], finder: RunFinder, filters: Filters) -> list[str]:
    runs = finder.runs
    missing: dict[object, str] = {}
    for path in filters.without(*VERSIONS).passing(finder.raw_files + finder.derived_files):
        if path in runs:
            is_analysed = finder.source(path) in analysed
        else:  # Events and sidecars may be inherited by runs with more entities.
            is_analysed = any(acquisition_of(path).items() <= run.items() for run in analysed)
        if not is_analysed:
            missing.setdefault(frozenset(acquisition_of(path).items()), _run_name(path))
    return sorted(missing.values())


def _run_name(path: Path) -> str:
    pairs = path.name.split("_")[:-1]
    return "_".join(pair for pair in pairs if entity_name(pair.split("-")[0]) not in VERSIONS)
