"""Kills, interruptions, full disks and reruns; and a real SLURM."""

import errno
import os
import shutil
import signal
import subprocess
import sys
import time
from contextlib import suppress
from pathlib import Path

import psutil
import pytest
from bold_data import add_subject
from helpers import command, group_data, run, save_subjects

from nipype_clustermass import PermutationCluster

pytestmark = pytest.mark.slow


def contents(folder):
    return {path.name: path.read_bytes() for path in Path(folder).iterdir() if path.is_file()}


def group(images, *words):
    return ["group", *images, "--out", "out", "--n-permutations", "200", *words]


def test_a_rerun_replaces_all_results_and_nothing_else():
    images = save_subjects(group_data())
    inputs = contents("images")
    assert command(*group(images, "--tfce", "--weight", 0.5)) == 0
    Path("out/notes.txt").write_text("mine")
    assert command(*group(images, "--methods", "permutation")) == 0
    names = " ".join(contents("out"))
    assert "notes.txt" in names and not any(old in names for old in ("tfce", "rft", "combined"))
    assert contents("images") == inputs
    results = contents("out")
    assert command("rft", "out/stat-t_statmap.nii.gz", "--dof", 11, "--out", "out") == 2
    assert contents("out") == results
    assert not any(path.is_dir() for path in Path("out").iterdir())


def test_a_file_of_the_users_is_not_overwritten(capsys):
    Path("out").mkdir()
    Path("out/report.html").write_text("mine")
    assert command(*group(save_subjects(group_data()))) == 2
    assert "already holds report.html" in capsys.readouterr().err
    assert contents("out") == {"report.html": b"mine"}


def test_a_full_disk_leaves_the_earlier_results(monkeypatch, capsys):
    images = save_subjects(group_data())
    assert command(*group(images)) == 0
    earlier, copy = contents("out"), shutil.copyfile

    def copy_until_full(source, target):
        if str(source).endswith("null.npz"):
            target.write_bytes(b"half")
            raise OSError(errno.ENOSPC, os.strerror(errno.ENOSPC))
        return copy(source, target)

    with monkeypatch.context() as patch:
        patch.setattr(shutil, "copyfile", copy_until_full)
        assert command(*group(images, "--tail", "both")) == 1
    assert "No space left on device" in capsys.readouterr().err
    assert contents("out") == earlier
    assert command(*group(images, "--tail", "both")) == 0
    assert contents("out").keys() == earlier.keys() and contents("out") != earlier


@pytest.mark.parametrize("stop", [signal.SIGKILL, signal.SIGINT])
def test_a_stopped_run_keeps_its_finished_shards(stop):
    images = save_subjects(group_data(14))
    assert command(*group(images)) == 0
    earlier = contents("out")
    words = group(images, *"--n-permutations 6000 --tfce --n-shards 6 --work-dir work".split())
    process = subprocess.Popen(
        [sys.executable, "-m", "nipype_clustermass", *words],
        stderr=subprocess.PIPE,
        text=True,
        preexec_fn=lambda: signal.signal(signal.SIGINT, signal.default_int_handler),
    )
    while len(started := list(Path("work").rglob("*_shard_?"))) < 3:
        assert process.poll() is None
        time.sleep(0.01)
    process.send_signal(stop)
    errors = process.communicate()[1]
    assert process.returncode == (130 if stop == signal.SIGINT else -stop), errors
    assert "Traceback" not in errors
    assert contents("out") == earlier
    shards = sorted(
        (f for folder in started for f in folder.glob("*_null.npz")), key=os.path.getmtime
    )
    finished = {file: file.stat().st_mtime_ns for file in shards[:2]}
    assert len(finished) == 2

    assert command(*words) == 0
    assert {file: file.stat().st_mtime_ns for file in finished} == finished
    whole = run(PermutationCluster, in_files=images, n_permutations=6000)
    assert (
        contents("out")["desc-permutation_clusters.tsv"] == Path(whole.cluster_table).read_bytes()
    )


def test_slurm_refuses_a_working_folder_that_nipype_cannot_quote(capsys, monkeypatch):
    monkeypatch.setattr(shutil, "which", lambda name: name)
    assert (
        command(*group(save_subjects(group_data()), "--plugin", "SLURM", "--work-dir", "a b")) == 2
    )
    assert "no spaces, quotes" in capsys.readouterr().err


@pytest.fixture
def slurm():
    if (
        shutil.which("sbatch") is None
        or subprocess.run(["timeout", "5", "sinfo"], capture_output=True, check=False).returncode
    ):
        reason = "no SLURM cluster answers"
        pytest.fail(reason) if os.environ.get("CI") == "true" else pytest.skip(reason)


