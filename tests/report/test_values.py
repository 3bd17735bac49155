"""Each image's mean in each cluster: the table, the effect sizes and the plots."""

import html
import re
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from helpers import command, group_data, save_subjects, table, volume
from numpy.testing import assert_allclose
from scipy import stats

from nipype_clustermass.report.grouping import adjusted, group_images
from nipype_clustermass.stats.models.effect_size import effect_sizes

VALUES = np.random.default_rng(0).normal(1, 1, (18, 3))
GROUP, AGE, ONES = np.arange(18) % 3, np.linspace(20, 60, 18) ** 1.1, np.ones(18)
CELLS = np.eye(3)[GROUP]


def sizes(columns, weights):
    design, rows = 1.0 * np.column_stack(columns), np.atleast_2d(weights).astype(float)
    return effect_sizes(design, rows, VALUES, is_f=len(rows) > 1)


def test_cohens_d_of_one_group_and_of_two_whatever_the_contrasts_scale():
    assert_allclose(sizes([ONES], [2]).standardised, VALUES.mean(0) / VALUES.std(0, ddof=1))
    first = GROUP == 0
    d = stats.ttest_ind(VALUES[first], VALUES[~first]).statistic * np.sqrt(1 / 6 + 1 / 12)
    for found in (sizes([first, ~first], [0.5, -0.5]), sizes([ONES, first], [0, 1])):
        assert found.name == "Cohen's d"
        assert_allclose(found.standardised, d)


def test_partial_r_and_eta_squared():
    def without_groups(values):
        return values - CELLS @ np.linalg.lstsq(CELLS, values)[0]

    r = [
        stats.pearsonr(without_groups(AGE), values).statistic for values in without_groups(VALUES).T
    ]
    assert_allclose(sizes([AGE, CELLS], [1, 0, 0, 0]).standardised, r)
    f = stats.f_oneway(*(VALUES[group == GROUP] for group in range(3))).statistic
    assert_allclose(sizes([CELLS], [[1, -1, 0], [0, 1, -1]]).standardised, 2 * f / (2 * f + 15))


def test_the_influential_image_is_that_of_leaving_each_out():
    design, weights = np.column_stack([AGE, CELLS]), np.array([0, 1, -1, 0])
    found = sizes([design], weights)
    without = np.array(
        [
            weights @ np.linalg.lstsq(np.delete(design, i, 0), np.delete(VALUES, i, 0))[0]
            for i in range(18)
        ]
    )
    assert (found.influential.argmax(axis=0) == np.abs(without - found.effect).argmax(axis=0)).all()
    assert_allclose(found.effect_without, without.T[found.influential.T])


def analysed(formula, contrast, effect):
    data = group_data(18, effect=0)
    data[2:7, 2:7, :5] += effect
    pd.DataFrame({"group": np.array(list("abc"))[GROUP], "age": AGE}).to_csv(
        "design.tsv", sep="\t", index=False
    )
    words = ["--design", "design.tsv", "--formula", formula, "--contrast", contrast]
    assert (
        command("group", *save_subjects(data), "--out", "out", *words, "--n-permutations", 100) == 0
    )
    page = Path("out/report.html").read_text()
    plot = re.search("<svg.*?</figure>", page, re.S)[0]
    dots = re.findall(r'class="g(\d)( ringed)?" cx="(.*?)" cy="(.*?)" r="3"><title>(.*?)<', plot)
    return (
        data,
        page,
        html.unescape(plot),
        pd.DataFrame(dots, columns=["group", "ringed", "x", "y", "name"]).astype(
            {"x": float, "y": float}
        ),
    )


