import os
import pty
import socket
import subprocess
import sys
import termios
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from helpers import AFFINE, command, group_data, run, save, save_subjects, summary, table, volume

import nipype_clustermass as cm


@pytest.mark.usefixtures("figures")
@pytest.mark.slow
def test_demo_finds_the_motor_map_with_no_network(capsys, monkeypatch):
    from nilearn.datasets import load_sample_motor_activation_image

    attempts = []
    monkeypatch.delenv("NIPYPE_NO_ET")
    monkeypatch.setattr(socket.socket, "connect", lambda *args: attempts.append(args))
    monkeypatch.setattr(socket, "getaddrinfo", lambda *args, **_: attempts.append(args))
    assert command("demo", "out") == 0
    assert not attempts
    assert "simulated" in capsys.readouterr().out
    assert "These subjects are simulated" in Path("out/report.html").read_text()
    truth = volume(load_sample_motor_activation_image())
    for method in ("rft", "permutation"):
        found = volume(f"out/stat-thresholded_desc-{method}_statmap.nii.gz")
        assert found.min() < 0 < found.max()
        assert np.mean(np.sign(found[found != 0]) == np.sign(truth[found != 0])) > 0.95


@pytest.mark.usefixtures("figures")
@pytest.mark.slow
def test_group_with_everything_in_awkward_paths(capsys):
    folder = Path('Zoë\'s "data" $HOME (2)')
    images = save_subjects(group_data(), folder)
    people = pd.DataFrame(
        {
            "participant_id": range(12, 0, -1),
            "group": ["=a", "<b>"] * 6,
            "age": [None, *range(30, 41)],
        }
    )
    people.to_csv(folder / "people.csv", index=False)
    words = [
        "--design",
        folder / "people.csv",
        "--formula",
        "group + center(age)",
        "--drop-missing",
    ]
    words += ["--contrast", "<script>mean</script>=intercept", "--contrast", "age", "--tfce"]
    words += "--variance-fwhm-mm auto --combine-method meta --n-permutations 100 --methods rft permutation voxelwise".split()
    assert command("group", *images, "--out", folder / "out é", *words) == 0
    prefix = f"{folder}/out é/contrast-ltScriptGtMeanLtScriptGt_"
    assert summary(prefix + "desc-combined_summary.json")["n_significant"] >= 1
    assert summary(prefix + "desc-smoothedvariance_summary.json")["edf"] > 8
    assert volume(prefix + "stat-tfcelogp_desc-permutation_statmap.nii.gz").max() == 2
    pairing = table(prefix + "desc-model_design.tsv")
    assert pairing.image.tolist() == list(map(str, images[:11]))
    assert pairing.table_row.tolist() == list(range(1, 12))
    page = Path(prefix + "report.html").read_text()
    for part in (
        "Variance smoothing",
        "Each test rejects",
        "Freedman-Lane",
        "Left out for missing",
    ):
        assert part in page
    assert "<script>mean" not in page + (folder / "out é/report.html").read_text()
    assert "sign flips" in capsys.readouterr().out


