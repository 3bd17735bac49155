"""Surface files as images: each with its other hemisphere, on its meshes."""

import re
from collections import Counter
from collections.abc import Iterator, Sequence
from functools import partial

import numpy as np

from ....errors import InputError, listing
from ....stats.geometry.grayordinates import Grayordinates, Structure
from ..file import OpenedImage
from .grid import SurfaceGrid
from .meshes import MeshFile, mesh_for
from .stored import UNNAMED, SurfaceFile, pairing_keys

#: One file, or a left and a right.
Halves = tuple[SurfaceFile, ...]


def surface_images(opened: Sequence[Halves], meshes: Sequence[MeshFile]) -> list[OpenedImage]:
    """The images that the files of some sources make up, in the order of their left halves."""
    images: list[OpenedImage] = []
    grids: dict[object, tuple[SurfaceGrid, tuple[str, ...]]] = {}
    for halves in pair_hemispheres(opened):
        first = halves[0]
        key = tuple(_layout_key(file) for file in halves)
        if key not in grids:
            grids[key] = _grid_of(halves, meshes)
        grid, warnings = grids[key]
        if len({len(file.labels) for file in halves}) > 1:
            raise InputError(
                f"{first.path} holds {len(first.labels)} maps, but its other hemisphere "
                f"{halves[1].path} holds {len(halves[1].labels)}."
            )
        _require_one_order(halves)
        is_labelled = all(first.labels) and len(set(first.labels)) == len(first.labels) > 1
        image = OpenedImage(
            path=first.path,
            n_volumes=len(first.labels),
            intent=first.note.intent,
            description=first.note.description,
            labels=first.labels if is_labelled else (),
            time_step_s=first.time_step_s,
            grid=grid,
            fits_float32=all(np.can_cast(file.dtype, np.float32) for file in halves),
            read=partial(_joined_maps, halves),
            warnings=warnings,
        )
        images.append(image)
    return images


def pair_hemispheres(opened: Sequence[Halves]) -> list[Halves]:
    """Return the files of each image, given those of each source, which may lack a hemisphere."""
    formats = {files[0].layout.storage["format"] == "cifti": files[0] for files in opened}
    if len(formats) > 1:
        raise InputError(
            f"{formats[True].path} is CIFTI, but {formats[False].path} holds one mesh's values. "
            "Give all the images in one of these forms."
        )
    if True in formats:
        return list(opened)
    images = {id(files[0]): files for files in opened}
    single = [files[0] for files in opened if sum(len(file.layout.parts) for file in files) == 1]
    for left, right in _pairs_by_path(single):
        images[id(left)] = left, right
        del images[id(right)]
    return list(images.values())


def _pairs_by_path(files: Sequence[SurfaceFile]) -> list[tuple[SurfaceFile, SurfaceFile]]:
    """Pair left files with the right ones of the same path but for the side, and never by order."""
    by_side: dict[str | None, list[SurfaceFile]] = {"left": [], "right": [], None: []}
    for file in files:
        by_side[file.layout.parts[0].side].append(file)
    left, right, unknown = by_side.values()
    if not (left and right):
        return []
    if unknown:
        raise InputError(
            f"The images are of both hemispheres, and neither the name nor the metadata of "
            f"{unknown[0].path} say which it is of. Put hemi-L or hemi-R in its name."
        )
    unpaired = []
    left_keys = _pairing_keys_by_form(left, "left")
    right_keys = _pairing_keys_by_form(right, "right")
    for lefts, rights in zip(left_keys, right_keys, strict=True):
        counts = Counter(lefts) + Counter(rights)
        partners = dict(zip(rights, right, strict=True))
        shared = {key for key in lefts if key in partners and counts[key] == 2}
        keyed = zip(left + right, lefts + rights, strict=True)
        unpaired.append([file.path for file, key in keyed if key not in shared])
        if not unpaired[-1]:
            return [(file, partners[key]) for file, key in zip(left, lefts, strict=True)]
    fewest = min(unpaired, key=len)
    remedy = "a left and a right file of each image, whose paths differ only in that"
    if not fewest[0].is_absolute():
        remedy = "each image in memory as a (left, right) tuple"
    raise InputError(f"The other hemisphere is missing for {listing(fewest, 4)}. Give {remedy}.")


