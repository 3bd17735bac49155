from functools import cache
from pathlib import Path

import pytest
from filelock import FileLock
from helpers import command, group_data, save, summary, table
from matplotlib.image import imread

from nipype_clustermass.simulation.studies import STUDIES
from nipype_clustermass.simulation.study import Case, Outcome, ValidationStudy

ONE_CORE = ("--num-threads", 1)


@pytest.fixture(scope="module")
def quick(tmp_path_factory):
    """The folder of one study's quick run. Each is run when it is first asked for."""

    @cache
    def folder_of(study):
        out = tmp_path_factory.mktemp("quick")
        assert command("validate", out, "--quick", "--studies", study, *ONE_CORE) == 0
        return out

    return folder_of


def results(folder, study):
    return table(Path(folder) / f"desc-{study}_results.tsv")


@pytest.fixture
def toy_study(monkeypatch):
    """Puts in a study of an exact test whose P-values are uniform up to `highest`."""

    def install(highest):
        case = Case("null", lambda rng: [Outcome("test", highest * rng.random(), level=0.05)])
        monkeypatch.setitem(STUDIES, "toy", ValidationStudy("toy", "A toy", (case,)))
        return ("validate", "out", "--studies", "toy", *ONE_CORE)

    return install


@pytest.mark.parametrize("name", STUDIES)
@pytest.mark.slow
def test_every_study_writes_its_table_and_figure(quick, name):
    rows = results(quick(name), name)
    assert set(rows.case) == {case.name for case in STUDIES[name].cases}
    assert ((rows.low <= rows.estimate) & (rows.estimate <= rows.high)).all()
    assert not rows.duplicated(["case", "condition", "test", "threshold_p", "measure"]).any()
    assert imread(quick(name) / f"desc-{name}_results.png").std() > 0
    full = {case.name: case.n_data_sets for case in STUDIES[name].cases}
    fewest = 600 if name in ("surfaces", "mixed", "active") else 1000
    assert all(full[case] >= fewest for case in rows[rows.measure == "error rate"].case)


@pytest.mark.slow
def test_a_quick_run_says_so_and_draws_pp_plots(quick):
    assert summary(quick("mass") / "desc-validation_summary.json")["quick"] is True
    assert imread(quick("mass") / "desc-mass_pp.png").std() > 0


@pytest.mark.slow
def test_the_estimated_smoothness_is_near_the_printed_one(quick):
    rows = results(quick("outliers"), "outliers").query("test == 'estimated FWHM'")
    assert rows.estimate.tolist() == pytest.approx(rows.published.tolist(), rel=0.1)


@pytest.mark.slow
def test_signal_biases_only_the_estimate_within_an_image(quick):
    rows = results(quick("smoothness"), "smoothness").query("case == 'cube, FWHM 3'")
    errors = rows.pivot(index="test", columns="condition", values="estimate")
    bias = errors["110 dof, signal"] - errors["110 dof, noise"]
    assert bias.pop("within image") > 20
    assert bias.abs().max() < 1e-3


@pytest.mark.slow
def test_a_smoothed_variance_gains_power(quick):
    rows = results(quick("variance"), "variance").query(
        "measure == 'voxelwise power' and threshold_p == 0.001"
    )
    power = rows.set_index("condition").estimate
    assert power["kernel auto"] > 1.2 * power["kernel 0"]


def test_a_failed_cell_fails_the_command_and_is_still_written(toy_study, capsys):
    assert command(*toy_study(highest=0.5)) == 1
    assert "toy (null: test)" in capsys.readouterr().err
    assert results("out", "toy").verdict.tolist() == ["FAILED"]


def test_a_seed_gives_one_result_whatever_ran_before(toy_study):
    tables = []
    for seed in (1, 2, 1):
        assert command(*toy_study(highest=1), "--seed", seed) == 0
        tables.append(Path("out/desc-toy_results.tsv").read_text())
    assert tables[0] == tables[2] != tables[1]


def test_other_results_and_a_running_command_are_left_alone(toy_study, capsys):
    words = toy_study(highest=1)
    assert command(*words) == 0
    assert command("validate", "out", "--images", save("images.nii", group_data())) == 2
    assert "another kind of run" in capsys.readouterr().err
    with FileLock("out/.clustermass-validation/lock"):
        assert command(*words) == 2
    assert "Another run is using" in capsys.readouterr().err
    assert len(results("out", "toy")) == 1


@pytest.mark.parametrize(
    ("words", "cause"),
    [
        ("--seed -1", "--seed must be 0 or more"),
        ("--num-threads 0", "--num-threads must be 1 or more"),
        ("--alpha 0.01", "--alpha would have no effect without --images"),
        ("--images all.nii --quick", "--quick is for simulations"),
        ("--images missing.nii", "does not exist"),
        ("--images few.nii", "Too few subjects"),
        ("--images all.nii --threshold-p 3.1", "--threshold-p is a probability"),
        ("--images all.nii --threshold-p 0.2", "too low for random field theory"),
        ("--images all.nii --n-flips 0", "--n-flips must be between 2 and 10,000,000; got 0"),
        ("--images all.nii --whole-blocks", "--whole-blocks needs --blocks"),
    ],
)
def test_mistakes_are_named_and_leave_nothing_behind(words, cause, capsys):
    save("all.nii", group_data())
    save("few.nii", group_data(n=5))
    assert command("validate", "out", *words.split()) == 2
    assert cause in capsys.readouterr().err
    assert not Path("out").exists()
