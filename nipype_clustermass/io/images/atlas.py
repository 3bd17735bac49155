"""Atlases: labels on any grid or on a mesh, whose names are looked up by key."""

import re
from collections import Counter
from collections.abc import Mapping
from dataclasses import dataclass, replace
from functools import lru_cache
from pathlib import Path

import nibabel as nib
import numpy as np

from ...errors import InputError, counted, listing
from ...stats.arrays import Floats, Ints
from ...stats.geometry import Domain, Graph, Surface
from ...stats.geometry.regions import UNLABELLED, Regions
from ..files import as_list, existing_file, file_stamps
from ..memory import InMemory, Source, Sources
from ..tables.reading import read_table
from .file import companion_files
from .grid import Grid
from .series import open_volume, scaled_volumes
from .sources import open_source
from .surfaces.freesurfer import ANNOT, open_annot
from .surfaces.masks import values_on
from .surfaces.stored import SurfaceFile

_ENDING = re.compile(r"(\.(dlabel|label|func|shape))?\.\w+(\.gz)?$")
_BACKGROUND = re.compile("background|unknown|unlabell?ed|clear|none", re.IGNORECASE)
_WHOLE = re.compile(r"-?\d+(\.0*)?")
_NO_REGION = ("", "???", "unknown")
_MOST_ROUNDING = 0.01
_GIVE_NAMES = "Give (image, names), with a dict by label value or a list that starts at label 0."


@dataclass(frozen=True)
class _Labels:
    """One image of an atlas. `places` has its values as indices of `names`; 0 is no region."""

    path: Path
    places: Ints
    names: list[str]
    warnings: tuple[str, ...]
    affine: Floats | None = None
    surface: SurfaceFile | None = None


def names_table(atlas: Path) -> Path:
    """Where the table of an atlas's names would be."""
    return atlas.with_name(_ENDING.sub("", atlas.name) + ".tsv")


def check_atlas(atlas_file: Sources) -> None:
    """Refuse what is wrong with an atlas by itself."""
    _open_all(atlas_file)


def regions_on(
    atlas_file: Sources | None, domain: Domain
) -> tuple[Regions | None, tuple[str, ...]]:
    """The region of each point, with any warnings. None without an atlas."""
    if atlas_file is None:
        return None, ()
    if isinstance(domain, Graph):
        raise InputError("The points of an array have no place in an atlas. Leave the atlas out.")
    files = _open_all(atlas_file)
    paths = dict.fromkeys(labels.path for labels in files)
    shown = listing(paths)
    names = list(dict.fromkeys(name for labels in files for name in labels.names))
    place_of = {name: place for place, name in enumerate(names)}
    warnings = [text for labels in files for text in labels.warnings]
    places = np.zeros(len(domain), dtype=np.int32)
    covered: list[str] = []
    for labels in files:
        look_up = _on_surface if labels.surface else _in_volume
        found = look_up(labels, domain, covered)
        renumbered = np.array([place_of[name] for name in labels.names])
        places = np.where(found > 0, renumbered[found], places)
    if not places.any():
        raise InputError(
            f"The atlas {shown} labels none of the analysed points. Is it in the images' space, "
            "and of their hemisphere?"
        )
    if isinstance(domain, Surface):
        meshes = [part.name for part in domain.whole.structures if part.mesh is not None]
        if lacking := [name for name in meshes if name not in covered]:
            warnings.append(f"The atlas {shown} has no labels for {listing(lacking)}.")
    atlas = " and ".join(path.name for path in paths)
    return Regions(places.astype(np.int32), names, atlas), tuple(warnings)


def _in_volume(labels: _Labels, domain: Domain, covered: list[str]) -> Ints:
    """Return the label of the atlas's voxel that is nearest to each point."""
    # A mesh need not lie in the volume's space, so it gets no labels.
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


def _open_all(atlas: Sources) -> list[_Labels]:
    opened = []
    for source in as_list(atlas):
        if isinstance(source, InMemory):
            opened += _open(*_image_and_names(source))
            continue
        path = existing_file(source)
        stamps = file_stamps([path, names_table(path), *companion_files(path)])
        opened += _open_file(path, tuple(stamps))
    return opened


