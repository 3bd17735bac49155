import os
from pathlib import Path

import numpy as np
import pytest
from helpers import group_data, run, save, save_subjects, summary, table
from nipype import Function, Node, Workflow
from numpy.testing import assert_allclose

import nipype_clustermass as cm
from nipype_clustermass.interfaces import base
from nipype_clustermass.io.images.file import ImageFile
from nipype_clustermass.workflows import init_cluster_inference_wf, init_second_level_wf


def execute(workflow, plugin="Linear"):
    workflow.base_dir = str(Path("work").absolute())
    workflow.config["execution"] |= {
        "poll_sleep_duration": 0.05,
        "crashdump_dir": workflow.base_dir,
    }
    return {node.name: node for node in workflow.run(plugin).nodes}


def text(path):
    return Path(path).read_text()


@pytest.mark.parametrize(
    ("plugin", "n_shards"), [("Linear", 1), ("Linear", 2), ("MultiProc", 1), ("MultiProc", 7)]
)
def test_second_level_equals_the_interfaces(plugin, n_shards):
    images = save_subjects(group_data())
    workflow = init_second_level_wf(
        n_permutations=500, tail="both", n_shards=n_shards, output_dir="out"
    )
    workflow.inputs.inputnode.in_files = [os.path.relpath(image) for image in images]
    execute(workflow, plugin)

    glm = run(cm.GroupGLM, in_files=images)
    smoothness = run(
        cm.EstimateSmoothness, residual_files=glm.residual_file, dof=11
    ).smoothness_file
    rft = run(
        cm.ClusterMassRFT, stat_file=glm.stat_file, dof=11, smoothness_file=smoothness, tail="both"
    )
    permutation = run(cm.PermutationCluster, in_files=images, n_permutations=500, tail="both")
    assert text("out/desc-rft_clusters.tsv") == text(rft.cluster_table)
    assert text("out/desc-permutation_clusters.tsv") == text(permutation.cluster_table)
    assert "2 of " in text("out/report.html")


@pytest.mark.parametrize("plugin", ["Linear", "MultiProc"])
def test_cluster_inference_inside_a_users_workflow(plugin):
    def count_rows(path):
        from pathlib import Path

        return len(Path(path).read_text().splitlines()) - 1

    glm = Node(cm.GroupGLM(in_files=save("data.nii", group_data())), name="glm")
    methods = ["rft", "rotation", "montecarlo", "combined", "voxelwise"]
    inference = init_cluster_inference_wf(
        methods=methods, n_rotations=100, n_simulations=100, output_dir="out"
    )
    counter = Node(Function(["path"], ["count"], count_rows), name="counter")
    parent = Workflow("parent")
    ports = [
        ("stat_file", "inputnode.stat_file"),
        ("dof", "inputnode.dof"),
        ("residual_file", "inputnode.residual_files"),
    ]
    parent.connect(
        [(glm, inference, ports), (inference, counter, [("outputnode.cluster_table", "path")])]
    )
    nodes = execute(parent, plugin)
    assert nodes["counter"].result.outputs.count == len(table("out/desc-rft_clusters.tsv")) > 0
    for method in ("rft", "rotation", "montecarlo", "combined"):
        assert summary(f"out/desc-{method}_summary.json")["n_significant"] >= 1
    assert "Voxelwise inference" in text("out/report.html")


