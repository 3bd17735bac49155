"""The group's newer tests in the BIDS workflow."""

from pathlib import Path

import numpy as np
import pytest
from bold_data import add_subject, write_table
from helpers import command, group_data, run, save, summary, table, volume
from numpy.testing import assert_allclose

import nipype_clustermass as cm


@pytest.mark.slow
def test_the_subjects_variances_weigh_the_group():
    for number in range(1, 5):
        add_subject("d", number)
    words = ("--contrast", "a - b", "--methods", "rft", "--group-methods", "robust")
    assert command("bids", "d", "out", "group", *words, "--mixed-effects") == 0
    maps = {
        name: sorted(Path("out").glob(f"sub-*/*stat-{stat}_statmap.nii.gz"))
        for name, stat in (("in_files", "effect"), ("variance_files", "variance"))
    }
    (tau2,) = Path("out/group").glob("*stat-tau2_statmap.nii.gz")
    assert_allclose(volume(tau2), volume(run(cm.GroupGLM, **maps).tau2_file))
    (weights,) = Path("out/group").glob("*desc-robust_weights.tsv")
    assert table(weights).subject.tolist() == [f"sub-0{n}" for n in range(1, 5)]


@pytest.mark.parametrize("has_variances", [True, False])
def test_ready_maps_with_several_group_contrasts(capsys, has_variances):
    data = group_data(8, effect=4)
    for number in range(8):
        start = f"maps/sub-{number}/sub-{number}_task-x_space-MNI_contrast-a_stat-"
        save(f"{start}effect_statmap.nii.gz", data[..., number])
        if has_variances:
            save(f"{start}variance_statmap.nii.gz", np.full(data.shape[:3], 0.1 * (1 + number)))
    write_table("d/participants.tsv", {"participant_id": range(8), "arm": list("xy") * 4})
    model = ("--formula", "arm", "--group-contrast", "x", "--group-contrast", "y")
    options = ("--mixed-effects", "--across-contrasts", "--conjunction", "--n-permutations", 64)
    words = ("--derivatives", "maps", "--contrast", "a", "--group-methods", "permutation", "rft")
    status = command("bids", "d", "out", "group", *words, *model, *options)
    if not has_variances:
        assert status == 2 and "--mixed-effects needs a variance map" in capsys.readouterr().err
        return
    assert status == 0
    start = "out/group/task-x_space-MNI_contrast-a_test-"
    assert "p_fwe_contrasts_mass" in table(f"{start}x_desc-permutation_clusters.tsv")
    for arm in "xy":  # One statistic serves both tests, and neither has cause to warn of it.
        tested = volume(f"{start}{arm}_stat-t_desc-tested_statmap.nii.gz")
        assert_allclose(
            tested,
            volume(f"{start}{arm}_stat-t_desc-permutation_statmap.nii.gz"),
            rtol=1e-4,
            atol=1e-5,
        )
        assert "mixed" not in str(summary(f"{start}{arm}_desc-rft_summary.json")["warnings"])
    each = [volume(f"{start}{arm}_stat-t_desc-permutation_statmap.nii.gz") for arm in "xy"]
    both = volume(f"{start}conjunction_stat-t_desc-permutation_statmap.nii.gz")
    assert_allclose(both, np.minimum(*each))
