"""`clustermass group`."""

import argparse
from pathlib import Path
from typing import Any

from ..analysis.groups.analysis import GROUP_KEYWORDS
from ..workflows.second_level import init_second_level_wf
from .options import add_execution, add_methods, add_settings, parse_contrasts
from .printing import print_results
from .runner import Execution

#: A group's own model says what its statistic is, and how smooth.
OF_A_LONE_IMAGE = ("stat_type", "numerator_dof", "fwhm_mm", "smoothness_file")


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "in_files",
        nargs="+",
        type=Path,
        metavar="IMAGE",
        help="3D images or a 4D, or surface images",
    )
    parser.add_argument("--out", required=True, type=Path, help="folder for the results")
    add_methods(parser, "group")
    parser.add_argument(
        "--contrast",
        action="append",
        metavar="[NAME=]C",
        help="weights ('1 -1'), an expression ('patient - control'), rows of either split by ';' "
        "or a factor's name for an F test, or FSL's or PALM's file of contrasts or of F tests; "
        "repeat for several contrasts",
    )
    add_settings(parser, GROUP_KEYWORDS, without=OF_A_LONE_IMAGE)
    add_execution(parser)


def run(
    out: Path,
    plugin: str,
    work_dir: Path | None = None,
    sbatch_args: str | None = None,
    contrast: list[str] | None = None,
    **keywords: Any,
) -> None:
    """Test a group's images. `keywords` are those of the group workflow."""
    execution = Execution(out.absolute(), plugin, work_dir, sbatch_args)
    execution.check(keywords.values())
    keywords.setdefault("num_threads", execution.default_threads(keywords.get("n_shards") or 1))
    contrasts = parse_contrasts(contrast)
    execution.run(init_second_level_wf(contrasts=contrasts, output_dir=execution.out, **keywords))
    print_results(execution.out)
