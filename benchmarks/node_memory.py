"""Each node's `mem_gb` beside its peak memory, measured in a process of its own.

Each runs twice: with the kernels cached, and compiling them as on first use.
"""

import argparse
import copy
import json
import os
import pickle
import shutil
import tempfile
from collections.abc import Iterator
from pathlib import Path

os.environ["NIPYPE_NO_ET"] = "1"

import nibabel as nib
import numpy as np
from common import measure_process, write_subjects
from first_level_speed import TR_S, write_run
from nipype import MapNode, Node, Workflow, logging

from nipype_clustermass import GroupGLM, workflows
from nipype_clustermass.interfaces.base import Interface
from nipype_clustermass.interfaces.nipype_internals import nodes_of
from nipype_clustermass.workflows.graph.containment import ClosingNode

EMPTY_CACHE = "import os, sys; os.environ['NUMBA_CACHE_DIR'] = sys.argv[2];"
RUN_ONE = "import pickle, sys; pickle.load(open(sys.argv[1], 'rb')).run(cwd=sys.argv[2])"


def peak_gb(node: Node, script: str) -> float:
    inputs = node.result.inputs[0] if isinstance(node, MapNode) else node.result.inputs
    with tempfile.TemporaryDirectory() as cwd:
        interface = copy.deepcopy(node.interface)
        interface.inputs.trait_set(**inputs)
        if "output_dir" in inputs:  # Or it would replace the run's results.
            interface.inputs.output_dir = f"{cwd}/out"
        Path(cwd, "node.pickle").write_bytes(pickle.dumps(interface))
        return measure_process("-c", script, f"{cwd}/node.pickle", cwd)[1]


def measure(workflow: Workflow, folder: Path, seen: set[tuple[str, float]]) -> None:
    workflow.base_dir = str(folder)
    for node in nodes_of(workflow):
        if isinstance(node, ClosingNode):
            node._scratch = []  # Each node is run again, so its inputs must stay.
    for node in workflow.run().nodes:
        name = type(node.interface).__name__
        if isinstance(node, ClosingNode):
            continue
        if isinstance(node.interface, Interface) and (name, node.mem_gb) not in seen:
            seen.add((name, node.mem_gb))
            cached, first = peak_gb(node, RUN_ONE), peak_gb(node, EMPTY_CACHE + RUN_ONE)
            print(
                f"{name:20} mem_gb {node.mem_gb:.2f}, peak {cached:.2f} GB ({first:.2f} on first "
                f"use): {node.mem_gb / max(cached, first):.2f} to {node.mem_gb / cached:.2f} times",
                flush=True,
            )


def write_ages(folder: Path, n_subjects: int) -> Path:
    ages = np.random.default_rng(0).normal(0, 10, n_subjects)
    np.savetxt(folder / "ages.tsv", ages, header="age", comments="")
    return folder / "ages.tsv"


def write_variances(folder: Path, images: list[Path]) -> list[Path]:
    folder.mkdir()
    first, rng = nib.load(images[0]), np.random.default_rng(0)
    for image in images:
        variance = rng.lognormal(-1, 1, first.shape).astype(np.float32)
        nib.save(nib.Nifti1Image(variance, first.affine), folder / image.name)
    return [folder / image.name for image in images]


def write_model(folder: Path) -> Path:
    """A BIDS Stats Model that fits each run and pools a subject's runs."""
    conditions = ["trial_type.a", "trial_type.b"]
    steps = [{"Name": "Factor", "Input": ["trial_type"]}, {"Name": "Convolve", "Input": conditions}]
    run = {
        "Level": "Run",
        "Name": "run",
        "GroupBy": ["run", "subject"],
        "Transformations": {"Transformer": "pybids-transforms-v1", "Instructions": steps},
        "Model": {"Type": "glm", "X": [*conditions, 1]},
        "DummyContrasts": {"Contrasts": conditions, "Test": "t"},
    }
    subject = {
        "Level": "Subject",
        "Name": "subject",
        "GroupBy": ["subject", "contrast"],
        "Model": {"Type": "meta", "X": [1]},
        "DummyContrasts": {"Test": "t"},
    }
    model = {"Name": "memory", "BIDSModelVersion": "1.0.0", "Nodes": [run, subject]}
    (folder / "model.json").write_text(json.dumps(model))
    return folder / "model.json"


