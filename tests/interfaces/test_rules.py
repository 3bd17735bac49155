"""The rules between inputs: only a run enforces them."""

import pytest
from bold_data import blocks, bold, save_bold, write_table
from helpers import group_data, run, save, summary

import nipype_clustermass as cm


def test_one_input_may_be_set_before_its_rival_is_unset():
    image = save("z.nii", group_data()[..., 0])
    test = cm.ClusterMassRFT(stat_file=image, stat_type="z", fwhm_mm=9.0, threshold_p=0.01)
    test.inputs.threshold_stat = 3.0
    test.inputs.threshold_p = None
    assert summary(test.run().outputs)["threshold_stat"] == 3.0


@pytest.mark.parametrize(
    ("interface", "files", "others", "remedy"),
    [
        ("ClusterMassRFT", "stat_file", {"volume": 0, "dof": 11}, "smoothness in one way"),
        ("VoxelInference", "stat_file smoothness_file", {"fwhm_mm": 0.0}, "smoothness in one way"),
        ("PermutationCluster", "in_files", {"threshold_p": 0.0, "threshold_stat": 3}, "not both"),
        ("EstimateSmoothness", "", {"residual_files": []}, "either residual_files or"),
        ("EstimateSmoothness", "stat_file residual_files", {}, "either residual_files or"),
        ("EstimateSmoothness", "residual_files", {"volume": 0}, "picks a volume of stat_file"),
    ],
)
def test_a_broken_rule_is_an_input_error_with_its_remedy(interface, files, others, remedy):
    inputs = dict.fromkeys(files.split(), save("images.nii", group_data()))
    with pytest.raises(cm.InputError, match=remedy):
        run(getattr(cm, interface), **inputs, **others)


def test_an_empty_rival_is_not_given():
    inputs = {
        "in_files": save_bold("bold.nii", bold()),
        "events_file": write_table("events.tsv", blocks()),
        "repetition_time_s": 2.0,
        "contrasts": ["a - b"],
    }
    assert run(cm.FirstLevelGLM, condition_files={}, session_info=[{}], **inputs).stat_files
    with pytest.raises(cm.InputError, match="events one way"):
        run(cm.FirstLevelGLM, condition_files={"a": inputs["events_file"]}, **inputs)