def test_groups_are_plotted_under_their_names_with_the_image_that_drives_them():
    effect = 4.0 * (GROUP == 1)
    effect[4] += 4
    data, page, plot, dots = analysed("0 + group", "b - a", effect)
    values = table("out/desc-permutation_values.tsv")
    means = data[volume("out/desc-permutation_dseg.nii.gz") == 1].mean(axis=0)
    assert_allclose(values.cluster_1, means, atol=1e-5)
    assert values.image[4].endswith("sub-05_con.nii")

    assert list(dots.name) == [f"sub-{i + 1:02d}" for i in np.flatnonzero(GROUP < 2)]
    assert stats.pearsonr(dots.y, means[GROUP < 2]).statistic == pytest.approx(-1, abs=1e-4)
    keys = dict(re.findall(r'<span class="g(\d)">●</span>&nbsp;(\S+)', page))
    assert [keys[group] for group in dots.group] == ["group[a]", "group[b]"] * 6
    assert list(dots.name[dots.ringed != ""]) == ["sub-05"]
    difference = means[GROUP == 1].mean() - means[GROUP == 0].mean()
    assert f"Effect {difference:.3g}, or " in plot and "without sub-05" in plot
    assert "inflated by selection" in page and not re.search(r"\bP\b", plot)


def test_a_covariate_is_plotted_against_values_without_the_other_terms():
    _, page, plot, dots = analysed("group + age", "age", 0.1 * AGE + 20 * (GROUP == 2))
    assert stats.pearsonr(dots.x, AGE).statistic == pytest.approx(1, abs=1e-4)
    assert stats.pearsonr(dots.y, AGE).statistic < -0.9
    assert "partial r" in plot and ">age</text>" in plot and "adjusted for" in page


CENTRED = np.arange(18.0) - 7  # One image lies at 0.
TWO = np.eye(2)[np.arange(18) % 2]
SLOPES = TWO * CENTRED[:, None]
CROSSED = np.eye(6)[3 * (np.arange(18) % 2) + GROUP]


def plotted(columns, names, weights):
    design, weights = np.column_stack(columns), np.atleast_2d(weights).astype(float)
    layout = group_images(design, weights, names.split())
    heights = adjusted(layout, design, weights, VALUES)
    return layout, (VALUES if heights is None else heights)


def test_groups_stand_at_their_adjusted_means_though_the_design_lacks_full_rank():
    layout, heights = plotted([ONES, CELLS, AGE], "1 a b c age", [0, -1, 1, 0, 0])
    assert layout.names == ["a", "b"] and list(layout.groups[:3]) == [0, 1, -1]
    at_mean_age = np.column_stack([CELLS, AGE - AGE[GROUP < 2].mean()])
    means = np.linalg.lstsq(at_mean_age, VALUES)[0][:2]
    assert_allclose([heights[layout.groups == group].mean(axis=0) for group in (0, 1)], means)


def test_the_cells_of_an_interaction_keep_their_values():
    weights = [0] * 6 + [1, -1, 0, -1, 1, 0]
    layout, heights = plotted([ONES, TWO, CELLS, CROSSED], "1 F M a b c Fa Fb Fc Ma Mb Mc", weights)
    assert layout.names == ["Fa", "Fb", "Ma", "Mb"]
    assert_allclose(heights[layout.shown], VALUES[layout.shown])


@pytest.mark.parametrize(
    ("columns", "names", "weights"),
    [
        ([ONES, TWO, CENTRED, SLOPES], "1 F M age F:age M:age", [0, 0, 0, 0, 1, -1]),
        ([ONES, TWO, CENTRED, SLOPES], "1 F M age F:age M:age", [0, 0, 0, 1, 0.5, 0.5]),
        ([TWO, CENTRED, SLOPES[:, 0]], "F M age F:age", [0, 0, 0, 1]),
        ([TWO, CENTRED, SLOPES @ [1, -1]], "F M age product", [0, 0, 0, 1]),
    ],
)
def test_each_group_keeps_its_own_slope(columns, names, weights):
    layout, heights = plotted(columns, names, weights)
    assert [layout.names[group] for group in layout.groups] == ["F", "M"] * 9
    assert layout.label == "age"
    assert_allclose(layout.covariate, CENTRED)
    assert_allclose(heights, VALUES)


def test_pairs_lose_their_subjects_levels_and_both_images_are_ringed():
    subjects = np.eye(9)[np.arange(18) // 2]
    weights = [0, -1, 1] + [0] * 9
    _, heights = plotted([ONES, TWO, subjects], "1 pre post" + " s" * 9, weights)
    assert_allclose(heights, VALUES - subjects @ subjects.T @ VALUES / 2 + VALUES.mean(axis=0))
    assert (sizes([ONES, TWO, subjects], weights).influential.sum(axis=0) == 2).all()
