"""Atlases: labels on any grid or on a mesh, whose names are looked up by key."""

import re
from collections import Counter
from dataclasses import dataclass
from functools import lru_cache
from pathlib import Path

import nibabel as nib
import numpy as np

from ...errors import InputError, counted, listing
from ...stats.arrays import Floats, Ints
from ...stats.geometry import Domain, Surface
from ...stats.geometry.regions import UNLABELLED, Regions
from ..files import Files, as_list, existing_file, file_stamps
from ..tables.reading import read_table
from .file import companion_files, data_file
from .series import open_volume, scaled_volumes
from .surfaces.images import open_surface_file
from .surfaces.labels import ANNOT, open_annot, stated_names
from .surfaces.masks import values_on
from .surfaces.stored import SurfaceFile

_ENDING = re.compile(r"(\.(dlabel|label|func|shape))?\.\w+(\.gz)?$")
_BACKGROUND = re.compile("background|unknown|unlabell?ed|clear|none", re.IGNORECASE)
_MOST_ROUNDING = 0.01


@dataclass(frozen=True)
class _Labels:
    """One file. `places` has its values as places in `names`, of which the first is no region."""

    path: Path
    places: Ints
    names: list[str]
    warnings: tuple[str, ...]
    affine: Floats | None = None
    surface: SurfaceFile | None = None


def names_table(atlas: Path) -> Path:
    """Where the table of an atlas's names would be."""
    return atlas.with_name(_ENDING.sub("", atlas.name) + ".tsv")


def check_atlas(atlas_file: Files) -> None:
    """Refuse what is wrong with an atlas by itself."""
    _open_all(atlas_file)


def regions_on(atlas_file: Files | None, domain: Domain) -> tuple[Regions | None, tuple[str, ...]]:
    """The region of each point, with any warnings. None without an atlas."""
    if atlas_file is None:
        return None, ()
    files = _open_all(atlas_file)
    shown = listing(own.path for own in files)
    names = list(dict.fromkeys(name for own in files for name in own.names))
    place_of = {name: place for place, name in enumerate(names)}
    warnings = [text for own in files for text in own.warnings]
    places = np.zeros(len(domain), dtype=np.int32)
    covered: list[str] = []
    for own in files:
        found = (
            _on_surface(own, domain, covered) if own.surface else _in_volume(own, domain, covered)
        )
        places = np.where(
            found > 0, np.array([place_of[name] for name in own.names])[found], places
        )
    if not places.any():
        raise InputError(
            f"The atlas {shown} labels none of the analysed points. Is it in the images' space, "
            "and of their hemisphere?"
        )
    if isinstance(domain, Surface):
        meshes = [own.name for own in domain.whole.structures if own.mesh is not None]
        if lacking := [name for name in meshes if name not in covered]:
            warnings.append(f"The atlas {shown} has no labels for {listing(lacking)}.")
    atlas = " and ".join(own.path.name for own in files)
    return Regions(places.astype(np.int32), names, atlas), tuple(warnings)


def _in_volume(labels: _Labels, domain: Domain, covered: list[str]) -> Ints:
    """By the nearest voxel. A mesh need not lie in the volume's space, so it gets no labels."""
    assert labels.affine is not None
    is_voxel = np.ones(len(domain), dtype=bool)
    if isinstance(domain, Surface):
        is_voxel = ~domain.whole.is_vertex[domain.mask]
    if not is_voxel.any():
        raise InputError(
            f"The atlas {labels.path} is a volume, but the images are surfaces. Give a GIFTI, "
            "annot or dlabel file of their mesh."
        )
    if "voxels" in covered:
        raise InputError("Give one atlas for the voxels. Only a surface has a left and a right.")
    covered.append("voxels")
    places_mm = domain.coordinates_mm(np.arange(len(domain)))
    # A point halfway between two voxels takes the same side, however the atlas is stored.
    indices = nib.affines.apply_affine(np.linalg.inv(labels.affine), places_mm + 1e-3)
    voxels = np.rint(indices).astype(np.int64)
    inside = is_voxel & ((voxels >= 0) & (voxels < labels.places.shape)).all(axis=1)
    found = np.zeros(len(domain), dtype=np.int64)
    found[inside] = labels.places[tuple(voxels[inside].T)]
    return found


def _on_surface(labels: _Labels, domain: Domain, covered: list[str]) -> Ints:
    if not isinstance(domain, Surface):
        raise InputError(f"The atlas {labels.path} is of a surface, but the images are volumes.")
    assert labels.surface is not None
    values = values_on(domain.whole, labels.surface, labels.places, covered, "atlas")
    return values[domain.mask].astype(np.int64)


