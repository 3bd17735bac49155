"""The manual's samples run, its links lead somewhere, and its generated pages are current."""

import re
import runpy
import shlex
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from bold_data import SHAPE, blocks, bold, save_bold, write_table
from helpers import command, group_data, save

ROOT = Path(__file__).parents[1]
PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]


def samples(page):
    """Python blocks, and the shell lines that analyse the images which the manual imagines."""
    for language, code in re.findall(r"^```(python|sh)\n(.*?)^```", page.read_text(), re.M | re.S):
        if language == "python":
            yield code
        else:
            lines = code.replace("\\\n", " ").splitlines()
            analyses = [line for line in lines if re.match("clustermass .*(images|results)/", line)]
            yield from (shlex.split(line, comments=True)[1:] for line in analyses)


@pytest.fixture(scope="module")
def study(tmp_path_factory):
    folder, data = tmp_path_factory.mktemp("study"), group_data()
    images = [save(folder / f"images/sub-{i + 1:02d}.nii.gz", data[..., i]) for i in range(12)]
    people = {
        "participant_id": range(1, 13),
        "group": ["patient", "control"] * 6,
        "age": range(30, 42),
    }
    pd.DataFrame(people).to_csv(folder / "participants.tsv", sep="\t", index=False)
    for run in (1, 2):
        save_bold(folder / f"run-{run}_bold.nii.gz", bold(run))
        write_table(folder / f"run-{run}_events.tsv", blocks(conditions=("house", "face")))
    save(folder / "mask.nii.gz", np.ones(SHAPE))
    assert command("group", *images, "--out", folder / "results") == 0
    return folder


@pytest.mark.parametrize(
    "page", [page for page in PAGES if any(samples(page))], ids=lambda page: page.name
)
def test_samples_run(page, study, monkeypatch):
    monkeypatch.chdir(study)
    for sample in samples(page):
        if isinstance(sample, str):
            exec(sample, {})
        else:
            words = [
                w
                for word in sample
                for w in (sorted(Path().glob(word)) if "/*" in word else [word])
            ]
            assert command(*words) == 0, sample


def test_links_lead_to_files():
    links = [
        (page, link)
        for page in PAGES
        for link in re.findall(r"\]\(([^):#]+)[)#]", page.read_text())
    ]
    assert links and not [link for page, link in links if not (page.parent / link).exists()]


def test_generated_pages_are_current():
    for path, text in runpy.run_path(str(ROOT / "docs/generate.py"))["pages"]().items():
        assert path.read_text() == text, f"{path.name} is out of date: run make docs"
