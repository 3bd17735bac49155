"""`clustermass group`."""

import argparse
import re
from pathlib import Path

from .. import (
    ClusterMassRFT,
    ClusterReport,
    CombineClusterPvals,
    EstimateSmoothness,
    PermutationCluster,
    VoxelInference,
)
from ..errors import InputError
from ..io.contrasts import named_contrasts
from ..io.study import StudyPlan
from ..workflows.second_level import FEWEST_SUBJECTS, METHODS, init_second_level_wf, usable_methods
from .options import Options, add_execution, add_inputs, given_settings
from .printing import print_results, warn
from .runner import Execution


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "in_files", nargs="+", type=Path, metavar="IMAGE", help="3D images, or a 4D"
    )
    parser.add_argument("--out", required=True, type=Path, help="folder for the results")
    parser.add_argument(
        "--methods", nargs="+", choices=METHODS, help="tests to run (default: rft permutation)"
    )
    model = parser.add_argument_group("model")
    add_inputs(model, PermutationCluster, "mask_file", "design_file", "formula", "drop_missing")
    model.add_argument(
        "--contrast",
        action="append",
        metavar="[NAME=]C",
        help="weights ('1 -1'), an expression ('patient - control'), rows of either split by ';' "
        "or a factor's name for an F test, or FSL's design.con; repeat for several contrasts",
    )
    add_cluster_options(parser)
    add_inputs(
        parser.add_argument_group("permutation"),
        PermutationCluster,
        *("n_permutations", "seed", "shuffle", "blocks", "whole_blocks", "mass_definition"),
        *("variance_fwhm_mm", "tfce"),
    )
    execution = add_execution(parser)
    add_inputs(execution, PermutationCluster, "num_threads")
    execution.add_argument(
        "--n-shards", type=int, default=1, metavar="N", help="jobs that share the shuffles"
    )


def add_cluster_options(parser: argparse.ArgumentParser) -> None:
    """The options that every command with a cluster test has."""
    add_inputs(
        parser.add_argument_group("clusters"),
        ClusterMassRFT,
        *("threshold_p", "threshold_stat", "tail", "connectivity", "alpha"),
    )
    fields = parser.add_argument_group("random field theory")
    add_inputs(fields, EstimateSmoothness, "method")
    add_inputs(
        fields,
        ClusterMassRFT,
        *("mass_model", "extent_model", "set_level_extent_voxels", "search_mask_file"),
    )
    add_inputs(fields, VoxelInference, "exceedance_threshold_p")
    combined = parser.add_argument_group("combined P-values (any of these adds that method)")
    add_inputs(combined, CombineClusterPvals, "method", "intensity", "p_source", "weight")
    add_inputs(parser.add_argument_group("report"), ClusterReport, "title", "background_file")


def with_combined(methods: list[str], settings: Options) -> list[str]:
    asked = settings.keys() & {"combine_method", "intensity", "p_source", "weight"}
    return [*methods, "combined"] if asked else methods


def run(options: Options) -> None:
    execution = Execution.take_from(options)
    settings = given_settings(options)
    contrasts = parse_contrasts(settings.pop("contrast", []))
    methods = with_combined(
        settings.pop("methods", None) or _default_methods(settings, contrasts), settings
    )
    if "permutation" in methods:
        settings.setdefault("num_threads", execution.default_threads(settings.get("n_shards", 1)))
    else:
        settings.pop("num_threads", None)
    execution.run(
        init_second_level_wf(
            methods=methods, contrasts=contrasts or None, output_dir=execution.out, **settings
        )
    )
    print_results(execution.out)


def parse_contrasts(texts: list[str]) -> dict[str, str]:
    contrasts = {}
    for text in texts:
        named = None if Path(text).suffix == ".con" else re.fullmatch(r"([^=\[]+)=(.+)", text)
        name, contrast = (named[1].strip(), named[2]) if named else (text, text)
        if name in contrasts:
            raise InputError(f"The contrast {name!r} is given twice.")
        contrasts[name] = contrast
    return contrasts


def _default_methods(settings: Options, contrasts: dict[str, str]) -> list[str]:
    """Both methods, unless the group is too small for random field theory."""
    inputs = ("in_files", "mask_file", "design_file", "formula", "drop_missing", "blocks")
    design = StudyPlan.of(**{name: settings[name] for name in inputs if name in settings}).design
    if len(design.used) < FEWEST_SUBJECTS:
        raise InputError(
            f"Too few subjects: a group test needs at least {FEWEST_SUBJECTS} images, and there "
            f"{'is' if len(design.used) == 1 else 'are'} {len(design.used)}."
        )
    _, contrast = next(iter(named_contrasts(contrasts or {"": None}).values()))
    methods, notes = usable_methods(design.model(contrast).dof, "whole_blocks" in settings)
    for note in notes:
        warn(note)
    settings["notes"] = notes
    return methods
