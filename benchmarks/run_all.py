"""Run every benchmark, each in a process of its own.

Those on real data read them from the folder `shared` beside the checkout, as the tests do.
"""

import subprocess
import sys
from pathlib import Path

HERE = Path(__file__).absolute().parent
DATA = HERE.parents[1] / "shared" / "data"


def commands() -> list[list[str | Path]]:
    uneven: list[str | Path] = []
    surfaces: list[list[str | Path]] = []
    if DATA.is_dir():
        uneven = ["--pain21", DATA / "pain21"]
        meshes = sorted(DATA.glob("fslr/*.midthickness*.surf.gii"))
        surfaces = [["surface_speed.py", DATA / "fslr/ones.dscalar.nii", *meshes]]
    else:
        print(f"Uneven data and grayordinates are left out: there is no {DATA}.")
    return [
        ["permutation_speed.py", "--avx2", *uneven],
        ["permutation_speed.py", *uneven],
        *surfaces,
        ["command_speed.py"],
        ["first_level_speed.py"],
        ["scale.py"],
        ["report_cost.py"],
        ["data_flow.py"],
        ["node_memory.py"],
        ["node_memory.py", "--level", "subject"],
    ]


if __name__ == "__main__":
    for command in commands():
        print("\n==", *command, "==", flush=True)
        subprocess.run([sys.executable, *command], cwd=HERE, check=True)