def _pairing_keys_by_form(files: list[SurfaceFile], side: str) -> list[tuple[str, ...]]:
    return list(zip(*(pairing_keys(file.path, side) for file in files), strict=True))


def _joined_maps(halves: Halves) -> Iterator[np.ndarray]:
    """Yield each map's (N,) values, in the grid's order."""
    rows = halves[0].layout.rows
    for parts in zip(*(file.read() for file in halves), strict=True):
        values = np.concatenate(parts)
        yield values if rows is None else values[rows]


def _layout_key(file: SurfaceFile) -> object:
    layout = file.layout
    if layout.rows is not None:
        return layout
    parts = tuple((part.structure, part.side, part.n_vertices) for part in layout.parts)
    return parts, repr(layout.storage)


def _require_one_order(halves: Halves) -> None:
    first, last = halves[0], halves[-1]
    subjects = [re.findall(r"sub-[^\W_]+", " ".join(file.labels)) for file in (first, last)]
    if all(subjects) and sorted(subjects[0]) != sorted(subjects[1]):
        differing = sorted(set(subjects[0]) ^ set(subjects[1]))
        raise InputError(
            f"{first.path} and {last.path} hold different subjects, by their maps' names: "
            f"{listing(differing, 4)}. Give both hemispheres of each."
        )
    is_reordered = first.labels != last.labels and sorted(first.labels) == sorted(last.labels)
    if is_reordered or (all(subjects) and subjects[0] != subjects[1]):
        raise InputError(
            f"{first.path} and {last.path} hold their maps in different orders, by their names. "
            "Put them in one order."
        )


def _grid_of(halves: Halves, meshes: Sequence[MeshFile]) -> tuple[SurfaceGrid, tuple[str, ...]]:
    structures: list[Structure] = []
    used: list[MeshFile] = []
    for file in halves:
        for part in file.layout.parts:
            if part.n_vertices is None:
                structures.append(Structure(part.structure or UNNAMED, part.places))
                continue
            found = mesh_for(meshes, file.path, part.side, part.structure, part.n_vertices)
            if any(found is other for other in used):
                raise InputError(
                    f"{listing(dict.fromkeys(half.path for half in halves))}: the data lie on more "
                    f"than one mesh, and only {found.path} fits. Give surface_files the left mesh "
                    "and then the right."
                )
            used.append(found)
            name = _structure_name(part.structure, found, part.side)
            structures.append(Structure(name, part.places, found.mesh))
    layout = halves[0].layout
    storages = [file.layout.storage for file in halves]
    formats = {(storage["format"], storage.get("ending")) for storage in storages}
    if len(formats) > 1:
        raise InputError(f"{halves[0].path} and {halves[1].path} differ in format. Convert one.")
    space = used[0].space if used else None
    storage = {**layout.storage, "peak_space": space}
    if "shapes" in storage:
        storage["shapes"] = [shape for half in storages for shape in half["shapes"]]
    affine = np.eye(4) if layout.affine is None else layout.affine
    whole = Grayordinates(tuple(structures), affine, storage, layout.rows)
    warnings: tuple[str, ...] = ()
    if distorted := dict.fromkeys(file.path for file in used if not file.is_anatomical):
        warnings += (
            f"{listing(distorted)}: a sphere, or an inflated or flat mesh, distorts areas. "
            "Resampling tests hold their level, but extents in mm², smoothing and the peaks' "
            "coordinates are not the brain's. Give the midthickness mesh.",
        )
    if len(used) < len(meshes) and layout.rows is None:
        warnings += (
            f"There are two meshes, but every image was taken as of the {used[0].side} hemisphere, "
            f"as {halves[0].path} was. If that is so, give only that mesh.",
        )
    return SurfaceGrid(whole), warnings


def _structure_name(stated: str | None, mesh: MeshFile, side: str | None) -> str:
    """The structure's CIFTI name, with the side in it if the data or the mesh give one."""
    side = side or mesh.side
    for name in (stated, mesh.structure):
        if name and (side is None or name.endswith(side.upper())):
            return name
    return f"CORTEX_{side.upper()}" if side else UNNAMED
