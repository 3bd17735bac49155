"""Smoothness on disk: our JSON, of a volume or a surface, or the `smoothness` file of FSL."""

import base64
from collections.abc import Mapping, Sequence
from dataclasses import asdict, dataclass
from pathlib import Path
from typing import Any

import numpy as np

from ...errors import InputError
from ...stats.arrays import Bools, Floats
from ...stats.geometry.grayordinates import Grayordinates
from ...stats.geometry.masks import resel_counts, spanned_axes
from ...stats.geometry.smoothness import UNIT_ROUGHNESS, Smoothness, root_det_roughness
from ...stats.geometry.surface_smoothness import SurfaceSmoothness
from ..files import existing_file, read_record
from ..foreign import fsl
from ..images.grid import Grid
from ..memory import InMemory, Source

_EDGE_DTYPE = "<f4"


@dataclass(frozen=True)
class GivenSmoothness:
    """A FWHM for each of a grid's three axes (NaN where unknown), and where it came from."""

    fwhm_voxels: Floats
    source: str
    fsl_volume: int | None = None
    warnings: tuple[str, ...] = ()


def smoothness_record(
    estimate: Smoothness, grid: Grid, details: Mapping[str, Any]
) -> dict[str, Any]:
    """Describe an estimate and its grid. A FWHM has an entry for each axis that the mask spans."""
    axes = list(spanned_axes(estimate.mask))
    fwhm = estimate.fwhm_voxels[axes]
    return {
        "fwhm_mm": fwhm * grid.voxel_size_mm[axes],
        "fwhm_voxels": fwhm,
        "resel_counts": resel_counts(estimate.mask, estimate.fwhm_voxels),
        "dlh": root_det_roughness(fwhm),
        "volume": int(estimate.mask.sum()),
        "voxels_per_resel": float(fwhm.prod()),
        **details,
        "axes": axes,
        "grid": asdict(grid),
    }


def _read_record(source: Source) -> dict[str, Any]:
    """Return the content of one of our smoothness files, which may be in memory already."""
    if not isinstance(source, InMemory):
        return read_record(source, "smoothness")
    if not isinstance(source.content, dict):
        raise InputError("smoothness_file must be a path. To give a FWHM in mm, set fwhm_mm.")
    return source.content


def given_smoothness(
    source: Source | None, fwhm_mm: Sequence[float] | None, grid: Grid, mask: Bools
) -> GivenSmoothness:
    """Return the smoothness on `grid`, from a file or, without one, from a FWHM."""
    if source is None:
        assert fwhm_mm is not None
        return GivenSmoothness(_per_axis("fwhm_mm", fwhm_mm, mask) / grid.voxel_size_mm, "given")
    if isinstance(source, InMemory):
        return _read_ours(source, grid)
    path = existing_file(source)
    with path.open("rb") as file:
        is_json = b"{" in file.read(8)
    return _read_ours(path, grid) if is_json else _read_fsl(path, mask)


def _per_axis(name: str, widths: Sequence[float], mask: Bools) -> Floats:
    """Return three widths from one, three, or one for each axis that the mask spans."""
    axes = list(spanned_axes(mask))
    if len(widths) in (1, 3):
        return np.ones(3) * widths
    if len(widths) != len(axes):
        raise InputError(f"{name} takes one number or three; got {list(widths)}.")
    values = np.full(3, np.nan)
    values[axes] = widths
    return values


def _read_ours(path: Source, grid: Grid) -> GivenSmoothness:
    record = _read_record(path)
    if "edge_lengths" in record:
        raise InputError(
            f"The smoothness in {path} is that of a surface, but the image is a volume."
        )
    try:
        stored_grid = Grid.from_record(record["grid"])
        fwhm_mm = np.full(3, np.nan)
        fwhm_mm[record["axes"]] = record["fwhm_mm"]
        fwhm_mm = fwhm_mm[grid.axes_in(stored_grid)[:, 0].astype(int)]
        source = str(record["method"])
        warnings = tuple(record["warnings"])
    except (KeyError, IndexError, TypeError, ValueError) as error:
        raise InputError(f"The smoothness file {path} is damaged ({error!r}).") from error
    if stored_grid.reorientation_to(grid) is None:
        warnings += (
            f"The smoothness in {path} was estimated on another grid ({stored_grid.describe()}). "
            "Its FWHM in mm was used.",
        )
    return GivenSmoothness(fwhm_mm / grid.voxel_size_mm, source, warnings=warnings)


def _read_fsl(path: Path, mask: Bools) -> GivenSmoothness:
    fields = fsl.read_smoothness_fields(path)
    axes = list(spanned_axes(mask))
    shape = np.ones(3)
    stated = fields.get("FWHMvoxel", [])
    if len(stated) == 3 and min(stated[axis] for axis in axes) > 0:
        shape = np.array(stated)
    # DLH is what FSL's own P-values use, so it sets the size; FWHMvoxel sets only the proportions.
    resel = UNIT_ROUGHNESS ** (len(axes) / 2) / fields["DLH"][0]
    fwhm = shape * (resel / shape[axes].prod()) ** (1 / max(len(axes), 1))
    return GivenSmoothness(fwhm, "fsl", int(fields["VOLUME"][0]))


def describe_surface_smoothness(estimate: SurfaceSmoothness) -> dict[str, Any]:
    """Describe an estimate as a volume's is, with one FWHM, and vertices in the place of voxels."""
    fwhm = estimate.largest_patch.fwhm_points
    return {
        "fwhm_mm": [estimate.fwhm_mm],
        "fwhm_voxels": [float(fwhm.prod() ** (1 / len(fwhm)))],
        "resel_counts": estimate.resel_counts.tolist(),
        "dlh": root_det_roughness(fwhm),
        "volume": int(estimate.mask.sum()),
        "voxels_per_resel": float(fwhm.prod()),
    }


def surface_smoothness_record(
    estimate: SurfaceSmoothness, details: Mapping[str, Any]
) -> dict[str, Any]:
    local = {
        "grayordinates_digest": estimate.whole.digest,
        "edge_lengths": base64.b64encode(estimate.lengths.astype(_EDGE_DTYPE).tobytes()).decode(),
    }
    return {**describe_surface_smoothness(estimate), **details, **local}


def given_surface_smoothness(
    name: Source | None, fwhm_mm: Sequence[float] | None, whole: Grayordinates, mask: Bools
) -> tuple[SurfaceSmoothness, str]:
    """Return the smoothness in an (N,) mask, from a file or else from a FWHM, and its source."""
    if name is None:
        assert fwhm_mm is not None
        if len(set(fwhm_mm)) != 1:
            raise InputError(f"On a surface fwhm_mm is one positive number; got {list(fwhm_mm)}.")
        return SurfaceSmoothness.stationary(whole, mask, fwhm_mm[0]), "given"
    record = _read_record(name)
    if record.get("grayordinates_digest") != whole.digest:
        raise InputError(
            f"The smoothness in {name} was not estimated on this image's vertices. Estimate it "
            "from this model's residuals, or give fwhm_mm."
        )
    try:
        lengths = np.frombuffer(base64.b64decode(record["edge_lengths"]), _EDGE_DTYPE)
        if lengths.shape != (len(whole.edges),) or not (lengths >= 0).all():
            raise ValueError("its edges are not the mesh's")
        source = str(record["method"])
        warnings = tuple(record["warnings"])
        is_local = source != "within_image"
        return SurfaceSmoothness(whole, mask, lengths.astype(float), warnings, is_local), source
    except (KeyError, TypeError, ValueError) as error:
        raise InputError(f"The smoothness file {name} is damaged ({error!r}).") from error
