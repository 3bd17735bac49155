"""CIFTI-2's dense files: maps or a series, on the vertices and voxels of several structures."""

import hashlib
import struct
from collections.abc import Callable
from functools import partial
from pathlib import Path
from typing import Any
from weakref import WeakValueDictionary
from xml.parsers.expat import ExpatError

import nibabel as nib
import numpy as np
from nibabel import cifti2

from ....errors import InputError
from ....stats.geometry.grayordinates import Grayordinates
from ... import limits
from ...files import atomic
from ..file import current_values, reading, real_array
from ..stream import VolumeStream
from .stored import NOTE, Note, PointLayout, StoredStructure, SurfaceFile, side_of

_PREFIX = "CIFTI_STRUCTURE_"
_EXTENSION_CODE = 32
_INTENT_CODES = range(3000, 3100)
_NIFTI2_SIZE, _INTENT_PLACE = 540, 504

# A group's files nearly always share one layout, and each file's header is remembered.
_LAYOUTS: "WeakValueDictionary[str, PointLayout]" = WeakValueDictionary()


def is_cifti(path: Path) -> bool:
    """Whether a file is CIFTI by its header, since users rename files."""
    if not path.name.endswith((".nii", ".nii.gz")):
        return False
    with reading(path), nib.openers.ImageOpener(path) as stream:
        start = stream.read(_NIFTI2_SIZE)
    return len(start) == _NIFTI2_SIZE and any(
        struct.unpack_from(f"{order}i", start)[0] == _NIFTI2_SIZE
        and struct.unpack_from(f"{order}i", start, _INTENT_PLACE)[0] in _INTENT_CODES
        for order in "<>"
    )


def open_cifti(path: Path) -> SurfaceFile:
    """Check a dscalar, dtseries or dlabel file."""
    with reading(path):
        with nib.openers.ImageOpener(path) as stream:
            # Unchecked, since some Human Connectome Project files have a `pixdim` of zeros.
            header = nib.Nifti2Header.from_fileobj(stream, check=False)
        codes = header.extensions.get_codes()
        if _EXTENSION_CODE not in codes:
            raise ValueError("it has no CIFTI extension")
        try:
            xml = header.extensions[codes.index(_EXTENSION_CODE)]
            maps, models = _dense_axes(path, xml.get_content())
        except (ExpatError, cifti2.Cifti2HeaderError) as error:
            raise ValueError(f"its XML is not CIFTI: {error}") from error
        shape = tuple(header["dim"][5 : header["dim"][0] + 1].tolist())
        dtype = header.get_data_dtype()
        offset = header.get_data_offset()
        if shape != (len(maps), len(models)) or dtype.kind not in "iuf":
            raise ValueError(f"its XML does not describe its {shape} values")
        claimed = offset + len(maps) * len(models) * dtype.itemsize
        if path.suffix == ".nii" and claimed > path.stat().st_size:
            raise ValueError(f"its header claims {claimed:,} bytes")
    slope, intercept = header.get_slope_inter()
    read = partial(_read, path, (shape, dtype, offset, slope or 1.0, intercept or 0.0))
    if (slope, intercept) not in ((None, None), (1, 0)):
        dtype = np.dtype(np.float64)
    return _surface_file(path, maps, models, dtype, read)


def open_loaded_cifti(path: Path, image: Any) -> SurfaceFile:
    """Check a Cifti2Image."""
    with reading(path):
        maps, models = _dense_axes(path, image.header)
    if image.shape != (len(maps), len(models)):
        raise InputError(f"The header of {path} does not describe its {image.shape} values.")
    stored = image.dataobj
    is_scaled = nib.is_proxy(stored) and (stored.slope, stored.inter) != (1, 0)
    dtype = np.dtype(np.float64) if is_scaled else stored.dtype

    def read() -> np.ndarray:
        with reading(path):
            return real_array(current_values(image), path)

    return _surface_file(path, maps, models, dtype, read)


def _surface_file(
    path: Path, maps: Any, models: Any, dtype: np.dtype[Any], read: Callable[[], np.ndarray]
) -> SurfaceFile:
    layout = _layout(path, models)
    if isinstance(maps, cifti2.SeriesAxis):
        step = float(maps.step) if maps.unit == "SECOND" else None
        return SurfaceFile(path, layout, ("",) * len(maps), dtype, Note(), read, step)
    note = Note.parse(maps.meta[0].get(NOTE))
    label_table = maps.label[0] if isinstance(maps, cifti2.LabelAxis) else {}
    names = {int(key): str(name) for key, (name, _) in label_table.items()}
    labels = tuple(map(str, maps.name))
    return SurfaceFile(path, layout, labels, dtype, note, read, None, names)


def _brain_models(whole: Grayordinates) -> list[Any]:
    """The structures as a CIFTI header lists them, in the order of the file that was read."""
    assert whole.rows is not None
    models = []
    for structure, span in whole.spans():
        places = structure.places[np.argsort(whole.rows[span])].tolist()
        model = cifti2.Cifti2BrainModel(
            int(whole.rows[span].min()), len(places), brain_structure=_PREFIX + structure.name
        )
        if structure.mesh is None:
            model.model_type = "CIFTI_MODEL_TYPE_VOXELS"
            model.voxel_indices_ijk = cifti2.Cifti2VoxelIndicesIJK(places)
        else:
            model.model_type = "CIFTI_MODEL_TYPE_SURFACE"
            model.surface_number_of_vertices = len(structure.mesh)
            model.vertex_indices = cifti2.Cifti2VertexIndices(places)
        models.append(model)
    return sorted(models, key=lambda model: model.index_offset)


