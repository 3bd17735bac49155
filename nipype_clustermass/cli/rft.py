"""`clustermass rft`."""

import argparse
from pathlib import Path
from typing import Any

from ..analysis.keywords import checked_keywords
from ..analysis.maps import MAP_KEYWORDS, plan_maps
from ..workflows.cluster_inference import init_maps_wf
from .options import add_execution, add_methods, add_settings
from .printing import print_results
from .runner import Execution


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "source",
        type=Path,
        nargs="+",
        metavar="STAT_OR_FOLDER",
        help="an unthresholded statistic image (or its left and right), a FEAT folder, or a folder "
        "with SPM.mat",
    )
    parser.add_argument("--out", required=True, type=Path, help="folder for the results")
    add_methods(parser, "map")
    parser.add_argument(
        "--contrast", help="of a folder: one contrast's number or name (default: all of them)"
    )
    add_settings(parser, MAP_KEYWORDS)
    add_execution(parser)


def run(
    source: list[Path],
    out: Path,
    plugin: str,
    work_dir: Path | None = None,
    sbatch_args: str | None = None,
    contrast: str | None = None,
    **keywords: Any,
) -> None:
    """Test one statistic image, or each contrast of a results folder."""
    execution = Execution(out.absolute(), plugin, work_dir, sbatch_args)
    execution.check([source, *keywords.values()])
    keywords.setdefault("num_threads", execution.default_threads())
    analyses = plan_maps(source, contrast, checked_keywords(MAP_KEYWORDS, keywords))
    execution.run(init_maps_wf(analyses, execution.out))
    print_results(execution.out)
