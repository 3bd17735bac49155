"""The rules between inputs: help() shows them, and only a run enforces them."""

import pytest
from helpers import group_data, run, save, summary
from nipype_clustermass.interfaces.rules import RuledInputs, RuledInterface

import nipype_clustermass as cm
import nipype_clustermass.workflows
from nipype_clustermass.interfaces.base import Interface


def descendants(kind):
    return [found for child in kind.__subclasses__() for found in (child, *descendants(child))]


def test_every_rule_is_enforced_and_names_inputs_that_exist():
    n_rules = 0
    for interface in filter(lambda kind: kind.input_spec, descendants(Interface)):
        traits = dict(interface.input_spec().items())
        for name, trait in traits.items():
            if trait.xor or trait.requires:
                n_rules += 1
                assert issubclass(interface, RuledInterface), interface
                assert issubclass(interface.input_spec, RuledInputs) and trait.remedy
                assert all(name in traits[other].xor for other in trait.xor or ())
                assert set(trait.requires or ()) <= set(traits)
    assert n_rules


def test_help_shows_the_rules():
    text = cm.EstimateSmoothness.help(returnhelp=True)
    assert "mutually_exclusive: residual_files" in text and "requires: stat_file" in text


def test_one_input_may_be_set_before_its_rival_is_unset():
    image = save("z.nii", group_data()[..., 0])
    test = cm.ClusterMassRFT(stat_file=image, stat_type="z", fwhm_mm=9.0, threshold_p=0.01)
    test.inputs.threshold_stat = 3.0
    test.inputs.threshold_p = None
    assert summary(test.run().outputs)["threshold_stat"] == 3.0


@pytest.mark.parametrize(
    ("interface", "files", "others", "remedy"),
    [
        ("ClusterMassRFT", "stat_file", {}, "smoothness in one way"),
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
    events = save("events.nii", group_data())  # The rules do not open it.
    inputs = cm.FirstLevelGLM(events_file=events, condition_files={}, session_info=[{}]).inputs
    inputs.check_rules()
    inputs.condition_files = {"a": events}
    with pytest.raises(cm.InputError, match="events one way"):
        inputs.check_rules()
