"""SignFlipCheck: the error rate of a group's random field test, on the group's own noise."""

from pathlib import Path
from typing import Any

from nipype.interfaces.base import File, TraitedSpec, traits

from ...errors import InputError
from ...io.files import read_record, write_record
from ...io.images.surfaces.grid import SurfaceGrid
from ...io.results import names
from ...io.results.cluster_test import recorded_statistic
from ...stats.geometry import Lattice
from ...stats.resampling.sign_flip_check import FlippedResiduals, false_positives, warnings_of
from ...stats.thresholds import ClusterRule
from ..base import InputFile, InputImage, Inputs, Interface
from ..specs import StudyInputs, shared_study

_N_FLIPS = 1000


class SignFlipCheckInputs(StudyInputs):
    rft_summary_file = InputFile(mandatory=True, desc="summary_file of the test to check")
    search_mask_file = InputImage(desc="that test's search_mask_file")
    whole_blocks = traits.Bool(False, usedefault=True, desc="flip the blocks as wholes")
    seed = traits.Int(0, usedefault=True, desc="seed of the flips")
    num_threads = traits.Int(1, usedefault=True, nohash=True, desc="threads to use")


class SignFlipCheckOutputs(TraitedSpec):
    summary_file = File(exists=True, desc="JSON: each statistic's error rate, and warnings")


def check_by_sign_flips(inputs: Inputs, folder: Path) -> dict[str, Any]:
    tested = read_record(inputs.rft_summary_file, "summary")
    study = shared_study(inputs)
    if study.mixed is not None:  # Every flip would be a whole image, and cost as a test does.
        return {}
    # Local resels fit the very residuals that would be flipped, so the rate would be far too low.
    if isinstance(study.stack.grid, SurfaceGrid):
        return {}
    hypothesis = study.hypothesis(inputs.contrast, inputs.search_mask_file)
    model = hypothesis.model
    if tested["method"] != "rft" or recorded_statistic(tested) != model.statistic:
        raise InputError(f"{inputs.rft_summary_file} is not a random field test of this model.")
    blocks = study.design.grouped(inputs.whole_blocks).dependent_images(model)
    lattice = hypothesis.domain(tested["connectivity"])
    assert isinstance(lattice, Lattice)
    flipped = FlippedResiduals.of(
        hypothesis.stack.data, lattice, model, _N_FLIPS, inputs.seed, blocks, hypothesis.fit
    )
    rule = ClusterRule(
        model.statistic, tested["threshold_stat"], tested["tail"], tested["mass_definition"]
    )
    rates = false_positives(flipped.null(rule, inputs.num_threads), tested["critical"])
    warnings = warnings_of(rates, tested["alpha"])
    if blocks is not None:
        warnings += (
            f"The random field test takes the {len(blocks)} images as independent, but they are of "
            f"{blocks.max() + 1} subjects. Its P-values can be far too small: use those of the "
            "permutation test.",
        )
    described = {name: rate.describe(tested["alpha"]) for name, rate in rates.items()}
    summary = {
        "method": "signflip",
        "alpha": tested["alpha"],
        "n_flips": len(flipped.draws),
        "seed": inputs.seed,
        "rates": described,
        "warnings": warnings,
    }
    return {"summary_file": write_record(folder / names.summary("signflip"), "summary", summary)}


class SignFlipCheck(Interface):
    """Count the sign flips of the residuals in which ClusterMassRFT would find a cluster."""

    input_spec = SignFlipCheckInputs
    output_spec = SignFlipCheckOutputs
    _compute = staticmethod(check_by_sign_flips)