def write_cifti(path: Path, maps: np.ndarray, whole: Grayordinates, stream: VolumeStream) -> None:
    """Write (maps, N) values: as a dtseries if the stream is a series, and else as a dscalar."""
    image, header = _nifti_and_header(path, maps, whole, stream)
    # nibabel's own CIFTI image would check every grayordinate again, which is slow.
    image.header.extensions.append(nib.nifti1.Nifti1Extension(_EXTENSION_CODE, header.to_xml()))
    with atomic(path) as partial_path:
        image.to_filename(partial_path)


def cifti_image(path: Path, maps: np.ndarray, whole: Grayordinates, stream: VolumeStream) -> Any:
    """The dscalar image that `write_cifti` would write."""
    image, header = _nifti_and_header(path, maps, whole, stream)
    return nib.Cifti2Image(image.dataobj[0, 0, 0, 0], header, image.header)


def _nifti_and_header(
    path: Path, maps: np.ndarray, whole: Grayordinates, stream: VolumeStream
) -> tuple[Any, Any]:
    """The NIfTI-2 image that holds the values, and the CIFTI header that describes them."""
    dense = cifti2.Cifti2MatrixIndicesMap([1], "CIFTI_INDEX_TYPE_BRAIN_MODELS")
    if not whole.is_vertex.all():
        matrix = cifti2.Cifti2TransformationMatrixVoxelIndicesIJKtoXYZ(-3, whole.affine)
        dense.volume = cifti2.Cifti2Volume(whole.storage["volume_shape"], matrix)
    dense.extend(_brain_models(whole))
    first: Any
    if stream.is_series:
        kind = "ConnDenseSeries"
        first = cifti2.SeriesAxis(0, stream.time_step_s or 1.0, len(maps))
    else:
        kind = "ConnDenseScalar"
        names = [path.name.partition(".")[0]] * len(maps)
        first = cifti2.ScalarAxis(names, [{NOTE: Note.of(stream).text()}] * len(maps))
    axes = cifti2.Cifti2Matrix()
    axes.extend([first.to_mapping(0), dense])

    data = np.empty(maps.shape, dtype=np.float32, order="F")
    data[:, whole.rows] = maps
    image = nib.Nifti2Image(data.reshape((1, 1, 1, 1, *data.shape), order="F"), None)
    image.header.set_intent(kind, name=kind)
    return image, cifti2.Cifti2Header(axes)


def _dense_axes(path: Path, header: Any) -> tuple[Any, Any]:
    """Return the axis of the maps and that of the grayordinates."""
    axes = [header.get_axis(number) for number in range(header.number_of_mapped_indices)]
    dense = [isinstance(axis, cifti2.BrainModelAxis) for axis in axes]
    if dense != [False, True] or isinstance(axes[0], cifti2.ParcelsAxis):
        raise InputError(
            f"{path} is a CIFTI file of parcels or of connections, which have no neighbours. Give "
            "a dense one: a dscalar or a dtseries."
        )
    return axes[0], axes[1]


def _layout(path: Path, models: Any) -> PointLayout:
    """Sort the points: structures by name with meshes first, vertices by number, voxels by mm."""
    names, structure_of = np.unique(models.name, return_inverse=True)
    described = repr((names, models.nvertices, models.volume_shape, models.affine)).encode()
    hasher = hashlib.sha256(described)
    for array in (structure_of, models.vertex, models.voxel):
        hasher.update(array.tobytes())
    key = hasher.hexdigest()
    if (known := _LAYOUTS.get(key)) is not None:
        return known
    parts, rows = [], []
    is_volume = [name not in models.nvertices for name in names]
    for number in np.argsort(is_volume, kind="stable"):
        indices = np.flatnonzero(structure_of == number)
        count = models.nvertices.get(names[number])
        if count is None:
            in_mm = nib.affines.apply_affine(models.affine, models.voxel[indices]).round(1)
            indices = indices[np.lexsort(in_mm.T[::-1])]
            places = models.voxel[indices]
        else:
            indices = indices[np.argsort(models.vertex[indices])]
            places = models.vertex[indices]
        name = str(names[number]).removeprefix(_PREFIX)
        steps = np.diff(places.reshape(len(indices), -1), axis=0)
        is_repeated = (steps == 0).all(axis=1).any()
        is_scattered = np.ptp(indices) >= len(indices)
        if is_repeated or is_scattered or (count is not None and places[-1] >= count):
            raise InputError(f"{path} is damaged: its list of the points of {name} is not valid.")
        parts.append(StoredStructure(name, side_of(name), places, count))
        rows.append(indices)
    shape = models.volume_shape and [int(length) for length in models.volume_shape]
    storage = {"format": "cifti", "volume_shape": shape}
    layout = PointLayout(tuple(parts), storage, np.concatenate(rows), models.affine)
    _LAYOUTS[key] = layout
    return layout


def _read(path: Path, layout: tuple[Any, ...]) -> np.ndarray:
    """Read all maps at once, since a grayordinate's values lie together in the file."""
    with reading(path):
        stored = nib.arrayproxy.ArrayProxy(path, layout, mmap=False)
        limits.require_memory(8 * stored.shape[0] * stored.shape[1], f"Reading {path}")
        return np.asarray(stored)