def _image_and_names(atlas: InMemory) -> tuple[Source, dict[int, str] | None]:
    """Split an (image, names) pair or nilearn's atlas. Anything else brings no names."""
    content = atlas.content
    if isinstance(content, Mapping):
        # nilearn's list of `labels` is not always in the order of their values, but `lut` has both.
        if not {"maps", "lut"} <= content.keys():
            raise InputError(f"{atlas} lacks `maps` or `lut`. {_GIVE_NAMES}")
        lut = content["lut"]
        content = content["maps"], dict(zip(lut["index"], lut["name"], strict=True))
    if not (isinstance(content, tuple) and len(content) == 2):
        return atlas, None
    image, names = content
    if isinstance(names, list | tuple | np.ndarray):
        names = dict(enumerate(names))
    if not isinstance(names, Mapping):
        return atlas, None
    for key, name in names.items():
        if not (isinstance(name, str) and _WHOLE.fullmatch(str(key))):
            raise InputError(f"The names of {atlas} must be text, by whole numbers. {_GIVE_NAMES}")
    source = image if isinstance(image, str | Path) else InMemory(atlas.name, image)
    return source, {int(float(key)): str(name) for key, name in names.items()}


@lru_cache(maxsize=2)
def _open_file(path: Path, _stamps: object) -> list[_Labels]:
    return _open(path, None)


def _open(source: Source, names: dict[int, str] | None) -> list[_Labels]:
    """Read an atlas's volume, or each of its hemispheres."""
    path = source.path if isinstance(source, InMemory) else existing_file(source)
    opened = (open_annot(path),) if path.suffix == ANNOT else open_source(source)
    if isinstance(opened, tuple):
        return [_surface_labels(surface, names) for surface in opened]
    series = open_volume(source, "atlas")
    if not isinstance(series.grid, Grid):
        raise InputError(f"The atlas {path} is an array, but must be an image.")
    (values,) = scaled_volumes(series.members[0], as_mask=True)
    labels = _named_labels(path, values, names)
    warnings = series.warnings + labels.warnings
    return [replace(labels, warnings=warnings, affine=series.grid.affine)]


def _surface_labels(surface: SurfaceFile, names: dict[int, str] | None) -> _Labels:
    values = surface.only_map("an atlas")
    stated = {
        key: "" if name.casefold() in _NO_REGION else name
        for key, name in surface.region_names.items()
    }
    if names is None and any(stated.values()):
        names = stated
    return _named_labels(surface.path, values, names, surface)


def _named_labels(
    path: Path, values: np.ndarray, given: dict[int, str] | None, surface: SurfaceFile | None = None
) -> _Labels:
    """Check an atlas's values, and name them: as `given`, or from the table beside its file."""
    finite = np.where(np.isfinite(values), values, 0)
    distinct = np.unique(finite)
    stored = distinct.astype(np.float64)
    inverse = np.searchsorted(distinct, finite)
    keys = np.rint(stored)
    if (np.abs(stored - keys) > _MOST_ROUNDING).any():
        raise InputError(
            f"The atlas {path} has values between its labels, such as "
            f"{stored[np.abs(stored - keys).argmax()]:.4g}, as an interpolated or a probability "
            "map does. Give the original labels: they may be on any grid."
        )
    known = _names_beside(path) if given is None else dict(given)
    _refuse_shifted(path, known, int(keys.max()))
    known[0] = ""
    if surface is not None:
        known.setdefault(-1, "")
    used = dict.fromkeys(int(key) for key in keys)
    warnings = _unnamed_warnings(path, [key for key in used if key not in known], len(used))
    of_keys = [known.get(int(key), f"label {key:.0f}") or UNLABELLED for key in keys]
    names = list(dict.fromkeys([UNLABELLED, *of_keys]))
    place_of = {name: place for place, name in enumerate(names)}
    places = np.array([place_of[name] for name in of_keys], dtype=np.int32)[inverse]
    return _Labels(path, places, names, warnings, surface=surface)


def _names_beside(path: Path) -> dict[int, str]:
    if not path.is_absolute():
        raise InputError(f"{path} has no names for its labels. {_GIVE_NAMES}")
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
    """Refuse names counted from 0 for labels counted from 1: each would get its neighbour's."""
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
