"""`clustermass group`."""

import argparse
from pathlib import Path

from .. import PermutationCluster
from ..errors import InputError
from ..io.foreign.design_files import named_contrasts
from ..workflows.arguments import with_combined
from ..workflows.group_checks import FEWEST_SUBJECTS, usable_methods
from ..workflows.second_level import METHODS, init_second_level_wf
from .options import (
    Options,
    add_cluster_options,
    add_execution,
    add_family_options,
    add_inputs,
    given_settings,
    parse_contrasts,
    planned_study,
)
from .printing import print_results, warn
from .runner import Execution


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "in_files",
        nargs="+",
        type=Path,
        metavar="IMAGE",
        help="3D images or a 4D, or surface images",
    )
    parser.add_argument("--out", required=True, type=Path, help="folder for the results")
    parser.add_argument(
        "--methods", nargs="+", choices=METHODS, help="tests to run (default: rft permutation)"
    )
    model = parser.add_argument_group("model")
    add_inputs(model, PermutationCluster, "volume", "null_value")
    add_inputs(model, PermutationCluster, "mask_file", "design_file", "formula", "drop_missing")
    add_inputs(model, PermutationCluster, "subjects", "variance_files", "surface_files")
    model.add_argument(
        "--contrast",
        action="append",
        metavar="[NAME=]C",
        help="weights ('1 -1'), an expression ('patient - control'), rows of either split by ';' "
        "or a factor's name for an F test, or FSL's or PALM's file of contrasts or of F tests; "
        "repeat for several contrasts",
    )
    add_family_options(model)
    add_cluster_options(parser)
    add_inputs(
        parser.add_argument_group("permutation and robust tests"),
        PermutationCluster,
        "n_permutations",
        "seed",
        "shuffle",
        "blocks",
        "whole_blocks",
        "mass_definition",
        "variance_fwhm_mm",
        "tfce",
    )
    execution = add_execution(parser)
    add_inputs(execution, PermutationCluster, "num_threads")
    execution.add_argument(
        "--n-shards", type=int, default=1, metavar="N", help="jobs that share the shuffles"
    )


def run(options: Options) -> None:
    execution = Execution.take_from(options)
    settings = given_settings(options)
    contrasts = parse_contrasts(settings.pop("contrast", []))
    methods = settings.pop("methods", None) or _default_methods(settings, contrasts)
    methods = with_combined(methods, settings)
    if {"permutation", "robust"}.intersection(methods):
        settings.setdefault("num_threads", execution.default_threads(settings.get("n_shards", 1)))
    else:
        settings.pop("num_threads", None)
    workflow = init_second_level_wf(
        methods=methods, contrasts=contrasts or None, output_dir=execution.out, **settings
    )
    execution.run(workflow)
    print_results(execution.out)


def _default_methods(settings: Options, contrasts: dict[str, str]) -> list[str]:
    """Both methods, unless the group is too small for random field theory."""
    design = planned_study(settings).design
    if len(design.used) < FEWEST_SUBJECTS:
        raise InputError(
            f"Too few subjects: a group test needs at least {FEWEST_SUBJECTS} images, and there "
            f"{'is' if len(design.used) == 1 else 'are'} {len(design.used)}."
        )
    tested = [contrast for _, contrast in named_contrasts(contrasts or {"": None}).values()]
    methods, notes = usable_methods(design, tested, "whole_blocks" in settings)
    for note in notes:
        warn(note)
    settings["notes"] = notes
    return methods
