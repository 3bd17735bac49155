"""Whose each image is, and which row is its own, from tables and paths as users have them."""

from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_array_equal

from nipype_clustermass import InputError
from nipype_clustermass.io.tables.designs import read_design
from nipype_clustermass.stats.resampling.draws.repeats import choose_exchange

SUBJECT, VISIT = np.repeat(np.arange(10), 3), np.tile([1, 2, 3], 10)
GROUP = np.where(SUBJECT < 5, "a", "b")
NAMELESS = [f"/d/scan{n:03d}x.nii" for n in range(500, 530)]
IDS = [f"sub-{n:02d}" for n in range(1, 13)]
SINGLES = [f"/d/{label}_con.nii" for label in IDS]
AGE = np.array([23.5, 31, 28, 45, 52, 36, 29, 61, 33, 40, 26, 58])


def paths(pattern):
    return [pattern.format(s + 1, v) for s, v in zip(SUBJECT, VISIT, strict=True)]


BIDS = paths("/d/sub-{:02d}_ses-{}.nii")


def design_of(images, columns, formula=None, **options):
    pd.DataFrame(columns).to_csv("design.csv", index=False)
    return read_design(images, "design.csv", formula, **options)


def fsl_file(name, matrix):
    np.savetxt(name, matrix, header="/Matrix", comments="")
    return name


def units(design, contrast=None):
    return design.grouping.independent_units(design.model(contrast))


@pytest.mark.parametrize(
    "columns",
    [
        {"id": range(1, 31)},
        {"participant_id": [Path(name).stem for name in BIDS]},
        {"subject": range(101, 131)},
    ],
)
def test_a_column_that_never_repeats_does_not_hide_the_names(columns):
    design = design_of(BIDS, columns | {"image": BIDS, "group": GROUP}, "group")
    assert_array_equal(units(design, "a - b"), SUBJECT)
    volumes = [f"/d/all.nii,{n + 1}" for n in range(30)]
    assert_array_equal(units(read_design(volumes, "design.csv", "group"), "a - b"), SUBJECT)


@pytest.mark.parametrize("missed", [[], [2, 8], [0, 1, 5], [4, 5, 28, 29]])
def test_subjects_in_the_model_are_found_whatever_visits_they_missed(missed):
    kept = np.delete(np.arange(30), missed)
    images, subject, visit = [NAMELESS[n] for n in kept], SUBJECT[kept], VISIT[kept]
    columns = {"image": images, "id": kept, "animal": subject, "t": visit, "site": subject % 2}
    for blocks in (None, "site"):
        design = design_of(images, columns, "center(t) + C(animal)", blocks=blocks)
        assert_array_equal(units(design, "t"), subject)
    indicators = np.eye(10)[subject]
    for nuisance in (indicators, np.column_stack([np.ones(len(kept)), indicators[:, 1:]])):
        design = read_design(images, fsl_file("d.mat", np.column_stack([visit, nuisance])))
        assert_array_equal(units(design, "EV1"), subject)


@pytest.mark.parametrize("sizes", [[5] * 6, [6, 5, 5, 5, 5, 4]])
def test_small_sites_in_the_model_are_no_subjects(sizes):
    design = design_of(NAMELESS, {"site": np.repeat(range(6), sizes), "t": VISIT}, "t + C(site)")
    assert_array_equal(units(design, "t"), range(30))


@pytest.mark.parametrize(
    "name",
    ["patient_id", "patient", "Subject Number", "subject_nr", "RID", "PTID", "src_subject_id", "subjectkey"],
)  # fmt: skip
def test_other_names_for_the_column_of_subjects(name):
    design = design_of(NAMELESS, {name: SUBJECT + 1, "group": GROUP}, "group")
    assert_array_equal(units(design, "a - b"), SUBJECT)
    assert design.warnings == ()
    assert design_of(SINGLES, {name: range(12, 0, -1), "age": AGE}, "age").labels[0] == "1"


def test_a_column_that_says_who_is_a_patient_stays_a_regressor():
    design = design_of(NAMELESS, {"patient": (SUBJECT < 5) * 1, "one": 1})
    assert design.regressors.names == ["patient", "one"]
    assert_array_equal(units(design, "patient"), range(30))


@pytest.mark.parametrize(
    "pattern",
    [
        "/d/sub_{:02d}/ses_{}/con.nii",
        "/d/Sub-{:02d}_ses-{}.nii",
        "/d/con.sub-{:02d}.ses-{}.nii",
        "/d/_session_{1}_subject_id_{0:02d}/con.nii",
        "/d/subject{}_v{}.nii",
        "/sub-study/sub_{:02d}/run{}.nii",
        "/d/sub-{:02d}_{}.nii",
    ],
)
def test_subjects_in_paths_and_their_one_row_each(pattern):
    design = read_design(paths(pattern))
    assert_array_equal(units(design), SUBJECT)
    (warning,) = choose_exchange(design.model(None), design.grouping).warnings
    assert "file names" in warning and "`subjects`" in warning
    people = {"participant_id": IDS[9::-1], "age": AGE[9::-1]}
    if pattern.endswith("d}_{}.nii"):  # These may be three contrasts, caught by one wildcard.
        with pytest.raises(InputError, match="fits several images"):
            design_of(paths(pattern), people, "age")
    else:
        design = design_of(paths(pattern), people, "0 + age")
        assert_array_equal(design.regressors.matrix[:, 0], AGE[SUBJECT])
        assert_array_equal(units(design), SUBJECT)


