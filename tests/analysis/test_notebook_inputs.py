"""What a notebook hands over: nilearn's maps, and pandas' labels, categories and booleans."""

import nibabel as nib
import numpy as np
import pandas as pd
import pytest
from bold_data import MOTION, blocks, bold
from helpers import AFFINE, group_data, summary
from nilearn.glm.second_level import SecondLevelModel
from numpy.testing import assert_allclose
from scipy import stats

import nipype_clustermass as cm

pytestmark = pytest.mark.filterwarnings("ignore::nipype_clustermass.AnalysisWarning")

DATA = group_data(14)
IMAGES = [nib.Nifti1Image(DATA[..., subject], AFFINE) for subject in range(14)]
RESIDUALS = nib.Nifti1Image(DATA - DATA.mean(axis=3, keepdims=True), AFFINE)
GROUPS = pd.Series(["p"] * 6 + ["c"] * 8, [f"sub-{number:02}" for number in range(14)])
P_MINUS_C = stats.ttest_ind(DATA[..., :6], DATA[..., 6:], axis=3).statistic
QUICK = {"methods": "permutation", "n_permutations": 20}


def t_of(images=IMAGES, **settings):
    return cm.group_inference(images, **settings, **QUICK).test().stat_img.get_fdata()


@pytest.mark.parametrize(
    "model",
    [
        {"design": {"group": pd.Categorical(GROUPS, ["p", "c"])}, "contrast": [1, -1]},
        {"design": pd.get_dummies(GROUPS), "contrast": "p - c"},
        {"design": {"ill": GROUPS == "p"}, "formula": "ill", "contrast": "ill"},
    ],
    ids=["the order of categories", "dummies", "a boolean"],
)
def test_a_difference_has_the_sign_that_pandas_users_expect(model):
    assert_allclose(t_of(**model), P_MINUS_C, atol=1e-5)


def test_a_series_of_images_is_paired_by_its_labels():
    shuffled = pd.Series(IMAGES, GROUPS.index).sample(frac=1, random_state=0)
    model = {"design": GROUPS.to_frame("group"), "contrast": "p - c"}
    assert_allclose(t_of(shuffled, **model), P_MINUS_C, atol=1e-5)

    spreads = np.random.default_rng(0).uniform(0.2, 0.8, (14, *DATA.shape[:3]))
    variances = pd.Series([nib.Nifti1Image(values, AFFINE) for values in spreads], GROUPS.index)
    in_order = t_of(variances=list(variances), **model)
    assert_allclose(t_of(shuffled, variances=variances, **model), in_order, atol=1e-4)
    as_shuffled = list(variances[shuffled.index])
    assert_allclose(t_of(shuffled, variances=as_shuffled, **model), in_order, atol=1e-4)


def test_a_series_may_repeat_a_subjects_label():
    twice = pd.Series(IMAGES, np.repeat(GROUPS.index[:7], 2))
    assert_allclose(t_of(twice), t_of(subjects=list(twice.index)), atol=1e-5)


@pytest.mark.parametrize("given", [{"contrast": pd.Series([1, -1])}, {"contrasts": 1}])
def test_a_contrast_of_another_type_is_refused(given):
    with pytest.raises(cm.InputError, match="contrast` is not valid"):
        t_of(**given)
    with pytest.raises(cm.InputError, match="contrast is not valid"):
        cm.subject_inference(RESIDUALS, blocks(), repetition_time_s=2, **given)


def test_nilearns_z_map_is_known_by_its_description_and_its_other_maps_are_refused():
    model = SecondLevelModel(nib.Nifti1Image(np.ones(DATA.shape[:3], np.uint8), AFFINE))
    model.fit(IMAGES, design_matrix=pd.DataFrame({"mean": np.ones(14)}))
    every = model.compute_contrast("mean", output_type="all")
    maps = {kind: model.compute_contrast("mean", output_type=kind) for kind in every}
    of_z, of_t = (
        cm.map_inference(maps[kind], residuals=RESIDUALS, dof=13) for kind in ("z_score", "stat")
    )
    assert of_z.test().summary["stat_type"] == "z"
    assert list(of_z.table.extent_voxels) == list(of_t.table.extent_voxels) != []
    assert not any("stat_type" in text for text in of_z.warnings + of_t.warnings)
    assert "set stat_type" in str(cm.map_inference(every["z_score"], fwhm_mm=9, dof=13))
    for kind in ("effect_size", "effect_variance", "p_value"):
        with pytest.raises(cm.InputError, match="no t image"):
            cm.map_inference(maps[kind], residuals=RESIDUALS, dof=13)


def test_the_headers_dof_serves_the_smoothness_estimate_too():
    group = cm.group_inference(IMAGES, methods="rft")
    alone = cm.map_inference(group.test().stat_img, residuals=RESIDUALS)
    assert len(alone.table) > 0
    assert_allclose(alone.table.p_fwe_mass, group.table.p_fwe_mass, rtol=1e-3)


def test_an_edited_summary_changes_nothing_that_is_saved():
    results = cm.group_inference(IMAGES, **QUICK)
    results.test().summary.clear()
    results.save("out")
    assert summary("out/desc-permutation_summary.json")["alpha"] == 0.05


def warnings_of(events, **settings):
    run, fixed = nib.Nifti1Image(bold(), AFFINE), {"contrast": "a", "methods": "rft"}
    return " ".join(
        cm.subject_inference(run, events, repetition_time_s=2, **fixed, **settings).warnings
    )


def test_unused_columns_of_a_dataframe_of_confounds_are_named():
    confounds = pd.DataFrame(
        np.random.default_rng(0).normal(size=(60, 7)), columns=[*MOTION, "csf"]
    )
    assert "unused columns: csf" in warnings_of(blocks(), confounds=confounds)
    assert "unused" not in warnings_of(blocks(), confounds=confounds, confound_columns="*")
    assert "unused" not in warnings_of(blocks(), confounds=confounds[list(MOTION)])


def test_the_events_of_several_runs_in_one_table_are_doubted():
    first = blocks().assign(run=1)
    second = first.assign(run=2, onset=first.onset + 3)
    assert "table of its own" in warnings_of(pd.concat([first, second]))
    assert "table of its own" not in warnings_of(first)
