"""The rules that keep the package in shape, and how its kernels are compiled."""

import ast
import os
import shutil
import subprocess
import sys
from collections import Counter
from pathlib import Path

import pytest

import nipype_clustermass

PACKAGE = Path(nipype_clustermass.__file__).parent
ABOVE_NO_LAYER = {"errors", "setting", "_version", "_moved", "_INTERFACE_MODULES"}
BELOW_THE_CORE = {"report", "io", "design", "stats"}
MAY_IMPORT = {
    "stats": set(),
    "design": {"stats"},
    "io": {"design", "stats"},
    "report": {"io", "design", "stats"},
    "analysis": BELOW_THE_CORE,
    "simulation": {"analysis", *BELOW_THE_CORE},
    "interfaces": {"analysis", *BELOW_THE_CORE},
    "workflows": {"interfaces", "analysis", *BELOW_THE_CORE},
    "cli": {"workflows", "simulation", "interfaces", "analysis", *BELOW_THE_CORE},
}


def imported(path):
    package = path.relative_to(PACKAGE.parent).parts[:-1]
    for node in ast.walk(ast.parse(path.read_text())):
        if isinstance(node, ast.Import):
            yield from (alias.name.split(".") for alias in node.names)
        elif isinstance(node, ast.ImportFrom):
            start = package[: len(package) - node.level + 1] if node.level else ()
            module = [*start, *(node.module.split(".") if node.module else [])]
            yield from ([*module, alias.name] for alias in node.names)


@pytest.mark.parametrize("layer", MAY_IMPORT)
def test_imports_point_one_way(layer):
    names = [name for path in (PACKAGE / layer).rglob("*.py") for name in imported(path)]
    ours = {name[1] for name in names if name[0] == PACKAGE.name}
    assert ours - {layer, *ABOVE_NO_LAYER} <= MAY_IMPORT[layer]
    libraries = {name[0] for name in names}
    assert "nipype" not in libraries or layer in ("interfaces", "workflows", "cli")
    assert layer != "stats" or not libraries & {"nilearn", "pandas"}
    assert layer not in ("stats", "design") or not libraries & {"nibabel", "json", "csv"}


def test_of_the_numerical_code_only_the_kernels_cache_knows_the_system():
    paths = [path for layer in ("stats", "design") for path in (PACKAGE / layer).rglob("*.py")]
    users = {path for path in paths if any(name[0] == "os" for name in imported(path))}
    assert users == {PACKAGE / "stats/compiled.py"}


def test_every_folder_has_its_rule():
    assert {path.parent.name for path in PACKAGE.glob("*/__init__.py")} == set(MAY_IMPORT)


@pytest.mark.parametrize(
    "module",
    [
        "stats/geometry/clusters.py",
        "stats/geometry/tfce.py",
        "stats/resampling/engine.py",
        "stats/resampling/permutation.py",
        "analysis/methods/resampling.py",
        "io/results/null_file.py",
    ],
)
def test_space_is_known_only_as_a_domain(module):
    names = {part for name in imported(PACKAGE / module) for part in name}
    assert "Domain" in names and not names & {"Lattice", "Graph", "Grid", "masks"}


def nodes_of_the_source():
    for path in PACKAGE.rglob("*.py"):
        for node in ast.walk(ast.parse(path.read_text())):
            yield str(path.relative_to(PACKAGE)), node


def test_each_class_name_has_one_meaning():
    names = [node.name for _, node in nodes_of_the_source() if isinstance(node, ast.ClassDef)]
    assert [name for name, n in Counter(name.lstrip("_") for name in names).items() if n > 1] == []


def test_no_vague_name_and_no_untyped_namespace():
    banned = {"own", "SimpleNamespace", "Namespace", "locals"}
    found = {
        path
        for path, node in nodes_of_the_source()
        if banned & {getattr(node, field, None) for field in ("id", "arg", "attr")}
    }
    assert found == set()


def test_one_file_uses_the_private_names_of_nipype():
    import nipype
    from nipype.interfaces.base import BaseInterfaceInputSpec, SimpleInterface

    examples = (nipype.Workflow("w"), nipype.Node(nipype.Merge(1), "n"), BaseInterfaceInputSpec())
    names = {name for known in (*examples, SimpleInterface) for name in dir(known)} | {"_results"}
    private = {name for name in names if name.startswith("_") and not name.endswith("__")}
    users = {
        path
        for path, node in nodes_of_the_source()
        if path.startswith(("interfaces", "workflows", "cli"))
        and private & {getattr(node, "attr", None), getattr(node, "name", None)}
    }
    assert users == {"interfaces/nipype_internals.py"}