@pytest.mark.slurm
@pytest.mark.parametrize(("n_shards", "threads"), [(1, 2), (2, 1), (3, 1)])
def test_slurm_gives_the_same_table(slurm, n_shards, threads):
    images = save_subjects(group_data(), "Zoë's images")
    words = f"--plugin SLURM --methods permutation --n-shards {n_shards} --num-threads {threads} --work-dir work"
    assert (
        command(
            *group(images, *words.split(), "--out", "my results", "--sbatch-args=--comment=ours")
        )
        == 0
    )
    alone = run(PermutationCluster, in_files=images, n_permutations=200)
    assert (
        contents("my results")["desc-permutation_clusters.tsv"]
        == Path(alone.cluster_table).read_bytes()
    )
    jobs = subprocess.run(
        ["scontrol", "show", "job", "-o"], capture_output=True, text=True, check=True
    ).stdout
    shuffling = [
        job for job in jobs.splitlines() if str(Path.cwd()) in job and "JobName=permutation_" in job
    ]
    assert len(shuffling) == n_shards
    assert all(f"CPUs/Task={threads} " in job and "Comment=ours" in job for job in shuffling)


@pytest.mark.slurm
def test_slurm_runs_each_step_of_a_bids_subject_as_a_job(slurm):
    for number in (1, 2):
        add_subject("Zoë's data", number)
    words = ("participant", "--contrast", "a - b", "--methods", "rft")
    assert command("bids", "Zoë's data", "here", *words) == 0
    assert (
        command(
            "bids", "Zoë's data", "on a cluster", *words, "--plugin", "SLURM", "--work-dir", "work"
        )
        == 0
    )
    here, there = (
        [path.read_bytes() for path in sorted(Path(out).glob("sub-*/*_clusters.tsv"))]
        for out in ("here", "on a cluster")
    )
    assert len(here) == 2 and here == there
    jobs = list(Path("work").rglob("batchscript_*.sh"))
    assert len(list(Path("work").rglob("slurm-*.out"))) == len(jobs)
    for subject in ("sub_01", "sub_02"):
        for step in ("plan", "glm", "contrast_aMinusB"):
            assert sum(job.match(f"*{subject}*_{step}.sh") for job in jobs) == 1


def test_a_terminal_that_cannot_show_a_name():
    Path("p.tsv").write_text("arm\n" + "é\nb\n" * 6, encoding="utf-8")
    words = group(save_subjects(group_data()), "--design", "p.tsv", "--contrast", "1 -1")
    done = subprocess.run(
        [sys.executable, "-m", "nipype_clustermass", *map(str, words)],
        env=os.environ | {"PYTHONIOENCODING": "ascii"},
        capture_output=True,
        check=False,
    )
    assert done.returncode == 0 and rb"arm[\xe9]" in done.stdout


def test_square_brackets_are_refused_only_in_the_working_folder(capsys):
    words = group(save_subjects(group_data(), "[images]"), "--out", "res[1]")
    assert command(*words) == 2
    assert "no square brackets" in capsys.readouterr().err
    assert command(*words, "--work-dir", "work") == 0
    assert "report.html" in contents("res[1]")


def test_kill_ends_the_workers_too():
    options = ("--tfce", "--n-permutations", 10**6, "--plugin", "MultiProc", "--n-shards", 2)
    words = group(save_subjects(group_data(n=24)), *options)
    job = psutil.Popen([sys.executable, "-m", "nipype_clustermass", *map(str, words)])
    try:
        while not list(Path().glob("out/**/*_shard_*/_inputs.pklz")):
            assert job.poll() is None
            time.sleep(0.1)
        workers = job.children()
        job.terminate()
        assert job.wait(60) == 130
        assert workers and not [worker for worker in workers if worker.is_running()]
    finally:
        with suppress(psutil.NoSuchProcess):
            for process in [*job.children(), job]:
                process.kill()


def test_an_interrupt_that_a_library_turns_into_another_error_is_still_one():
    program = (
        "import signal, sys; from nipype_clustermass.cli import demo, main, process\n"
        "def run(**_):\n"
        "    try: signal.raise_signal(signal.SIGINT)\n"
        "    finally: raise RuntimeError('while cleaning up')\n"
        "signal.signal(signal.SIGINT, signal.default_int_handler)\n"
        "demo.run = run; process.set_up_process(); sys.exit(main(['demo', 'out']))"
    )
    done = subprocess.run([sys.executable, "-c", program], capture_output=True, text=True)
    assert done.returncode == 130 and "Traceback" not in done.stderr, done.stderr
