"""Run one real data set through each door of whichever release is imported.

Usage: doors.py CASE DATA_FOLDER OUT. Each door's results go to a folder of its own in OUT.
"""

import sys
from pathlib import Path

import nipype_clustermass as cm
from nipype_clustermass import workflows
from nipype_clustermass.cli import main

SEEDED = {"seed": 7, "tail": "both"}
GROUP = SEEDED | {"methods": ["rft", "permutation", "robust", "combined", "voxelwise"]}
SUBJECT = SEEDED | {"methods": ["rft", "rotation", "combined"], "n_rotations": 200}
HAXBY = {"places": "house - face", "kinds": "house - face; face - cat"}


def group_inputs(case, data):
    """The keywords of the group workflow."""
    folder = data / case
    if case == "wager2008":
        return {"in_files": sorted(folder.glob("*.img")), "n_permutations": 200, "tfce": True}
    if case == "pain21":
        return {
            "in_files": sorted(folder.glob("contrast_*.nii.gz")),
            "variance_files": sorted(folder.glob("var_*.nii.gz")),
            "mask_file": folder / "mask.nii.gz",
            "n_permutations": 30,
        }
    return {
        "in_files": sorted(folder.glob("*.shape.gii")),
        "surface_files": sorted(folder.glob("*.surf.gii")),
        "design_file": folder / "participants.tsv",
        "formula": "age",
        "contrast": "age",
        "n_permutations": 200,
    }


def subject_inputs(data):
    """The keywords of the first-level workflow, for the first four runs."""
    return {
        "bold_files": sorted(data.glob("haxby/run-*_bold.nii.gz"))[:4],
        "events_files": sorted(data.glob("haxby/run-*_events.tsv"))[:4],
        "mask_files": data / "haxby/mask.nii.gz",
        "repetition_time_s": 2.5,
        "contrasts": HAXBY,
    }


def command(*words, **settings):
    for name, value in settings.items():
        flag = f"--{name.replace('_', '-')}"
        words += (
            (flag,) if value is True else (flag, *(value if isinstance(value, list) else [value]))
        )
    assert main(list(map(str, words))) == 0


def run_workflow(workflow, out):
    workflow.base_dir = str(out / "work")
    workflow.run()


def run_interface(interface, folder, **inputs):
    folder.mkdir(parents=True)
    return interface(**inputs).run(cwd=str(folder)).outputs


def group_doors(case, data, out):
    inputs = group_inputs(case, data)
    options = {name: value for name, value in inputs.items() if name != "in_files"}
    command("group", *inputs["in_files"], out=out / "command", **GROUP, **options)
    sharded = {"n_shards": 2, "output_dir": out / "workflow"}
    run_workflow(workflows.init_second_level_wf(**inputs, **GROUP, **sharded), out)

    folder = out / "interfaces"
    model = {
        name: value for name, value in inputs.items() if name not in ("n_permutations", "tfce")
    }
    glm = run_interface(cm.GroupGLM, folder / "glm", **model)
    image = {
        "mask_file": glm.mask_file,
        "dof": glm.dof,
        "surface_files": inputs.get("surface_files"),
    }
    noise = run_interface(
        cm.EstimateSmoothness, folder / "noise", residual_files=glm.residual_file, **image
    )
    field = image | {"stat_file": glm.tested_file, "smoothness_file": noise.smoothness_file}
    run_interface(cm.ClusterMassRFT, folder / "rft", tail="both", **field)
    run_interface(cm.VoxelInference, folder / "voxelwise", **field)
    run_interface(cm.RobustCluster, folder / "robust", **inputs, **SEEDED)
    null = run_interface(
        cm.PermutationCluster, folder / "permutation", **inputs, **SEEDED
    ).null_file
    run_interface(cm.CombineClusterPvals, folder / "combined", null_file=null, method="meta")
    if case == "wager2008":
        run_interface(cm.SmoothedVarianceT, folder / "pseudo", **model)
        map_tests = {
            "methods": ["rft", "rotation", "montecarlo"],
            "n_rotations": 100,
            "n_simulations": 20,
        }
        command(
            "rft",
            glm.stat_file,
            out=out / "rft",
            residuals=glm.residual_file,
            dof=29,
            **map_tests,
            **SEEDED,
        )


def subject_doors(data, out):
    """The data set in the folder `haxby` has fMRIPrep's names, and `model.json` is its model."""
    inputs = subject_inputs(data)
    run_workflow(
        workflows.init_first_level_wf(**inputs, **SUBJECT, output_dir=out / "workflow"), out
    )
    command("bids", "haxby", out / "command", "participant", contrast="house - face", **SUBJECT)
    command("bids", "haxby", out / "model", "participant", model="model.json")
    runs = [
        run_interface(
            cm.FirstLevelGLM,
            out / f"interfaces/run-{number}",
            in_files=inputs["bold_files"][number],
            events_file=inputs["events_files"][number],
            repetition_time_s=2.5,
            contrasts=HAXBY,
        )
        for number in range(2)
    ]
    pooled = run_interface(
        cm.FixedEffects,
        out / "interfaces/pooled",
        effect_files=[run.effect_files[0] for run in runs],
        variance_files=[run.variance_files[0] for run in runs],
        residual_files=[run.residual_file for run in runs],
        dofs=[run.dof for run in runs],
    )
    image = {
        "stat_file": pooled.stat_file,
        "residual_files": pooled.residual_file,
        "dof": pooled.dof,
    }
    run_interface(
        cm.RotationCluster, out / "interfaces/rotation", n_rotations=100, **image, **SEEDED
    )


if __name__ == "__main__":
    case, data, out = sys.argv[1], *(Path(word).absolute() for word in sys.argv[2:])
    subject_doors(data, out) if case == "haxby" else group_doors(case, data, out)