def python(code, **options):
    return subprocess.Popen(
        [sys.executable, "-c", code],
        stdout=subprocess.PIPE,
        stderr=subprocess.PIPE,
        text=True,
        **options,
    )


def test_heavy_libraries_load_only_when_used():
    code = (
        "import sys, nipype_clustermass\n"
        "print('numba' in sys.modules)\n"
        "import nipype_clustermass.workflows\n"
        "print(*{'nilearn', 'pandas', 'matplotlib', 'formulaic', 'bids'} & set(sys.modules))"
    )
    assert python(code).communicate()[0].split() == ["False"]


@pytest.mark.slow
def test_a_group_analysis_in_mni_space_does_not_import_nilearn(wager):
    words = ["group", *map(str, wager), "--out", "out", "--n-permutations", "100"]
    code = (
        f"import sys, nipype_clustermass.cli as cli; cli.main({words})\n"
        "print('nilearn' in sys.modules, 'pandas' in sys.modules)"
    )
    assert python(code).communicate()[0].split()[-2:] == ["False", "False"]
    assert "MNI space" in Path("out/report.html").read_text()


USE_A_KERNEL = """
import numpy as np
from nipype_clustermass.stats.geometry.clusters import group_maxima
print(group_maxima(np.array([0, 0]), np.array([1, 2], "{}"), 1, 0.0)[0])
"""


@pytest.mark.slow
def test_jobs_that_start_at_once_share_one_cache(tmp_path):
    environment = os.environ | {"NUMBA_CACHE_DIR": str(tmp_path)}
    jobs = [python(USE_A_KERNEL.format(dtype), env=environment) for dtype in ("f4", "f8", "f8")]
    printed, notices = zip(*(job.communicate() for job in jobs), strict=True)
    assert set(printed) == {"2.0\n"}
    assert sum("Compiling" in notice for notice in notices) == 2
    both = USE_A_KERNEL.format("f4") + USE_A_KERNEL.format("f8")
    assert python(both, env=environment).communicate() == ("2.0\n2.0\n", "")


@pytest.mark.slow
def test_a_forked_process_can_load_a_kernel_after_its_parent_has(tmp_path):
    code = USE_A_KERNEL.format("f8") + "import os\nif os.fork():\n    os._exit(os.wait()[1] > 0)\n"
    job = python(
        code + USE_A_KERNEL.format("f4"),
        env=os.environ | {"NUMBA_CACHE_DIR": str(tmp_path), "PYTHONUNBUFFERED": "1"},
    )
    assert (job.communicate()[0], job.returncode) == ("2.0\n2.0\n", 0)


@pytest.mark.parametrize(
    ("home", "notice"), [("home", "Later runs"), ("file/home", "NUMBA_CACHE_DIR")]
)
@pytest.mark.slow
def test_an_install_that_cannot_be_written_to(tmp_path, home, notice):
    # Permissions do not bind root, so a file stands where each cache folder would go.
    shutil.copytree(PACKAGE, PACKAGE.name, ignore=shutil.ignore_patterns("__pycache__"))
    Path(PACKAGE.name, "stats/geometry/__pycache__").touch()
    Path("file").touch()
    environment = {"HOME": str(tmp_path / home), "PYTHONPATH": str(tmp_path)}
    printed, errors = python(USE_A_KERNEL.format("f8"), env=environment).communicate()
    assert printed == "2.0\n" and notice in errors
    assert bool(list(tmp_path.rglob("*.nbi"))) == (home == "home")


def test_one_thread_means_one_thread_blas_included(monkeypatch):
    import threading

    from helpers import group_data, run, save
    from threadpoolctl import threadpool_info, threadpool_limits

    from nipype_clustermass.stats.resampling.projection import Projection

    seen, original = set(), Projection._free_of_nuisance

    def spy(self, rows):
        blas = [pool["num_threads"] for pool in threadpool_info() if pool["user_api"] == "blas"]
        seen.add((threading.get_ident(), max(blas)))
        return original(self, rows)

    monkeypatch.setattr(Projection, "_free_of_nuisance", spy)
    with threadpool_limits(2):
        run(
            nipype_clustermass.PermutationCluster,
            in_files=save("data.nii", group_data()),
            tfce=True,
            n_permutations=200,
        )
    assert {blas for _, blas in seen} == {1}
    assert len({thread for thread, _ in seen} - {threading.get_ident()}) == 1
