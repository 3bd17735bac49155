"""The manual's samples run, its links lead somewhere, and its generated pages are current."""

import argparse
import json
import re
import runpy
import shlex
import shutil
import sys
from importlib import import_module
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from bold_data import MOTION, SHAPE, add_subject, blocks, bold, save_bold, write_table
from helpers import command, group_data, save
from nibabel.freesurfer import write_geometry
from surface_data import (
    cortex_data,
    dense,
    grayordinates,
    save_cifti,
    save_gifti,
    save_mesh,
    save_overlay,
    sheet,
)

ROOT = Path(__file__).parents[1]
PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]


# These take minutes or need a cluster, and have tests of their own. Here they are only parsed.
TOO_LONG = re.compile(r"clustermass (demo|validate OUT)|--plugin SLURM")


def samples(page):
    """Each block of Python, and each command of ours, with its language."""
    for language, code in re.findall(r"^```(\w+)\n(.*?)^```", page.read_text(), re.M | re.S):
        # Those in pycon come from docstrings, and test_examples_in_docstrings.py runs them.
        assert language in ("python", "sh", "pycon", "mermaid", "text", "json"), (
            f"{page.name} has a sample that is not run"
        )
        if language in ("python", "json"):
            yield language, code
        elif language == "sh":
            lines = code.replace("\\\n", " ").splitlines()
            yield from ((language, line) for line in lines if not line.startswith("pip install"))


def add_fmriprep_subject(root, number):
    image = add_subject(root, number, "MNI152NLin2009cAsym", "objects")
    confounds = next(image.parent.glob("*.tsv"))
    components = [f"a_comp_cor_0{n}" for n in range(2)]
    endings = ("", "_derivative1", "_power2", "_derivative1_power2")
    columns = [name + ending for ending in endings for name in MOTION] + components
    write_table(
        confounds,
        pd.DataFrame(np.random.default_rng(number).normal(size=(60, 26)), columns=columns),
    )
    confounds.with_suffix(".json").write_text(
        json.dumps({c: {"Mask": "combined"} for c in components})
    )


def add_surfaces(folder):
    """FreeSurfer's subjects, the Human Connectome Project's, and fMRIPrep's runs."""
    data = cortex_data()
    for h, side in enumerate("LR"):
        mesh, half = sheet(x=60 * h - 30, bump=3), f"{side.lower()}h"
        save_mesh(folder / f"hcp/S1200.{side}.midthickness_MSMAll.32k_fs_LR.surf.gii", mesh)
        for template in ("subjects/fsaverage", "fsaverage5"):
            (surf := folder / template / "surf").mkdir(parents=True, exist_ok=True)
            write_geometry(surf / f"{half}.white", mesh.coordinates, mesh.triangles)
        for i, values in enumerate(data[h], start=1):
            name = f"subjects/sub-{i:02d}/surf/{half}.thickness.fwhm10.fsaverage.mgh"
            save_overlay(folder / name, values)
        for i, func in enumerate(sorted(folder.glob("data/derivatives/fmriprep/sub-*/func"))):
            name = f"{func.parent.name}_task-objects_hemi-{side}_space-fsaverage5_bold.func.gii"
            save_gifti(func / name, 100 + cortex_data(60, i, 0)[h])
    for i, values in enumerate(dense(data)):
        name = f"hcp/{100000 + i}/GrayordinatesStats/cope1.feat/cope1.dtseries.nii"
        save_cifti(folder / name, values, grayordinates(), step=1)


@pytest.fixture(scope="module")
def study(tmp_path_factory):
    """The files that the manual imagines."""
    folder, data = tmp_path_factory.mktemp("study"), group_data()
    images = [save(folder / f"images/sub-{i + 1:02d}.nii.gz", data[..., i]) for i in range(12)]
    people = {"participant_id": range(1, 13), "age": [*range(30, 36), *range(30, 36)]}
    write_table(folder / "participants.tsv", people | {"group": ["patient", "control"] * 6})
    write_table(folder / "data/participants.tsv", people | {"diagnosis": ["SCHZ", "CONTROL"] * 6})
    events = blocks(conditions=("house", "face"))
    write_table(folder / "data/task-objects_events.tsv", events)
    (folder / "data/task-objects_bold.json").write_text('{"RepetitionTime": 2}')
    for number in range(1, 5):
        add_fmriprep_subject(folder / "data", number)
    # Realignment needs anatomy to hold on to.
    anatomy = 3000 * np.exp(-((np.indices(SHAPE) - 4.0) ** 2).sum(axis=0) / 12, dtype=np.float32)
    for run in (1, 2):
        save_bold(folder / f"run-{run}_bold.nii.gz", bold(run) + anatomy[..., None])
        write_table(folder / f"run-{run}_events.tsv", events)
    save(folder / "mask.nii.gz", np.ones(SHAPE))
    save(folder / "atlas_dseg.nii.gz", np.ones(SHAPE))
    write_table(folder / "atlas_dseg.tsv", {"index": [1], "name": ["brain"]})
    add_surfaces(folder)
    assert command("group", *images, "--out", folder / "results") == 0
    return folder


@pytest.mark.filterwarnings("ignore:::nipy")
@pytest.mark.parametrize(
    "page", [page for page in PAGES if any(samples(page))], ids=lambda page: page.name
)
@pytest.mark.slow
def test_samples_run(page, study, monkeypatch):
    shutil.copytree(study, ".", dirs_exist_ok=True)
    for language, sample in samples(page):
        if language == "python":
            exec(sample, {})
            continue
        if language == "json":
            Path("model.json").write_text(sample)
            continue
        program, *words = (
            str(found)
            for word in shlex.split(sample, comments=True)
            for found in (sorted(Path().glob(word)) if "/*" in word else [word])
        )
        if program == "python":
            monkeypatch.setattr(sys, "argv", words)
            runpy.run_path(str(ROOT / words[0]), run_name="__main__")
            assert Path(words[1], "report.html").exists()
        elif TOO_LONG.search(sample):
            parser = argparse.ArgumentParser()
            import_module(f"nipype_clustermass.cli.{words[0]}").add_arguments(parser)
            parser.parse_args(words[1:])
        else:
            assert (program, command(*words)) == ("clustermass", 0), sample


def test_links_lead_to_files_and_headings():
    links = [
        (page.parent / name if name else page, anchor)
        for page in PAGES
        for name, anchor in re.findall(r"\]\(([^):#]*)#?([^):]*)\)", page.read_text())
    ]
    assert links and not [target for target, _ in links if not target.exists()]
    for target, anchor in filter(lambda link: link[1], links):
        headings = re.findall("^#+ (.*)", target.read_text().lower(), re.M)
        assert anchor in [re.sub(r"[^\w -]", "", text).replace(" ", "-") for text in headings]


def test_generated_pages_are_current():
    for path, text in runpy.run_path(str(ROOT / "docs/generate.py"))["pages"]().items():
        assert path.read_text() == text, f"{path.name} is out of date: run make docs"
