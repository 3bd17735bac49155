"""On the terminal, messages name options as they are typed."""

import argparse

import pytest
from helpers import command, group_data, run, save, summary

import nipype_clustermass as cm
from nipype_clustermass.cli import group
from nipype_clustermass.cli.spelling import as_typed, options_of


@pytest.mark.parametrize(
    ("words", "message"),
    [
        ("--threshold-p 3.1", "--threshold-p is a probability"),
        ("--threshold-p 3.1", "use --threshold-stat."),
        ("--alpha 5", "--alpha is a probability"),
        ("--seed -1", "--seed must be"),
        ("--whole-blocks", "--whole-blocks needs --blocks"),
        ("--shuffle permute", "Set --shuffle to 'flip'"),
        ("--methods rft --tfce", "--tfce would have no effect"),
        ("--n-shards 0", "--n-shards must be"),
    ],
)
def test_refusals(capsys, words, message):
    assert command("group", save("y.nii", group_data()), "--out", "out", *words.split()) == 2
    assert message in capsys.readouterr().err


def test_the_users_own_text_stays_and_their_spelling_is_used():
    group.add_arguments(parser := argparse.ArgumentParser())
    users_text = "/a/mask_file/b.nii, mask_file.nii, my_mask_file and 'a mask_file' aren't a"
    with options_of(parser, []):
        assert as_typed(f"{users_text} mask_file.") == f"{users_text} --mask."
    with options_of(parser, ["--mask-file=m.nii"]):
        assert as_typed("Give mask_file.") == "Give --mask-file."


@pytest.mark.parametrize(
    ("inputs", "remedy"),
    [
        ({"threshold_stat": 0.001}, "give it as threshold_p"),
        ({"threshold_stat": 3.1, "contrast": [[1.0]]}, "a value of F"),
        ({"alpha": 0.95}, "set `alpha` to 0.05"),
    ],
)
def test_likely_slips_get_a_warning(inputs, remedy):
    images = save("y.nii", group_data())
    found = summary(run(cm.PermutationCluster, in_files=images, n_permutations=20, **inputs))
    assert any(remedy in text for text in found["warnings"])


@pytest.mark.parametrize(("method", "status"), [("permutation", 0), ("rft", 2)])
def test_a_p_value_given_as_a_statistic_is_pointed_to_its_option(capsys, method, status):
    words = ("--out", "out", "--threshold-stat", 0.001, "--methods", method)
    assert command("group", save("y.nii", group_data(6)), *words) == status
    assert "--threshold-p" in capsys.readouterr().err
