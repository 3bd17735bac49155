"""A contrast on ready effect maps is the one that was written, or is refused."""

import re

import pytest
from bids_names import add_map, find

from nipype_clustermass import InputError
from nipype_clustermass.io.bids.effect_maps import compare_maps


def chosen(contrast, **filters):
    subject = find({"name": contrast}, **filters).subjects[0]
    assert subject.problem is None
    return subject.effect_files["name"]


@pytest.mark.parametrize(
    ("contrast", "label"),
    [
        *[("a - b", "aMinusB"), ("a-b", "aMinusB"), ("b-a", "bMinusA"), ("ab", "ab")],
        *[("a b", "aB"), ("aB", "aB"), ("a+b", "aPlusB"), ("a > b", "aGtB"), ("A", "a")],
        *[("-b", "MinusB"), ("trial_type.go", "trialTypeGo"), ("c-d", "c-d"), ("Häuser", "Hauser")],
    ],
)
def test_a_label_that_spells_out_the_contrast_is_found(contrast, label):
    others = ("aMinusB", "bMinusA", "ab", "aB", "aPlusB", "aGtB", "a", "b", "c", "cd", label)
    files = {name: add_map(name) for name in others}
    assert find([contrast]).subjects[0].effect_files == {contrast: str(files[label])}


@pytest.mark.parametrize(
    ("contrast", "label"),
    [
        *[("-a", "a"), ("\u2212a", "a"), ("a-b", "ab"), ("a - b", "ab"), ("a + b", "ab")],
        *[("b - a", "aMinusB"), ("2*a", "2a"), ("a/2", "a2"), ("0.5 a", "05a"), ("a*b", "ab")],
        *[("a - (b + c)", "aMinusBPlusC"), ("-(a - b)", "minusAMinusB"), ("顔", "effect")],
    ],
)
def test_a_label_that_loses_part_of_the_contrast_is_refused(contrast, label):
    add_map(label)
    with pytest.raises(InputError, match=f"no effect map of '{re.escape(contrast)}'.* {label}"):
        find([contrast])


def test_a_name_does_not_choose_the_map():
    add_map("house")
    face = add_map("face")
    assert find({"house": "face"}).subjects[0].effect_files == {"house": str(face)}
    with pytest.raises(InputError, match="no effect map of '-house'"):
        find({"house": "-house"})


def test_our_own_sidecars_say_what_a_map_holds():
    bracketed = add_map("aMinusBPlusC", stated="a - (b + c)")
    plain = add_map("aMinusBPlusCV2", stated="a - b + c")
    named = add_map("faces", stated="face - house")
    assert chosen("a-(b+c)") == str(bracketed)
    assert chosen("a - b + c") == str(plain)
    assert chosen("face - house") == chosen("faces") == str(named)


def test_a_subject_that_lacks_a_map_is_not_given_its_near_namesake():
    add_map("ab")
    add_map("aB")
    add_map("aB", subject="02")
    assert "no effect map of 'ab'" in find(["ab"]).subjects[1].problem


def test_a_pooled_map_is_preferred_only_to_those_that_it_pools():
    first = add_map("a", "ses-1")
    add_map("a", "ses-1_run-1")
    assert chosen("a") == str(first)
    second = add_map("a", "ses-2_run-1")
    with pytest.raises(InputError, match=r'several effect maps.*"ses" .*: 1, 2'):
        find()
    assert chosen("a", ses="2") == str(second)
    pooled = add_map("a", "")
    assert chosen("a") == str(pooled)


@pytest.mark.parametrize(
    ("first", "second", "entity"),
    [
        ("space-P_cohort-1", "space-P_cohort-2", "cohort"),
        ("space-P_res-2", "space-P", "res"),
        ("space-P", "", "space"),
        ("task-x", "", "task"),
        ("desc-smooth", "", "desc"),
    ],
)
def test_subjects_maps_are_never_mixed(first, second, entity):
    add_map("a", first)
    add_map("a", second, subject="02")
    with pytest.raises(InputError, match=f"more than one {entity}"):
        find()


def test_maps_of_different_sessions_are_noted():
    for subject in ("01", "02"):
        add_map("a", "ses-1", subject)
    assert find().notes == []
    add_map("a", "ses-2", "03")
    assert find().notes == ["The subjects' effect maps differ in ses: 1, 2."]


def test_a_task_and_space_that_the_names_lack_are_the_users():
    add_map("a", "")
    dataset = find(task=["x"], space="*")
    assert (dataset.task, dataset.space, len(dataset.subjects)) == ("x", None, 1)


@pytest.mark.parametrize(("second", "noted"), [("y - x", True), ("x-y", False)])
def test_sidecars_that_give_one_label_different_contrasts(second, noted):
    maps = [add_map("a", stated="x - y"), add_map("a", subject="02", stated=second)]
    assert any("different contrasts" in note for note in compare_maps(maps)) == noted
