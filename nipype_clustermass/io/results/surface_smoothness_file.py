"""A surface's smoothness on disk: our JSON, with the length of every edge."""

import base64
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from ...errors import InputError
from ...stats.arrays import Bools
from ...stats.geometry.grayordinates import Grayordinates
from ...stats.geometry.smoothness import root_det_roughness
from ...stats.geometry.surface_smoothness import SurfaceSmoothness
from ..memory import Source
from .smoothness_file import read_smoothness_record

_STORED = "<f4"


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
    """Describe an estimate in full, with the length of each edge."""
    local = {
        "grayordinates_digest": estimate.whole.digest,
        "edge_lengths": base64.b64encode(estimate.lengths.astype(_STORED).tobytes()).decode(),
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
    record = read_smoothness_record(name)
    if record.get("grayordinates_digest") != whole.digest:
        raise InputError(
            f"The smoothness in {name} was not estimated on this image's vertices. Estimate it "
            "from this model's residuals, or give fwhm_mm."
        )
    try:
        lengths = np.frombuffer(base64.b64decode(record["edge_lengths"]), _STORED)
        if lengths.shape != (len(whole.edges),) or not (lengths >= 0).all():
            raise ValueError("its edges are not the mesh's")
        source, warnings = str(record["method"]), tuple(record["warnings"])
        is_local = source != "within_image"
        return SurfaceSmoothness(whole, mask, lengths.astype(float), warnings, is_local), source
    except (KeyError, TypeError, ValueError) as error:
        raise InputError(f"The smoothness file {name} is damaged ({error!r}).") from error