def group_workflows(folder: Path, options: argparse.Namespace) -> Iterator[Workflow]:
    images = write_subjects(folder / "maps", options.subjects, options.resolution_mm)
    methods = ["rft", "permutation", "robust", "combined", "voxelwise"]
    yield workflows.init_second_level_wf(
        in_files=images, methods=methods, name="group", n_permutations=options.shuffles
    )
    dense: dict = {"variance_fwhm_mm": "auto", "tfce": True, "n_permutations": 40, "n_shards": 2}
    yield workflows.init_second_level_wf(in_files=images, methods=["permutation"], **dense)
    yield workflows.init_second_level_wf(
        in_files=images, methods=["rft"], contrasts=["1", "-1"], output_dir=folder / "two"
    )
    drawn: dict = {"in_files": images, "n_permutations": options.shuffles}
    yield workflows.init_second_level_wf(methods=["robust"], n_shards=2, name="shards", **drawn)
    yield workflows.init_second_level_wf(
        methods=["permutation"],
        design_file=write_ages(folder, options.subjects),
        formula="1 + age",
        contrasts=["intercept", "age"],
        across_contrasts=True,
        conjunction=True,
        name="family",
        **drawn,
    )
    yield workflows.init_second_level_wf(
        in_files=images,
        variance_files=write_variances(folder / "variances", images),
        methods=["rft", "permutation", "robust"],
        n_permutations=options.shuffles // 10,
        name="mixed",
    )
    (glm := folder / "glm").mkdir()
    GroupGLM(in_files=images).run(cwd=str(glm))
    yield workflows.init_cluster_inference_wf(
        methods=["rotation", "montecarlo"],
        stat_file=glm / "stat-t_statmap.nii.gz",
        residual_files=glm / "residuals.nii",
        dof=options.subjects - 1,
        n_simulations=60,
        n_rotations=options.shuffles,
    )
    for image in images:
        subject = image.name.removesuffix(".nii.gz")
        (subject_folder := folder / "fitlins" / subject).mkdir(parents=True)
        shutil.copy(image, subject_folder / f"{subject}_contrast-a_stat-effect_statmap.nii.gz")
    yield workflows.init_bids_wf(
        bids_dir=folder / "maps",
        derivatives_dir=folder / "fitlins",
        output_dir=folder / "out",
        contrasts=["a"],
        group={"n_permutations": options.shuffles},
    )


def subject_workflows(folder: Path, options: argparse.Namespace) -> Iterator[Workflow]:
    write_run(folder, options.volumes, options.resolution_mm)
    (raw := folder / "raw").mkdir()
    (func := raw / "derivatives/fmriprep/sub-1/func").mkdir(parents=True)
    shutil.copy(folder / "events.tsv", raw / "task-x_events.tsv")
    (raw / "task-x_bold.json").write_text(json.dumps({"RepetitionTime": TR_S}))
    for run in range(options.runs):
        start = func / f"sub-1_task-x_run-{run + 1}_space-MNI_desc"
        shutil.copy(folder / "bold.nii", f"{start}-preproc_bold.nii")
        shutil.copy(folder / "mask.nii.gz", f"{start}-brain_mask.nii.gz")
    # Copies of one run span too few dimensions to be rotated.
    settings: dict = {"methods": ["rft", "rotation"][: 1 + (options.runs == 1)]}
    yield workflows.init_first_level_wf(
        bold_files=sorted(func.glob("*bold.nii")),
        mask_files=[folder / "mask.nii.gz"],
        events_files=[folder / "events.tsv"],
        repetition_time_s=TR_S,
        contrasts=["a - b"],
        **settings,
    )
    yield workflows.init_bids_wf(
        bids_dir=raw,
        output_dir=folder / "out",
        contrasts=["a - b"],
        level="participant",
        first_level=settings,
    )
    yield workflows.init_bids_wf(
        bids_dir=raw,
        output_dir=folder / "modelled",
        model_file=write_model(folder),
        level="participant",
        name="model",
    )


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--level", choices=("group", "subject"), default="group")
    sizes = {"subjects": 30, "shuffles": 10000, "resolution-mm": 2, "volumes": 300, "runs": 1}
    for name, default in sizes.items():
        parser.add_argument(f"--{name}", type=int, default=default)
    options = parser.parse_args()
    logging.getLogger("nipype.workflow").setLevel("ERROR")
    seen: set[tuple[str, float]] = set()
    build = group_workflows if options.level == "group" else subject_workflows
    with tempfile.TemporaryDirectory() as scratch:
        for workflow in build(Path(scratch), options):
            measure(workflow, Path(scratch), seen)


if __name__ == "__main__":
    main()
