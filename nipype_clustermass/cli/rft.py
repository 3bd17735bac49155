"""`clustermass rft`."""

import argparse
from pathlib import Path

from .. import ClusterMassRFT, MonteCarloCluster, RotationCluster
from ..errors import InputError
from ..io.foreign.results_folder import read_results_folder
from ..io.images.stat_image import read_stat_image
from ..workflows.arguments import with_combined
from ..workflows.cluster_inference import METHODS
from ..workflows.several import init_several_wf
from .options import (
    Options,
    add_cluster_options,
    add_execution,
    add_inputs,
    given_settings,
)
from .printing import print_results
from .runner import Execution

_SMOOTHNESS_SOURCES = ("residual_files", "smoothness_file", "fwhm_mm")


def add_arguments(parser: argparse.ArgumentParser) -> None:
    """The arguments of `clustermass rft`."""
    parser.add_argument(
        "source",
        type=Path,
        nargs="+",
        metavar="STAT_OR_FOLDER",
        help="an unthresholded statistic image (or its left and right), a FEAT folder, or a folder "
        "with SPM.mat",
    )
    parser.add_argument("--out", required=True, type=Path, help="folder for the results")
    parser.add_argument("--methods", nargs="+", choices=METHODS, help="tests to run (default: rft)")
    parser.add_argument(
        "--contrast", help="of a folder: one contrast's number or name (default: all of them)"
    )
    image = parser.add_argument_group("the image (a folder supplies these itself)")
    add_inputs(image, ClusterMassRFT, "volume", "stat_type", "dof", "numerator_dof", "mask_file")
    add_inputs(image, RotationCluster, "residual_files")
    add_inputs(image, ClusterMassRFT, "fwhm_mm", "smoothness_file", "surface_files")
    add_cluster_options(parser)
    resampling = parser.add_argument_group("rotation and Monte Carlo")
    add_inputs(resampling, RotationCluster, "n_rotations", "seed", "mass_definition")
    add_inputs(resampling, MonteCarloCluster, "n_simulations")
    add_inputs(add_execution(parser), RotationCluster, "num_threads")


def run(options: Options) -> None:
    """Test one statistic image, or each contrast of a results folder."""
    execution = Execution.take_from(options)
    sources, contrast = options.pop("source"), options.pop("contrast")
    settings = given_settings(options)
    methods = with_combined(settings.pop("methods", ["rft"]), settings)
    if {"rotation", "montecarlo"}.intersection(methods):
        settings.setdefault("num_threads", execution.default_threads())
    else:
        settings.pop("num_threads", None)
    if len(sources) == 1 and sources[0].is_dir():
        images = read_results_folder(sources[0], contrast)
    elif contrast is None:
        images = {"": ("", {"stat_file": sources if len(sources) > 1 else sources[0]})}
    else:
        raise InputError("--contrast chooses among the contrasts of a folder, not of an image.")

    heading = settings.get("title", "Cluster inference")
    analyses = {}
    for label, (title, found) in images.items():
        own = _merged(found, settings, methods)
        own |= {"methods": methods, "title": f"{heading}: {title}" if title else heading}
        analyses[label] = (title, own)
    execution.run(init_several_wf(analyses, heading, execution.out))
    print_results(execution.out)


def _merged(found: Options, given: Options, methods: list[str]) -> Options:
    """The folder's inputs with the user's in their place, checked against the image."""
    if given.keys() & {*_SMOOTHNESS_SOURCES, "smoothness_method"}:
        found = {k: v for k, v in found.items() if k not in ("smoothness_file", "fwhm_mm")}
    settings = found | given
    image = read_stat_image(
        settings["stat_file"],
        mask_file=settings.get("mask_file"),
        stat_type=settings.get("stat_type"),
        dof=settings.get("dof"),
        numerator_dof=settings.get("numerator_dof"),
        volume=settings.get("volume"),
        meshes=settings.get("surface_files"),
    )
    settings["stat_type"] = image.statistic.kind
    if "rotation" in methods and not {"residual_files", "dof"} <= settings.keys():
        raise InputError(
            "The rotation test needs the model's residuals and dof: give --residuals and --dof."
        )
    if not settings.keys() & set(_SMOOTHNESS_SOURCES):
        settings["smoothness_from"] = "image"
    return settings
