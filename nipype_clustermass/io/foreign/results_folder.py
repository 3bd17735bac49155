"""The results of an analysis done elsewhere: a FEAT folder, or a folder with SPM.mat."""

import os
import re
from pathlib import Path
from typing import Any

import numpy as np

from ...errors import InputError, listing
from ..files import existing_file
from ..images.file import ImageFile, data_file
from ..results import names
from . import fsl

#: Each contrast's name and its inputs for `map_inference`, of which some may be None.
_Contrasts = dict[str, tuple[str, dict[str, Any]]]

_CONTRAST_FIELDS = ("name", "STAT", "eidf", "Vspm")
_ENDINGS = (".nii.gz", ".nii", ".img")


def read_results_folder(folder: Path, contrast: str | None) -> _Contrasts:
    """The name and the inputs of each contrast, or of the one chosen, by a label for file names."""
    folder = folder.absolute()
    if os.path.lexists(folder / "SPM.mat"):
        found = _spm_contrasts(folder)
    elif (folder / "stats").is_dir():
        found = _feat_contrasts(folder / "stats")
    elif _image(folder, "zstat1"):
        found = _feat_contrasts(folder)
    else:
        inner = sorted(path.name for path in folder.glob("cope*.feat"))
        advice = f"Give one of {listing(inner)} inside it." if inner else "Give a statistic image."
        raise InputError(f"{folder} holds neither SPM.mat nor FEAT's stats folder. {advice}")
    if not found:
        raise InputError(f"{folder} holds no statistic image of an estimated contrast.")
    if contrast is not None:
        named = [number for number, (name, _) in found.items() if name == contrast]
        chosen = [contrast] if contrast in found else named
        if len(chosen) != 1:
            choices = (f"{number} ({name})" for number, (name, _) in found.items())
            raise InputError(
                f"{contrast!r} is not one contrast of {folder}: {listing(choices, 40)}."
            )
        found = {contrast: found[chosen[0]]}
    labels = names.distinct_labels([name for name, _ in found.values()])
    return dict(zip(labels, found.values(), strict=True))


def _image(folder: Path, stem: str) -> Path | None:
    paths = (folder / f"{stem}{ending}" for ending in _ENDINGS)
    return next(filter(os.path.lexists, paths), None)


def _feat_contrasts(stats: Path) -> _Contrasts:
    """Return FEAT's contrasts by number. Like its test, take z: FLAME 2 gives no matching t."""
    feat = stats.parent
    residuals = _image(stats, "res4d")
    shared = {
        "mask_file": _image(feat, "mask"),
        "background_file": _image(feat, "example_func"),
        "residual_files": residuals and [residuals],
        "smoothness_file": stats / "smoothness" if os.path.lexists(stats / "smoothness") else None,
    }
    titles, f_tests = [], []
    if os.path.lexists(feat / "design.con"):
        titles = [name for name, _ in fsl.read_contrasts(feat / "design.con")]
    if os.path.lexists(feat / "design.fts"):
        f_tests = list(fsl.read_matrix(feat / "design.fts"))

    def dof(number: int) -> float:
        source = _image(stats, f"tdof_t{number}") or stats / "dof"
        if not os.path.lexists(source):
            raise InputError(f"{stats} has no dof file. Give its zstat image with --dof instead.")
        return fsl.read_dof(source)

    found = {}
    matches = (
        re.fullmatch(r"zstat(\d+)\.(nii|nii\.gz|img)", path.name) for path in stats.iterdir()
    )
    for number in sorted({int(match[1]) for match in matches if match}):
        title = titles[number - 1] if 0 < number <= len(titles) else f"zstat{number}"
        image = _image(stats, f"zstat{number}")
        inputs = {"stat_file": image, "stat_type": "z", "dof": dof(number)}
        found[str(number)] = title, shared | inputs
    for number, members in enumerate(f_tests, start=1):
        if image := _image(stats, f"fstat{number}"):
            inputs = {"stat_file": image, "stat_type": "F", "dof": dof(1)}
            inputs["numerator_dof"] = float(np.count_nonzero(members))
            found[f"F{number}"] = f"fstat{number}", shared | inputs
    return found


def _spm_contrasts(folder: Path) -> _Contrasts:
    """Return the estimated classical contrasts, by number."""
    path = existing_file(folder / "SPM.mat")
    spm = _load_spm(path)
    try:
        dof = float(spm["xX"]["erdf"])
        fwhm_voxels = np.array(spm["xVol"]["FWHM"], dtype=float)
        found = {}
        for number, con in enumerate(_structs(spm.get("xCon", [])), 1):
            if not isinstance(con["Vspm"], dict) or con["STAT"] not in ("T", "F"):
                continue  # Not estimated yet, or Bayesian.
            # SPM.mat may name the folder where it was made, on another system.
            image = folder / re.split(r"[\\/]", con["Vspm"]["fname"])[-1]
            size = ImageFile.open(data_file(image)).grid.voxel_size_mm
            fwhm_mm = fwhm_voxels * size[: len(fwhm_voxels)]
            inputs = {
                "stat_file": image,
                "stat_type": "t" if con["STAT"] == "T" else "F",
                "dof": dof,
                "numerator_dof": float(con["eidf"]) if con["STAT"] == "F" else None,
                "fwhm_mm": fwhm_mm[fwhm_mm < np.inf].tolist(),
                "mask_file": _image(folder, "mask"),
                "residual_files": sorted(folder.glob("Res_[0-9]*.nii")) or None,
            }
            found[str(number)] = str(con["name"]), inputs
    except InputError:
        raise
    except (KeyError, TypeError, ValueError) as error:
        raise InputError(
            f"{path} lacks a field of an estimated classical model ({error}). Estimate the model "
            "and its contrasts in SPM first."
        ) from error
    return found


def _load_spm(path: Path) -> Any:
    from scipy.io import loadmat, matlab

    try:
        if matlab.matfile_version(path)[0] < 2:
            return loadmat(path, variable_names=["SPM"], simplify_cells=True)["SPM"]
        from pymatreader import read_mat  # MATLAB's format 7.3 is HDF5, which SciPy does not read.

        return read_mat(path, variable_names=["SPM"])["SPM"]
    except Exception as error:  # The two readers raise all kinds.
        raise InputError(f"{path} cannot be read as SPM's MATLAB file ({error}).") from error


def _structs(array: Any) -> Any:
    """A struct array as a list of dictionaries, from any of the forms that the readers give."""
    if not isinstance(array, dict):
        return array
    if isinstance(array["STAT"], str):
        return [array]
    return [
        {field: array[field][i] for field in _CONTRAST_FIELDS} for i in range(len(array["STAT"]))
    ]
