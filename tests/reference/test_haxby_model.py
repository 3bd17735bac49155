"""A Stats Model of Haxby et al. (2001) against nilearn, both by ordinary least squares."""

import numpy as np
import pandas as pd
import pytest
from helpers import command, table, volume
from model_data import RUN, SUBJECT, contrast, instructions, node, save_model
from nilearn.glm.first_level import FirstLevelModel
from numpy.testing import assert_allclose

KINDS = ("house", "face", "cat")


@pytest.mark.filterwarnings("ignore")
def test_designs_effects_and_f_maps_are_nilearns(haxby_bids, shared):
    named = [f"trial_type.{kind}" for kind in KINDS]
    steps = instructions(
        {"Name": "Factor", "Input": "trial_type"}, {"Name": "Convolve", "Input": "trial_type.*"}
    )
    contrasts = [
        contrast("places", named[:2], [1, -1]),
        contrast("kinds", named, [[1, -1, 0], [0, 1, -1]], "F"),
    ]
    run = node(
        RUN, Transformations=steps, X=["trial_type.*", 1], Contrasts=contrasts, DummyContrasts=None
    )
    model = save_model(run, SUBJECT, Input={"run": [1, 2, 12]})
    assert command("bids", haxby_bids, "out", "participant", "--model", model, "--ar-order", 0) == 0

    source = shared / "data/haxby"
    mask = volume(source / "mask.nii.gz") > 0
    for number in (1, 2, 12):
        peer = FirstLevelModel(
            2.5,
            hrf_model="spm",
            high_pass=1 / 128,
            noise_model="ols",
            mask_img=source / "mask.nii.gz",
        )
        peer.fit(
            source / f"run-{number:02d}_bold.nii.gz",
            pd.read_csv(source / f"run-{number:02d}_events.tsv", sep="\t"),
        )
        theirs, start = peer.design_matrices_[0], f"out/node-run/sub-1/sub-1_run-{number}_"
        ours = table(f"{start}design.tsv").rename(
            columns=lambda name: name.removeprefix("trial_type.")
        )
        assert list(ours) == [*theirs.columns[:-1], "intercept"]
        assert_allclose(ours, theirs, atol=1e-8)
        rows = np.array([[1, -1, 0], [0, 1, -1]]) @ [theirs.columns == kind for kind in KINDS]
        for name, expected in (
            ("places_stat-effect", peer.compute_contrast(rows[0], output_type="effect_size")),
            ("places_stat-t", peer.compute_contrast(rows[0], output_type="stat")),
            ("kinds_stat-F", peer.compute_contrast(rows, "F", "stat")),
        ):
            found = volume(f"{start}contrast-{name}_statmap.nii.gz")
            assert_allclose(found[mask], expected.get_fdata()[mask], rtol=1e-3, atol=1e-3)
