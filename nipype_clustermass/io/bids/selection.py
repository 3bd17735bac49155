"""Narrowing a derivative's images to one task in one space, and one version of each run."""

from collections.abc import Sequence
from pathlib import Path

from ...errors import InputError
from .entities import SPATIAL, VERSIONS, acquisition_of, entities_of, entity_key
from .filters import NO_SPACE, Filters, how_to_choose
from .run_files import SURFACE_BOLD

#: All the images of an analysis agree in these.
SHARED = ("task", *SPATIAL, "desc")


def labels_of(files: Sequence[Path], entity: str) -> set[str | None]:
    """The labels that the files have for an entity, with None for those that lack it."""
    return {entities_of(path).get(entity) for path in files}


def differences(files: Sequence[Path]) -> dict[str, set[str | None]]:
    """The labels of each entity in which the files differ."""
    entities = dict.fromkeys(entity for path in files for entity in entities_of(path))
    labels = {entity: labels_of(files, entity) for entity in entities}
    return {entity: found for entity, found in labels.items() if len(found) > 1}


def how_to_tell_apart(files: Sequence[Path]) -> str:
    """Name the option and the choices for each entity in which the files differ."""
    return " ".join(how_to_choose(entity, labels) for entity, labels in differences(files).items())


def apply_filters(files: list[Path], filters: Filters) -> list[Path]:
    """The files that pass. If none does, the refusal names the entity and its choices."""
    for entity, allowed in filters.allowed.items():
        passing = filters.only(entity).passing(files)
        if not passing:
            wanted = " or ".join("null" if label is None else repr(label) for label in allowed)
            raise InputError(
                f"The data set has no {entity_key(entity)} {wanted} among the images that pass the "
                f"other filters. {how_to_choose(entity, labels_of(files, entity))}"
            )
        files = passing
    return files


def shared_labels(files: Sequence[Path], absent_counts: bool = True) -> dict[str, str | None]:
    """The one label of each entity in SHARED. Several are refused."""
    shared = {}
    for entity in SHARED:
        labels = labels_of(files, entity)
        if not absent_counts:
            labels.discard(None)
        if len(labels) > 1:
            absent = ""
            if None in labels:
                example = next(path for path in files if entity not in entities_of(path))
                absent = f", for {example.name} names none"
            raise InputError(
                f"The data set has more than one {entity}{absent}. {how_to_choose(entity, labels)}"
            )
        shared[entity] = next(iter(labels), None)
    return shared


def select_runs(images: list[Path], filters: Filters) -> tuple[list[Path], dict[str, str | None]]:
    """The BOLD images to analyse, and the labels that they share."""
    is_surface = images[0].name.endswith(SURFACE_BOLD)
    if "desc" not in filters.allowed and is_surface:  # fMRIPrep gives surfaces no desc.
        images = Filters({"desc": [None, "preproc"]}).passing(images) or images
    elif "desc" not in filters.allowed:
        images = apply_filters(images, Filters({"desc": ["preproc"]}))
    # Single echoes are in another space than their combination, so the space comes last.
    images = apply_filters(images, filters.without(*SPATIAL))
    if "echo" not in filters.allowed:
        images = _prefer_combined_echoes(images)
    images = apply_filters(images, filters.only(*SPATIAL))
    if is_surface and len(labels_of(images, "space")) == 1:  # CIFTI holds the GIFTI's cortex too.
        images = [path for path in images if "hemi" not in entities_of(path)] or images
    shared = shared_labels(images)
    return images, shared | {"space": shared["space"] or NO_SPACE}


def notes_on_versions(images: Sequence[Path]) -> list[str]:
    """Say where separate runs, each in its only version, were not all made in the same way."""
    return [
        f"The runs differ in {entity_key(entity)}, and all were used. If they should not be "
        f"compared, leave some out. {how_to_choose(entity, labels)}"
        for entity, labels in differences(images).items()
        if entity in VERSIONS and entity not in ("part", "hemi")  # No part means the magnitude.
    ]


def _prefer_combined_echoes(images: list[Path]) -> list[Path]:
    """Drop the single echoes that fMRIPrep writes, for denoising, beside their combination."""

    def run(path: Path) -> frozenset[tuple[str, str]]:
        return frozenset(acquisition_of(path).items())

    combined = {run(path) for path in images if "echo" not in entities_of(path)}
    return [path for path in images if "echo" not in entities_of(path) or run(path) not in combined]
