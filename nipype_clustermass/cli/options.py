"""Command-line options made from the core's settings, so that the two cannot drift apart."""

import argparse
import os
import re
from collections.abc import Callable, Collection, Iterable, Mapping
from pathlib import Path
from typing import Any

from ..analysis import inputs, settings
from ..analysis.methods.method import Level
from ..analysis.registry import methods_at, settings_at
from ..errors import InputError
from ..io.foreign.design_files import CONTRAST_ENDINGS, names_a_file
from ..setting import Kind, Setting

# The help's heading for each class of settings.
_HEADINGS: dict[type, str] = {
    inputs.GroupInputs: "model",
    inputs.MapInputs: "the image (a folder supplies these itself)",
    inputs.RunModel: "first level",
    settings.FamilySettings: "model",
    settings.StatisticSettings: "the image (a folder supplies these itself)",
    settings.ClusterSettings: "clusters",
    settings.RegionSettings: "clusters",
    settings.SmoothnessSettings: "random field theory",
    settings.Laws: "random field theory",
    settings.VoxelwiseSettings: "random field theory",
    settings.ResamplingSettings: "resampling tests",
    settings.ShuffleSettings: "resampling tests",
    settings.Combination: "combined P-values (any of these adds that method)",
    settings.ReportSettings: "report",
}
# A command says these in another way, or has no use for them.
_NO_OPTION = ("methods", "notes", "in_files", "stat_file", "smoothness_from")
_SHORT_FLAGS = (
    "atlas_file",
    "mask_file",
    "design_file",
    "residual_files",
    "search_mask_file",
    "surface_files",
    "variance_files",
)


def _number_or(other: Callable[[str], Any]) -> Callable[[str], Any]:
    def number(text: str) -> Any:
        try:
            return float(text)
        except ValueError:
            return other(text)

    return number


def _index_or_label(text: str) -> int | str:
    return int(text) if text.isdecimal() else text


class _OneOrSeveral(argparse.Action):
    """Stores one word as itself, and several as a list."""

    def __call__(self, parser: Any, namespace: Any, values: Any, option: Any = None) -> None:
        setattr(namespace, self.dest, values[0] if len(values) == 1 else values)


_ARGUMENTS: dict[Kind, dict[str, Any]] = {
    "flag": {"action": "store_true", "default": None},
    "integer": {"type": int, "metavar": "N"},
    "integers": {"type": int, "nargs": "+", "metavar": "N"},
    "number": {"type": float, "metavar": "X"},
    "numbers": {"type": float, "nargs": "+", "metavar": "X"},
    "text": {"metavar": "TEXT"},
    "texts": {"nargs": "+", "metavar": "NAME"},
    "file": {"type": Path, "metavar": "FILE"},
    "files": {"type": Path, "nargs": "+", "action": "extend", "metavar": "FILE"},
    "image": {"type": Path, "action": "append", "metavar": "FILE"},
    "images": {"type": Path, "nargs": "+", "metavar": "FILE"},
    "dof": {"type": _number_or(Path), "metavar": "N"},
    "volume": {"type": _index_or_label, "metavar": "N|LABEL"},
    "labels": {"nargs": "+", "action": _OneOrSeveral, "metavar": "LABEL"},
    "kernel": {
        "type": _number_or(str),
        "nargs": "+",
        "action": _OneOrSeveral,
        "metavar": "MM|auto",
    },
}


def add_settings(
    parser: argparse.ArgumentParser,
    declared: Iterable[Setting],
    without: Collection[str] = (),
    headings: Mapping[type, str] | None = None,
) -> None:
    """Add an option for each setting, under the heading of its class."""
    groups: dict[str, Any] = {}
    for entry in declared:
        if entry.keyword not in (*_NO_OPTION, *without):
            heading = {**_HEADINGS, **(headings or {})}[entry.owner]
            if heading not in groups:
                groups[heading] = parser.add_argument_group(heading)
            add_option(groups[heading], entry)


def add_option(group: Any, entry: Setting) -> None:
    """Add one setting's option. If it is not given it is None, and so keeps the core's default."""
    names = [entry.python_keyword] * (entry.keyword in _SHORT_FLAGS) + [entry.keyword]
    text = entry.help
    if entry.kind == "image":
        text += "; repeat for a surface's left and right"
    elif entry.keyword == "num_threads":
        text += " (default: every core)"
    elif entry.default is not None and entry.kind != "flag":
        text += f" (default: {entry.default})"
    if entry.choices:
        details = {"choices": list(entry.choices), "type": type(entry.choices[0])}
    else:
        details = _ARGUMENTS[entry.kind]
    flags = [f"--{name.replace('_', '-')}" for name in names]
    group.add_argument(*flags, dest=entry.keyword, help=text.replace("%", "%%"), **details)


def add_methods(parser: Any, level: Level, flag: str = "--methods", whose: str = "") -> None:
    """Add the option that names the tests of one kind of analysis."""
    methods, *_ = settings_at(level)
    choices = methods_at(level)
    parser.add_argument(flag, nargs="+", choices=choices, metavar="TEST", help=whose + methods.help)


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


def parse_contrasts(texts: list[str] | None) -> dict[str, str] | None:
    """Read texts of the form [NAME=]CONTRAST as contrasts by name."""
    contrasts = {}
    for text in texts or ():
        is_file = names_a_file(text, CONTRAST_ENDINGS) and os.path.lexists(text)
        named = None if is_file else re.fullmatch(r"([^=\[]+)=(.+)", text)
        name, contrast = (named[1].strip(), named[2]) if named else (text, text)
        if name in contrasts:
            raise InputError(f"The contrast {name!r} is given twice.")
        contrasts[name] = contrast
    return contrasts or None


def available_cores() -> int:
    """Count the cores that this process may use."""
    if hasattr(os, "sched_getaffinity"):
        return len(os.sched_getaffinity(0))
    return os.cpu_count() or 1