@pytest.mark.usefixtures("figures")
def test_several_contrasts_read_the_images_once(monkeypatch):
    images, read, original = save_subjects(group_data()), [], ImageFile.volumes
    np.savetxt("design.mat", np.eye(2)[[0, 1] * 6])
    contrasts = {"A > B": "EV1 - EV2", "a > b": [1, -1], "mean": [1, 1], "any": [[1, 0], [0, 1]]}
    workflow = init_second_level_wf(
        in_files=images,
        design_file="design.mat",
        contrasts=contrasts,
        n_permutations=50,
        output_dir="out",
    )
    monkeypatch.setattr(ImageFile, "volumes", lambda f, *a: read.append(f.path) or original(f, *a))
    execute(workflow)
    assert [path for path in read if path in images] == images
    for label, contrast in zip(("AGtB", "aGtBV2", "mean", "any"), contrasts.values(), strict=True):
        alone = run(
            cm.PermutationCluster,
            in_files=images,
            design_file="design.mat",
            contrast=contrast,
            n_permutations=50,
        )
        assert text(f"out/contrast-{label}_desc-permutation_clusters.tsv") == text(
            alone.cluster_table
        )
        assert f'href="contrast-{label}_report.html"' in text("out/report.html")


@pytest.mark.parametrize(
    ("builder", "arguments", "message"),
    [
        (init_second_level_wf, {"treshold_p": 0.01}, "Did you mean threshold_p"),
        (init_second_level_wf, {"methods": ["rft"], "tfce": True}, "`tfce` would have no effect"),
        (init_second_level_wf, {"threshold_p": 3.1}, "threshold_stat"),
        (init_second_level_wf, {"tail": "two"}, "`tail` is not valid"),
        (init_second_level_wf, {"methods": ["rft", "combined"]}, "also needs"),
        (init_second_level_wf, {"n_shards": 0}, "n_shards"),
        (init_cluster_inference_wf, {"methods": ["permutation"]}, "must be one of"),
        (
            init_cluster_inference_wf,
            {"methods": ["rotation"], "smoothness_from": "image"},
            "needs residuals",
        ),
    ],
)
def test_mistakes_are_refused_when_the_graph_is_built(builder, arguments, message):
    with pytest.raises(cm.InputError, match=message):
        builder(**arguments)


def test_a_groups_t_image_cannot_be_passed_off_as_z():
    with pytest.raises(cm.InputError, match="model gives t values"):
        init_second_level_wf(in_files=save("data.nii", group_data()), stat_type="z")


def test_resources_grow_with_the_inputs_and_reach_sbatch():
    def shard(n, **settings):
        images = save(f"{n}.nii", np.ones((40, 40, 40, n), np.float32))
        workflow = init_second_level_wf(in_files=images, n_shards=2, **settings)
        return workflow.get_node("permutation_effect_shard_1")

    small, large = shard(10), shard(200, num_threads=2)
    assert large.mem_gb - small.mem_gb >= 2 * 190 * 40**3 * 4 / 2**30 - 0.01
    assert (small.n_procs, large.n_procs) == (1, 2)
    assert (
        large.plugin_args["sbatch_args"]
        == f"--mem={np.ceil(large.mem_gb * 1024):.0f}M --cpus-per-task=2"
    )


class TestTheCache:
    @staticmethod
    def digest(**inputs):
        return cm.PermutationCluster(**inputs).inputs.get_hashval()[1]

    def test_other_images_of_the_same_size_and_time(self):
        images = save_subjects(group_data())
        for image in images:
            os.utime(image, ns=(10**18, 10**18))

        def mean_effect(files):
            node = Node(cm.GroupGLM(in_files=files), name="glm", base_dir="work")
            return summary(node.run().outputs)["images"]

        assert mean_effect(images[:6]) == list(map(str, images[:6]))
        assert mean_effect(images[6:]) == list(map(str, images[6:]))

    def test_a_changed_header_a_tiny_threshold_and_new_code(self, monkeypatch):
        import nibabel as nib

        nib.Nifti1Pair(group_data(), np.eye(4)).to_filename("pair.img")
        digests = [self.digest(in_files="pair.img", threshold_p=p) for p in (1e-11, 1e-12)]
        assert self.digest(in_files="pair.img", threshold_p=1e-12, num_threads=2) == digests[1]
        os.utime("pair.hdr", ns=(10**18, 10**18))
        digests.append(self.digest(in_files="pair.img", threshold_p=1e-12))
        monkeypatch.setattr(base, "code_digest", lambda: "a later release")
        digests.append(self.digest(in_files="pair.img", threshold_p=1e-12))
        assert len(set(digests)) == 4


