"""Command-line options made from the interfaces' inputs, so that the two cannot drift apart."""

import argparse
import os
import re
from collections.abc import Callable
from pathlib import Path
from typing import Any

from traits.api import Bool, Enum, Float, Int

from .. import (
    ClusterMassRFT,
    ClusterReport,
    CombineClusterPvals,
    EstimateSmoothness,
    VoxelInference,
)
from ..errors import InputError
from ..interfaces.base import InputFile, Interface
from ..io.files import existing_file
from ..io.foreign.design_files import CONTRAST_ENDINGS, names_a_file
from ..io.study import StudyPlan
from ..workflows.arguments import argument_name

Options = dict[str, Any]

_SHORT_NAMES = {
    "atlas_file": "--atlas",
    "mask_file": "--mask",
    "design_file": "--design",
    "residual_files": "--residuals",
    "search_mask_file": "--search-mask",
    "surface_files": "--surface",
    "variance_files": "--variances",
}


def _number_or(other: Callable[[str], Any]) -> Callable[[str], Any]:
    def number(text: str) -> Any:
        try:
            return float(text)
        except ValueError:
            return other(text)

    return number


def _index_or_label(text: str) -> int | str:
    return int(text) if text.isdecimal() else text


_OF_EACH_SIDE = ("mask_file", "search_mask_file", "atlas_file")
_SPECIAL: dict[str, dict[str, Any]] = {
    **{name: {"type": Path, "action": "append", "metavar": "FILE"} for name in _OF_EACH_SIDE},
    "blocks": {"nargs": "+", "metavar": "BLOCK"},
    "dof": {"type": _number_or(Path), "metavar": "N"},
    "fir_delays": {"type": int, "nargs": "+", "metavar": "N"},
    "fwhm_mm": {"type": float, "nargs": "+", "metavar": "MM"},
    "residual_files": {"type": Path, "nargs": "+", "metavar": "FILE"},
    "subjects": {"nargs": "+", "metavar": "SUBJECT"},
    "surface_files": {"type": Path, "nargs": "+", "action": "extend", "metavar": "MESH"},
    "variance_files": {"type": Path, "nargs": "+", "metavar": "FILE"},
    "variance_fwhm_mm": {"type": _number_or(str), "nargs": "+", "metavar": "MM|auto"},
    "volume": {"type": _index_or_label, "metavar": "N|LABEL"},
}


def add_inputs(group: Any, interface: type[Interface], *names: str, surfaces: bool = True) -> None:
    """An option for each input. One that is not given stays None, and so keeps its default."""
    spec = interface.input_spec()
    for name in names:
        trait, setting = spec.trait(name), argument_name(interface, name)
        flags = [_SHORT_NAMES[name]] if name in _SHORT_NAMES else []
        flags += [f"--{setting.replace('_', '-')}"]
        details = _SPECIAL.get(name) or _by_type(trait.trait_type)
        text = trait.desc
        if name in _OF_EACH_SIDE and surfaces:
            text += "; repeat for a surface's left and right"
        elif name == "num_threads":
            text += " (default: every core)"
        elif trait.usedefault and "action" not in details and name != "title":
            text += f" (default: {getattr(spec, name)})"
        group.add_argument(*flags, dest=setting, help=text.replace("%", "%%"), **details)


def add_execution(parser: argparse.ArgumentParser) -> Any:
    """Add the options that say how Nipype runs, and return their group."""
    group = parser.add_argument_group("execution")
    group.add_argument(
        "--plugin",
        default="Linear",
        choices=("Linear", "MultiProc", "SLURM"),
        help="how Nipype runs the steps (default: Linear, with threads inside each step)",
    )
    group.add_argument(
        "--sbatch-args", metavar="TEXT", help="more options for sbatch, as --sbatch-args='-p short'"
    )
    group.add_argument(
        "-w",
        "--work-dir",
        "--work_dir",
        type=Path,
        metavar="DIR",
        help="keep Nipype's cache and log here (default: inside OUT, removed after success)",
    )
    return group


def given_settings(options: Options) -> Options:
    """The options that the user set, in the form that the builders take."""
    settings = {name: value for name, value in options.items() if value is not None}
    for name in ("blocks", "subjects", "variance_fwhm_mm", *_OF_EACH_SIDE):
        if len(settings.get(name, ())) == 1:
            settings[name] = settings[name][0]
    for name, value in settings.items():
        if name.endswith(("_file", "_files")) or (name == "dof" and isinstance(value, Path)):
            for path in value if isinstance(value, list) else [value]:
                existing_file(path)
    return settings


def add_cluster_options(parser: argparse.ArgumentParser) -> None:
    """The options that every command with a cluster test has."""
    add_inputs(
        parser.add_argument_group("clusters"),
        ClusterMassRFT,
        "threshold_p",
        "threshold_stat",
        "tail",
        "connectivity",
        "alpha",
        "search_mask_file",
        "atlas_file",
    )
    fields = parser.add_argument_group("random field theory")
    add_inputs(fields, EstimateSmoothness, "method")
    add_inputs(fields, ClusterMassRFT, "mass_model", "extent_model", "set_level_extent_voxels")
    add_inputs(fields, VoxelInference, "exceedance_threshold_p")
    combined = parser.add_argument_group("combined P-values (any of these adds that method)")
    add_inputs(combined, CombineClusterPvals, "method", "intensity", "p_source", "weight")
    add_inputs(parser.add_argument_group("report"), ClusterReport, "title", "background_file")


def add_family_options(group: Any) -> None:
    """The options that take several contrasts of one design together."""
    switch: dict[str, Any] = {"action": "store_true", "default": None}
    group.add_argument(
        "--across-contrasts", help="FWE over all the contrasts, in the resampling tests", **switch
    )
    group.add_argument("--conjunction", help="also test where all the contrasts hold", **switch)


def parse_contrasts(texts: list[str]) -> dict[str, str]:
    """Contrasts by name, from texts of the form [NAME=]CONTRAST."""
    contrasts = {}
    for text in texts:
        is_file = names_a_file(text, CONTRAST_ENDINGS) and os.path.lexists(text)
        named = None if is_file else re.fullmatch(r"([^=\[]+)=(.+)", text)
        name, contrast = (named[1].strip(), named[2]) if named else (text, text)
        if name in contrasts:
            raise InputError(f"The contrast {name!r} is given twice.")
        contrasts[name] = contrast
    return contrasts


def planned_study(settings: Options) -> StudyPlan:
    """The checked headers and design of a group, with no voxel read."""
    inputs = ["in_files", "volume", "null_value", "mask_file", "surface_files"]
    inputs += ["design_file", "formula", "drop_missing", "blocks", "subjects"]
    return StudyPlan.of(**{name: settings[name] for name in inputs if name in settings})


def available_cores() -> int:
    """How many cores this process may use."""
    if hasattr(os, "sched_getaffinity"):
        return len(os.sched_getaffinity(0))
    return os.cpu_count() or 1


def _by_type(kind: Any) -> dict[str, Any]:
    if isinstance(kind, Enum):
        return {"choices": list(kind.values), "type": type(kind.values[0])}
    if isinstance(kind, Bool):
        return {"action": "store_true", "default": None}
    if isinstance(kind, InputFile):
        return {"type": Path, "metavar": "FILE"}
    if isinstance(kind, Int):
        return {"type": int, "metavar": "N"}
    if isinstance(kind, Float):
        return {"type": float, "metavar": "X"}
    return {"metavar": "TEXT"}