def test_group_with_fsl_files():
    images = save_subjects(group_data())
    np.savetxt(
        "design.mat",
        np.column_stack([[1, -1] * 6, np.eye(6).repeat(2, axis=0)]),
        header="/Matrix",
        comments="",
    )
    np.savetxt("design.grp", np.arange(12) // 2, header="/Matrix", comments="")
    Path("design.con").write_text(
        "/ContrastName1 up\n/ContrastName2 down\n/Matrix\n1 0 0 0 0 0 0\n-1 0 0 0 0 0 0\n"
    )
    words = "--design design.mat --contrast design.con --blocks design.grp --methods permutation --threshold-p 0.01"
    assert command("group", *images, "--out", "out", *words.split()) == 0
    found = summary("out/contrast-down_desc-permutation_summary.json")
    assert (found["shuffle"], found["n_distinct_shuffles"], found["n_blocks"]) == ("permute", 64, 6)
    differences = save("differences.nii", np.diff(group_data().astype(float))[..., ::2])
    flipped = table(run(cm.PermutationCluster, in_files=differences, threshold_p=0.01))
    pd.testing.assert_frame_equal(table("out/contrast-down_desc-permutation_clusters.tsv"), flipped)


def test_whole_blocks_get_permutation_alone(capsys):
    blocks = ["--blocks", *np.arange(12) // 2, "--whole-blocks"]
    assert command("group", *save_subjects(group_data()), "--out", "out", *blocks) == 0
    assert "Random field theory was left out" in capsys.readouterr().err
    assert summary("out/desc-permutation_summary.json")["n_distinct_shuffles"] == 64


def test_four_subjects_get_permutation_alone_and_warnings(capsys):
    assert command("group", *save_subjects(group_data(4)), "--out", "out") == 0
    warnings = capsys.readouterr().err
    assert "Random field theory was left out" in warnings and "cannot reach alpha" in warnings


@pytest.mark.parametrize(
    ("words", "method"),
    [
        ("--fwhm-mm 9", "given"),
        ("--residuals RESIDUALS --methods rft rotation", "kiebel"),
        ("", "within_image"),
    ],
)
def test_rft_of_an_image(words, method):
    glm = run(cm.GroupGLM, in_files=save("data.nii", group_data()))
    words = words.replace("RESIDUALS", glm.residual_file).split()
    assert command("rft", glm.stat_file, "--dof", 11, "--out", "out", *words) == 0
    found = summary("out/desc-rft_summary.json")
    assert found["smoothness_method"] == method and found["n_significant"] >= 1
    assert Path("out/desc-rotation_clusters.tsv").exists() == ("rotation" in words)


@pytest.mark.parametrize(
    ("words", "message"),
    [
        ("group IMAGES other.nii", "different grids"),
        ("group IMAGES --mask empty.nii", "is empty"),
        ("group IMAGES blank.nii", "only zeros"),
        ("group IMAGES blank.nii --plugin MultiProc", "only zeros"),
        ("group IMAGES broken.nii", "datalad get"),
        ("group IMAGES --mask nowhere.nii", "does not exist"),
        ("group blank.nii", "Too few subjects"),
        ("group four.nii --methods rft", "Too few subjects"),
        ("group IMAGES --threshold-p 3.1", "use --threshold-stat"),
        ("group IMAGES --threshold-p nan", "use --threshold-stat"),
        ("group IMAGES --threshold-p 0.01 --threshold-stat 3", "not both"),
        ("group IMAGES --shuffle permute", "cannot change a mean"),
        ("group IMAGES --variance-fwhm-mm -4", "not negative"),
        ("group IMAGES --variance-fwhm-mm wide", "--variance-fwhm-mm must be"),
        ("group IMAGES --variance-fwhm-mm 8 --methods rft", "pseudo-t"),
        (
            "group IMAGES --blocks 1 1 2 2 3 3 4 4 5 5 6 6 --whole-blocks --methods rft",
            "independent",
        ),
        ("group IMAGES --weight 2", "--weight must be"),
        ("group IMAGES --num-threads 0", "--num-threads"),
        ("group IMAGES --formula age", "needs a design table"),
        ("group IMAGES --tail up", "invalid choice"),
        ("rft images/sub-01_con.nii", "set --dof"),
        ("rft images/sub-01_con.nii --dof 11 --methods rotation", "needs the model's residuals"),
        ("rft images", "neither SPM.mat nor"),
    ],
)
def test_a_mistake_prints_one_message_and_exits_2(words, message, capfd):
    images = " ".join(map(os.path.relpath, save_subjects(group_data())))
    save("other.nii", group_data()[..., 0], AFFINE * [1.5, 1, 1, 1])
    save("four.nii", group_data(4))
    for name in ("empty.nii", "blank.nii"):
        save(name, 0 * group_data()[..., 0])
    Path("broken.nii").symlink_to("absent")
    try:
        status = command(*words.replace("IMAGES", images).split(), "--out", "out")
    except SystemExit as stop:
        status = stop.code
    printed = capfd.readouterr()
    assert status == 2 and printed.out == ""
    assert message in printed.err and len(printed.err.splitlines()) == 1
    assert not Path("out").exists() and not list(Path().glob("crash*"))


@pytest.mark.slow
def test_a_progress_bar_shows_on_a_terminal_only():
    script = (
        "import time\n"
        "from nipype_clustermass.analysis.progress import progress_bar\n"
        "with progress_bar(10, 'shuffles') as advance: time.sleep(1.2); advance(5)"
    )
    screen, terminal = pty.openpty()
    termios.tcsetwinsize(terminal, (24, 80))
    subprocess.run([sys.executable, "-c", script], stderr=terminal, check=True)
    assert b"5/10" in os.read(screen, 1000)
    assert (
        subprocess.run([sys.executable, "-c", script], capture_output=True, check=True).stderr
        == b""
    )


def test_the_model_and_its_warnings_are_printed_whatever_the_methods(capsys):
    pd.DataFrame({"g": [1, 2] * 6}).to_csv("groups.csv", index=False)
    words = ["--design", "groups.csv", "--formula", "g", "--contrast", "1 -1", "--methods", "rft"]
    assert command("group", *save_subjects(group_data()), "--out", "out", *words) == 0
    printed = capsys.readouterr()
    assert "Contrast: +1 intercept -1 g" in printed.out and "write C(g)" in printed.err