@pytest.mark.parametrize("seed", range(6))
def test_invariances(seed):
    """Reordering, rescaling, reorienting and negating leave the statistic and P-values alone."""
    import nibabel as nib

    rng = np.random.default_rng(seed)
    data = group_data(8, seed).astype(float)
    design = (
        np.column_stack([np.ones(8), rng.standard_normal(8)]) if seed % 2 else np.eye(2)[[0, 1] * 4]
    )
    contrast = [1, 0] if seed % 2 else [1, -1]

    def analyse(image, rows, tail):
        image.to_filename("data.nii")
        np.savetxt("design.mat", rows)
        model = {"in_files": "data.nii", "design_file": "design.mat", "contrast": contrast}
        settings = {"tail": tail, "threshold_p": 0.01, "connectivity": [6, 18, 26][seed % 3]}
        glm = run(cm.GroupGLM, **model)
        smoothness = run(
            cm.EstimateSmoothness, residual_files=glm.residual_file, dof=6
        ).smoothness_file
        rft = run(
            cm.ClusterMassRFT,
            stat_file=glm.stat_file,
            dof=6,
            smoothness_file=smoothness,
            **settings,
        )
        return [
            table(outputs).abs()
            for outputs in (rft, run(cm.PermutationCluster, **model, **settings))
        ]

    original = nib.load(save("original.nii", data))
    expected, order = analyse(original, design, "positive"), rng.permutation(8)
    turn = np.column_stack([rng.permutation(3), rng.choice([-1, 1], 3)])
    assert len(expected[0]) > 0
    for image, rows, tail in [
        (nib.Nifti1Image(data[..., order], original.affine), design[order], "positive"),
        (nib.Nifti1Image(data * 10 ** rng.uniform(-8, 8), original.affine), design, "positive"),
        (original.as_reoriented(turn), design, "positive"),
        (nib.Nifti1Image(-data, original.affine), design, "negative"),
    ]:
        for ours, theirs in zip(analyse(image, rows, tail), expected, strict=True):
            assert_allclose(ours, theirs, rtol=1e-5)


def test_each_value_of_an_iterable_publishes_to_a_folder_of_its_own():
    def image_of(seed, folder):
        return f"{folder}/{seed}.nii"

    for seed in (1, 2):
        save(f"{seed}.nii", group_data(seed=seed))
    source = Node(Function(["seed", "folder"], ["image"], image_of), "source")
    source.inputs.folder, source.iterables = str(Path.cwd()), ("seed", [1, 2])
    group = init_second_level_wf(methods=["permutation"], n_permutations=20, output_dir="out")
    outer = Workflow("outer", base_dir="work")
    outer.connect(source, "image", group, "inputnode.in_files")
    outer.run()
    for seed in (1, 2):
        assert f"{seed}.nii" in summary(f"out/_seed_{seed}/desc-model_summary.json")["images"][0]


def test_a_smoothness_file_on_the_inputnode_replaces_the_builders():
    glm = run(cm.GroupGLM, in_files=save("data.nii", group_data()))
    for name, fwhm in (("narrow", 2), ("wide", 5)):
        roughness = (4 * np.log(2)) ** 1.5 / fwhm**3
        Path(name).write_text(f"DLH {roughness}\nVOLUME 100\nRESELS {fwhm**3}\n")
    workflow = init_cluster_inference_wf(
        stat_file=glm.stat_file,
        residual_files=glm.residual_file,
        smoothness_file="narrow",
        output_dir="out",
    )
    workflow.inputs.inputnode.smoothness_file = str(Path("wide").absolute())
    execute(workflow)
    assert_allclose(summary("out/desc-rft_summary.json")["fwhm_voxels"], [5, 5, 5])