def _open_all(atlas_file: Files) -> list[_Labels]:
    paths = [existing_file(name) for name in as_list(atlas_file)]
    stamps = [file_stamps([path, names_table(path), *companion_files(path)]) for path in paths]
    return [_open(path, tuple(own)) for path, own in zip(paths, stamps, strict=True)]


@lru_cache(maxsize=2)
def _open(path: Path, _stamps: object) -> _Labels:
    surface = open_annot(path) if path.suffix == ANNOT else open_surface_file(data_file(path), ())
    affine = None
    warnings: tuple[str, ...] = ()
    if surface is None:
        series = open_volume(path, "atlas")
        (values,) = scaled_volumes(series.members[0], as_mask=True)
        affine, warnings = series.grid.affine, series.warnings  # type: ignore[union-attr]
    elif len(surface.labels) == 1:
        (values,) = surface.read(path)
    else:
        raise InputError(f"{path} holds {len(surface.labels)} maps, but an atlas must be one.")
    stored, inverse = _distinct(values)
    keys = np.rint(stored)
    if (np.abs(stored - keys) > _MOST_ROUNDING).any():
        raise InputError(
            f"The atlas {path} has values between its labels, such as "
            f"{stored[np.abs(stored - keys).argmax()]:.4g}, as an interpolated or a probability "
            "map does. Give the original labels: they may be on any grid."
        )
    known = _known_names(path, surface)
    _refuse_shifted(path, known, int(keys.max()))
    known[0] = ""
    if surface is not None:
        known.setdefault(-1, "")
    used = dict.fromkeys(int(key) for key in keys)
    warnings += _unnamed_warnings(path, [key for key in used if key not in known], len(used))
    of_keys = [known.get(int(key), f"label {key:.0f}") or UNLABELLED for key in keys]
    names = list(dict.fromkeys([UNLABELLED, *of_keys]))
    place_of = {name: place for place, name in enumerate(names)}
    places = np.array([place_of[name] for name in of_keys], dtype=np.int32)[inverse]
    return _Labels(path, places, names, warnings, affine, surface)


def _distinct(values: np.ndarray) -> tuple[Floats, Ints]:
    """The values that occur, with NaN as 0, and each element's place among them."""
    finite = np.where(np.isfinite(values), values, 0)
    found = np.unique(finite)
    return found.astype(np.float64), np.searchsorted(found, finite)


def _known_names(path: Path, surface: SurfaceFile | None) -> dict[int, str]:
    stated = {} if surface is None else stated_names(surface)
    if any(stated.values()):
        return stated
    beside = names_table(path)
    needs = f"The atlas {path} needs its names in {beside}, with the columns 'index' and 'name'."
    if not beside.exists():
        raise InputError(needs)
    try:
        table = read_table(beside)
    except InputError as error:
        raise InputError(f"{needs} {error}") from None
    names: dict[int, str] = {}
    # Taken as written, since None or NA may be a region's abbreviation.
    column = table.names.index(table.column("name"))
    side = table.names.index("hemisphere") if "hemisphere" in table.names else None
    counts = Counter(row[column] for row in table.rows)
    for key, row, line in zip(table.numbers("index"), table.rows, table.lines, strict=True):
        if not float(key).is_integer():
            raise InputError(f"{beside}, line {line}: the index must be a whole number.")
        name = row[column]
        if name in ("", "n/a"):
            continue
        if side is not None and counts[name] > 1 and row[side] not in ("", "n/a"):
            name = f"{name} {row[side]}"
        if names.setdefault(int(key), name) != name:
            raise InputError(f"{beside} gives the index {key:.0f} two names. Keep one.")
    return names


def _refuse_shifted(path: Path, known: dict[int, str], highest: int) -> None:
    """A table that numbers its rows from 0 would give every label its neighbour's name."""
    if known.get(0) and not _BACKGROUND.search(known[0]) and highest == max(known) + 1:
        raise InputError(
            f"The labels of the atlas {path} run to {highest}, but its names from 0 "
            f"({known[0]!r}) to {highest - 1}. If the names count from 0 and the labels from 1, "
            "add 1 to each index; else name the last label."
        )


def _unnamed_warnings(path: Path, unnamed: list[int], n_used: int) -> tuple[str, ...]:
    if not unnamed:
        return ()
    fault = (
        f"The atlas {path} has no name for {counted(len(unnamed), 'label')}: {listing(unnamed, 6)}."
    )
    if 2 * len(unnamed) >= n_used:
        raise InputError(f"{fault} Either it was interpolated, or the names are another atlas's.")
    called = f"They are called 'label {unnamed[0]}' and so on."
    return (f"{fault} {called} Check that the names are its own.",)