@pytest.mark.parametrize(
    "images",
    [
        [f"/d/sub-{'pat' if n < 6 else 'ctl'}_{n:02d}.nii" for n in range(12)],
        [f"/d/sub-{'pat' if n < 6 else 'ctl'}_{n % 6:02d}.nii" for n in range(12)],
        [f"/d/sub-{'ABCDEF'[n // 2]}-{n:02d}.nii" for n in range(12)],
        [f"/d/sub-study{n // 6}/s{n:02d}.nii" for n in range(12)],
        [f"/d/{'pat' if n < 6 else 'ctl'}/sub-{n % 6:02d}.nii" for n in range(12)],
        [f"/d/subject_level{n // 6}/con{n:02d}.nii" for n in range(12)],
    ],
)
def test_independent_subjects_are_not_merged_by_their_paths(images):
    assert_array_equal(units(read_design(images)), range(12))


@pytest.mark.parametrize(
    ("name", "values", "warned"),
    [
        ("animal", SUBJECT, True),
        ("Proband", [f"P{n}" for n in SUBJECT], True),
        ("age", SUBJECT + 20, False),
        ("family_id", SUBJECT, False),
        ("site", SUBJECT, False),
        ("hand", SUBJECT % 2, False),
        ("bdi", np.repeat(range(12), [1, 2, 3, 5, 2, 2, 4, 3, 2, 3, 2, 1]), False),
    ],
)
def test_an_unused_column_that_could_hold_subjects(name, values, warned):
    design = design_of(NAMELESS, {name: values, "group": GROUP}, "group")
    assert [f"set `subjects` to {name!r}" in text for text in design.warnings] == [True] * warned
    assert not read_design(NAMELESS, "design.csv", "group", subjects=list(range(30))).warnings


def test_one_subject_for_all_images_gets_a_warning():
    assert "for that subject alone" in read_design(SINGLES, subjects=["a"] * 12).warnings[0]


GLOBBED = [f"/d/sub-{s}_ses-{visit}.nii" for s in range(6) for visit in ("post", "pre")]
BY_GROUP = [f"/d/{group}_{n}.nii" for group in ("ctl", "pat") for n in "uvwxyz"]


@pytest.mark.parametrize(
    ("images", "columns", "message"),
    [
        (GLOBBED, {"session": ["pre", "post"] * 6}, "'session' .* contradicts"),
        (GLOBBED, {"time": ["pre", "post"] * 6}, "'time' .* contradicts"),
        (GLOBBED, {"image": GLOBBED, "session": ["pre", "post"] * 6}, "'session' .* contradicts"),
        (BY_GROUP, {"group": ["pat"] * 6 + ["ctl"] * 6}, "'group' .* contradicts"),
        (SINGLES, {"image": SINGLES, "participant_id": IDS[::-1]}, "'participant_id' .* contra"),
        (SINGLES, {"bids_name": ["sub-13", *IDS[-2::-1]]}, "seems to name the images"),
        (SINGLES, {"code": range(12, 0, -1)}, "seems to name the images"),
        (GLOBBED, {"who": [f"sub-{5 - n // 2}" for n in range(12)]}, "seems to name the images"),
        (GLOBBED, {"subject": np.repeat(range(6), 2), "session": [1, 2] * 6}, "Label the sessions"),
    ],
)
def test_a_table_that_contradicts_the_file_names_is_refused(images, columns, message):
    with pytest.raises(InputError, match=message):
        design_of(images, columns | {"age": AGE}, "age")


@pytest.mark.parametrize(
    ("images", "columns", "formula"),
    [
        (GLOBBED, {"session": ["post", "pre"] * 6, "other": ["pre", "post"] * 6}, "age"),
        (GLOBBED, {"first": ["pre"] * 6 + ["post"] * 6}, "age"),
        (SINGLES, {"image": SINGLES[::-1], "id": range(1, 13)}, "age"),
        (SINGLES, {"scan_order": range(12, 0, -1)}, "age"),
        (SINGLES, {"slot": range(12, 0, -1)}, "slot"),
    ],
)
def test_columns_that_contradict_nothing(images, columns, formula):
    assert design_of(images, columns | {"age": AGE}, formula).warnings == ()


@pytest.mark.parametrize("header", [",age\n", ""])
def test_subjects_in_a_first_column_without_a_name(header):
    rows = [f"{label},{age}\n" for label, age in zip(IDS, AGE, strict=True)]
    Path("design.csv").write_text(header + "".join(rows[::-1]))
    assert_array_equal(read_design(SINGLES, "design.csv").regressors.matrix[:, 0], AGE)


@pytest.mark.parametrize(
    ("columns", "message"),
    [
        ({"age": [-999, *AGE[1:]]}, "has -999 in line(s) 2"),
        ({"age": [*AGE[1:], 999]}, "has 999 in line(s) 13"),
        ({"age": AGE, "Age": AGE[::-1]}, "nearly one name"),
        ({"age": [99, *AGE[1:]]}, None),
        ({"age": [-1, 0, 1] * 4}, None),
    ],
)
def test_covariates_that_may_not_be_what_they_seem(columns, message):
    warnings = design_of(SINGLES, columns, "center(age)").warnings
    assert [message in text for text in warnings] == ([True] if message else [])


def test_levels_that_are_numbers_are_pointed_to():
    with pytest.raises(InputError, match=r"write 'grp\[2\] - grp\[1\]'"):
        design_of(SINGLES, {"grp": [1, 2] * 6}, "C(grp)").weights("2 - 1")


def test_feats_variance_groups_are_refused_with_their_own_remedy():
    group = np.repeat([0, 1], 6)
    files = {"design_file": fsl_file("d.mat", np.eye(2)[group]), "blocks": fsl_file("d.grp", group)}
    design = read_design(SINGLES, **files)
    with pytest.raises(InputError, match=r"leave `blocks` out.*'robust'"):
        choose_exchange(design.model([1, -1]), design.grouping)
