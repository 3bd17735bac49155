"""Each node's `mem_gb` beside its peak memory, measured in a process of its own."""

import argparse
import os
import pickle
import sys
import tempfile
from pathlib import Path

os.environ["NIPYPE_NO_ET"] = "1"

from common import measure_process, write_subjects
from nipype import Workflow, logging

from nipype_clustermass.interfaces.base import Interface
from nipype_clustermass.workflows import init_cluster_inference_wf, init_second_level_wf

EMPTY_CACHE = "import os, sys; os.environ['NUMBA_CACHE_DIR'] = sys.argv[2];"
RUN_ONE = "import pickle, sys; pickle.load(open(sys.argv[1], 'rb')).run(cwd=sys.argv[2])"


def measure(workflow: Workflow, folder: Path, seen: set[str]) -> None:
    workflow.base_dir = str(folder)
    for node in workflow.run().nodes:
        name = type(node.interface).__name__
        if isinstance(node.interface, Interface) and name not in seen:
            seen.add(name)
            interface = type(node.interface)(**node.result.inputs)
            (folder / "node.pickle").write_bytes(pickle.dumps(interface))
            with tempfile.TemporaryDirectory() as cwd:
                script = EMPTY_CACHE * ("--first-use" in sys.argv) + RUN_ONE
                peak = measure_process("-c", script, folder / "node.pickle", cwd)[1]
            ratio = node.mem_gb / peak
            print(
                f"{name:22} peak {peak:.2f} GB, mem_gb {node.mem_gb:.2f}: {ratio:.2f}", flush=True
            )


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--subjects", type=int, default=30)
    parser.add_argument("--shuffles", type=int, default=10000)
    parser.add_argument("--resolution-mm", type=int, default=2)
    parser.add_argument("--first-use", action="store_true", help="compile the kernels anew")
    options = parser.parse_args()
    logging.getLogger("nipype.workflow").setLevel("ERROR")
    seen: set[str] = set()
    with tempfile.TemporaryDirectory() as scratch:
        folder = Path(scratch)
        images = write_subjects(folder, options.subjects, options.resolution_mm)
        methods = ["rft", "permutation", "combined", "voxelwise"]
        measure(
            init_second_level_wf(
                in_files=images, methods=methods, name="group", n_permutations=options.shuffles
            ),
            folder,
            seen,
        )
        dense: dict = {
            "variance_fwhm_mm": "auto",
            "tfce": True,
            "n_permutations": 80,
            "n_shards": 2,
        }
        workflow = init_second_level_wf(in_files=images, methods=["permutation"], **dense)
        measure(workflow, folder, seen)
        glm = folder / "group/contrast_effect/glm"
        workflow = init_cluster_inference_wf(
            methods=["rotation", "montecarlo"],
            stat_file=glm / "stat-t_statmap.nii.gz",
            residual_files=glm / "residuals.nii",
            dof=options.subjects - 1,
            n_simulations=60,
            n_rotations=options.shuffles,
        )
        measure(workflow, folder, seen)


if __name__ == "__main__":
    main()
