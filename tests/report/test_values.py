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

from nipype_clustermass.stats.models.effect_size import effect_sizes

VALUES = np.random.default_rng(0).normal(1, 1, (18, 3))
GROUP, AGE, ONES = np.arange(18) % 3, np.linspace(20, 60, 18) ** 1.1, np.ones(18)
CELLS = np.eye(3)[GROUP]


def sizes(columns, weights):
    return effect_sizes(
        1.0 * np.column_stack(columns), np.atleast_2d(weights).astype(float), VALUES
    )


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

    r = [stats.pearsonr(without_groups(AGE), own).statistic for own in without_groups(VALUES).T]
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
    assert (found.influential == np.abs(without - found.effect).argmax(axis=0)).all()
    assert_allclose(found.effect_without, without[found.influential, range(3)])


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
    keys = dict(re.findall(r'<span class="g(\d)">●</span> (\S+)', page))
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
