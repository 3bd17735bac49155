"""Record this release's public names and result files, in a folder named by its version."""

import argparse
import inspect
import os
import shutil
import sys
import tempfile
from contextlib import chdir
from importlib import import_module
from pathlib import Path

os.environ["NIPYPE_NO_ET"] = "1"

import numpy as np
from nipype.interfaces.base import isdefined

import nipype_clustermass as cm
from nipype_clustermass import cli, workflows

HERE = Path(__file__).absolute().parent
FUNCTIONS = {
    "workflows": workflows.__all__,
    "stats.variance.theory": [
        *("effective_dof", "optimal_fwhm", "constant_accuracy", "fixed_accuracy"),
        *("chi2_field_accuracy", "hot_spot_accuracy", "ChiSquaredField", "Accuracy"),
    ],
    "stats.classical": [
        *("friston_plane_threshold", "binomial_exceedance_test", "change_distribution_test"),
        *("secondary_smoothing", "effective_dof"),
    ],
    "stats.distributions": ["Statistic"],
}
KEPT = ("*.json", "*.npz", "*.tsv", "*stat-t_*", "*thresholded*")


def public_surface():
    """A line for each promise. Those that start with "needs" are demands on the caller."""
    for name in cm.__all__:
        yield name
        if hasattr(interface := getattr(cm, name), "input_spec"):
            yield from _interface(name, interface)
    for module, names in FUNCTIONS.items():
        for name in names:
            function = getattr(import_module(f"nipype_clustermass.{module}"), name)
            for place, own in enumerate(inspect.signature(function).parameters.values()):
                where = f" at {place}" * (own.kind == own.POSITIONAL_OR_KEYWORD)
                yield f"{module}.{name} takes {own.name}{where}"
                if own.default is not own.empty:
                    yield f"{module}.{name} {own.name} defaults to {own.default!r}"
                elif own.kind != own.VAR_KEYWORD:
                    yield f"needs {module}.{name} {own.name}"
    for name in cli._COMMANDS:
        parser = argparse.ArgumentParser(add_help=False)
        import_module(f"nipype_clustermass.cli.{name}").add_arguments(parser)
        for action in parser._actions:
            for flag in action.option_strings or [action.metavar or action.dest]:
                yield f"{'needs ' * action.required}clustermass-{name} {flag}"
                yield from (f"clustermass-{name} {flag} {c}" for c in action.choices or ())


def _interface(name, interface):
    spec = interface.input_spec()
    for key, trait in spec.items():
        yield f"{name} takes {key}"
        if trait.mandatory:
            yield f"needs {name} {key}"
        if isdefined(default := getattr(spec, key)):
            yield f"{name} {key} defaults to {default!r}"
        choices = getattr(trait.trait_type, "values", None) or ()
        yield from (f"{name} {key} may be {choice}" for choice in choices)
    yield from (f"{name} gives {key}" for key, _ in interface.output_spec().items())


def analyses():
    """For each folder of the record, the words of a command. Between them they write each format."""
    from helpers import group_data, save
    from surface_data import cortex_data, dense, grayordinates, hemispheres, save_ciftis

    data = group_data(effect=2.0)
    images = save("images.nii", data)
    variances = np.random.default_rng(0).uniform(0.2, 0.8, data.shape).astype(np.float32)
    halves = 1 + (np.indices(data.shape[:3], dtype=np.int16)[0] > 3)
    Path("atlas.tsv").write_text("index\tname\n1\tleft\n2\tright\n")
    return {
        ".": (images, "--methods", "rft", "permutation", "combined", "--tfce"),
        "robust": (
            *(images, "--methods", "robust", "--variances", save("variances.nii", variances)),
            *("--atlas", save("atlas.nii", halves.astype(np.int16))),
        ),
        "grayordinates": (
            *save_ciftis(dense(cortex_data()), grayordinates()),
            *("--methods", "rft", "permutation", "--surface", *hemispheres()),
        ),
    }


def main():
    sys.path.insert(0, str(HERE.parent))
    from helpers import command

    (release := HERE / cm.__version__).mkdir()
    (release / "surface.txt").write_text("".join(f"{line}\n" for line in sorted(public_surface())))
    with tempfile.TemporaryDirectory(prefix="study") as scratch, chdir(scratch):
        for name, words in analyses().items():
            out = Path("out", name)
            options = ("--out", out, "--n-permutations", 100, "--tail", "both")
            assert command("group", *words, *options) == 0
            (release / name).mkdir(exist_ok=True)
            for path in (path for pattern in KEPT for path in out.glob(pattern)):
                shutil.copy(path, release / name)
            for mesh in (word for word in words if str(word).endswith(".surf.gii")):
                shutil.copy(mesh, release / name)


if __name__ == "__main__":
    main()
