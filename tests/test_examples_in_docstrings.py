"""Every public function, interface and builder has an example, and it runs."""

import doctest
import inspect
import json
import logging
import shutil
import tempfile

import numpy as np
import pytest
from bold_data import SHAPE, add_subject, blocks, bold, save_bold, write_table
from helpers import group_data, save, smooth_noise

import nipype_clustermass as cm
from nipype_clustermass import workflows

INTERFACES = [getattr(cm, name) for name in cm._INTERFACE_MODULES]
BUILDERS = [getattr(workflows, name) for name in workflows.__all__]
FUNCTIONS = [cm.group_inference, cm.subject_inference, cm.map_inference]


def save_model(folder, prefix, data):
    """The maps of a one-sample model of (x, y, z, n) data."""
    effect = data.mean(axis=3)
    variance = data.var(axis=3, ddof=1) / data.shape[3]
    save(folder / f"{prefix}effect.nii.gz", effect)
    save(folder / f"{prefix}variance.nii.gz", variance)
    save(folder / f"{prefix}tstat.nii.gz", effect / np.sqrt(variance))
    save(folder / f"{prefix}residuals.nii.gz", data - effect[..., None])


@pytest.fixture(scope="module")
def imagined_files(tmp_path_factory):
    folder = tmp_path_factory.mktemp("examples")
    images = group_data()
    save(folder / "images.nii.gz", images)
    save_model(folder, "", images)
    people = {"group": ["patient", "control"] * 6, "age": [*range(30, 36), *range(30, 36)]}
    write_table(folder / "participants.tsv", people)

    events = blocks(conditions=("house", "face"))
    for run in (1, 2):
        save_bold(folder / f"run-{run}_bold.nii.gz", bold(run, effect=0))
        write_table(folder / f"run-{run}_events.tsv", events)
        save_model(folder, f"run-{run}_", smooth_noise(np.random.default_rng(run), 57, SHAPE))

    write_table(folder / "data/task-objects_events.tsv", events)
    (folder / "data/task-objects_bold.json").write_text(json.dumps({"RepetitionTime": 2}))
    for number in range(1, 5):
        add_subject(folder / "data", number, "MNI152NLin2009cAsym", "objects")
    return folder


@pytest.fixture
def quiet_nipype():
    """Nipype logs to the standard output, which doctest compares."""
    logging.disable(logging.WARNING)
    yield
    logging.disable(logging.NOTSET)


@pytest.mark.parametrize(
    "public", INTERFACES + BUILDERS + FUNCTIONS, ids=lambda public: public.__name__
)
def test_the_example_runs(public, imagined_files, quiet_nipype, tmp_path, monkeypatch):
    name, text = public.__name__, inspect.cleandoc(public.__doc__)
    example = doctest.DocTestParser().get_doctest(text, {name: public}, name, None, 0)
    code = "".join(line.source for line in example.examples)
    assert "\nExamples\n--------\n" in text and f"{name}(" in code
    assert ".run(" in code or public in FUNCTIONS

    shutil.copytree(imagined_files, tmp_path, dirs_exist_ok=True)
    monkeypatch.setattr(tempfile, "tempdir", str(tmp_path))  # Where a workflow has no base_dir.
    complaints = []
    outcome = doctest.DocTestRunner(verbose=False).run(example, out=complaints.append)
    assert outcome.attempted and not outcome.failed, "".join(complaints)
