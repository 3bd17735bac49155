import importlib.util
import json
from pathlib import Path

import pandas as pd
import pytest
from bold_data import MOTION

ROOT = Path(__file__).absolute().parents[2]


@pytest.fixture(scope="session")
def pipeline():
    """Load a script of the top-level workflows folder."""

    def load(name):
        spec = importlib.util.spec_from_file_location(name, ROOT / "workflows" / f"{name}.py")
        spec.loader.exec_module(module := importlib.util.module_from_spec(spec))
        return module

    return load


@pytest.fixture
def haxby_bids(shared, tmp_path):
    """The twelve runs under fMRIPrep's names, as links like DataLad's."""
    source, root = shared / "data/haxby", tmp_path / "haxby"
    raw, func = root / "sub-1/func", root / "derivatives/fmriprep/sub-1/func"
    raw.mkdir(parents=True)
    func.mkdir(parents=True)
    (root / "task-objects_bold.json").write_text(json.dumps({"RepetitionTime": 2.5}))
    for run in range(1, 13):
        own, name = f"run-{run:02d}", f"sub-1_task-objects_run-{run}"
        (raw / f"sub-1_task-objects_{own}_events.tsv").symlink_to(source / f"{own}_events.tsv")
        (func / f"{name}_space-T1w_desc-preproc_bold.nii.gz").symlink_to(
            source / f"{own}_bold.nii.gz"
        )
        (func / f"{name}_space-T1w_desc-brain_mask.nii.gz").symlink_to(source / "mask.nii.gz")
        motion = pd.read_csv(
            source / f"{own}_motion.txt", sep=r"\s+", names=MOTION[3:] + MOTION[:3]
        )
        motion.to_csv(func / f"{name}_desc-confounds_timeseries.tsv", sep="\t", index=False)
    return root
