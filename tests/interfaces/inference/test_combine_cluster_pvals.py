from pathlib import Path

import numpy as np
import plain
import pytest
from helpers import group_data, run, save, summary, table
from numpy.testing import assert_allclose, assert_array_equal

from nipype_clustermass import CombineClusterPvals, InputError, PermutationCluster


@pytest.fixture
def stored():
    data = save("data.nii", group_data(7, effect=1.0))
    outputs = run(PermutationCluster, in_files=data, threshold_p=0.02, tail="both")
    data.unlink()
    return outputs


def by_plain_loops(null, method, intensity, p_source, weight):
    image = null["cluster_image"]

    def corrected(values):
        return plain.share([values[image == k].max(initial=0) for k in range(128)], values)

    def partial(name):
        values = null[f"cluster_{name}"]
        return corrected(values) if p_source == "corrected" else plain.share(values, values)

    a, b = 2 * weight * np.log(partial(intensity)), 2 * (1 - weight) * np.log(partial("extent"))
    w = {"tippett": 1 - np.minimum(a, b), "fisher": -2 * (a + b)}
    w["meta"] = 1 - np.log(
        np.min([corrected(v) for v in (*w.values(), null["cluster_mass"])], axis=0)
    )
    observed = np.flatnonzero(image == 0)
    observed = observed[np.argsort(-null["cluster_mass"][observed])]
    return plain.share(w[method], w[method][observed]), corrected(w[method])[observed]


@pytest.mark.parametrize("method", ["fisher", "tippett", "meta"])
@pytest.mark.parametrize(
    ("intensity", "p_source", "weight"),
    [("mean", "corrected", 0.5), ("peak", "uncorrected", 0.5), ("peak", "corrected", 0.8)],
)
def test_against_plain_loops(stored, method, intensity, p_source, weight):
    options = {"method": method, "intensity": intensity, "p_source": p_source, "weight": weight}
    outputs = run(CombineClusterPvals, null_file=stored.null_file, **options)
    p, p_fwe = by_plain_loops(dict(np.load(stored.null_file)), **options)
    assert_allclose(table(outputs).p_combined, p)
    assert_allclose(table(outputs).p_fwe_combined, p_fwe)
    assert summary(outputs)["n_significant"] == (p_fwe <= 0.05).sum()


@pytest.mark.parametrize(("weight", "name"), [(0, "extent"), (1, "mean")])
def test_an_extreme_weight_gives_one_partial_test(stored, weight, name):
    ours = table(run(CombineClusterPvals, null_file=stored.null_file, weight=weight))
    assert_array_equal(ours.p_fwe_combined, ours[f"p_fwe_{name}"])


@pytest.mark.parametrize("weight", [-0.1, 1.1, float("nan")])
def test_a_weight_out_of_range(stored, weight):
    with pytest.raises(InputError, match="`weight` must be between"):
        run(CombineClusterPvals, null_file=stored.null_file, weight=weight)


def test_damaged_and_later_files(stored):
    whole, arrays = Path(stored.null_file).read_bytes(), dict(np.load(stored.null_file))
    middle = len(whole) // 2
    for broken in (b"", whole[:middle], whole[:middle] + bytes(64 * [7]) + whole[middle + 64 :]):
        Path("bad.npz").write_bytes(broken)
        with pytest.raises(InputError, match=r"bad\.npz .* damaged"):
            run(CombineClusterPvals, null_file="bad.npz")
    later = str(arrays["record"]).replace('"format_version": 2', '"format_version": 3')
    for message, changed in [
        ("damaged", arrays | {"cluster_image": arrays["cluster_image"] + 1000}),
        ("damaged", arrays | {"max_stat": np.array([print], dtype=object)}),
        ("damaged", {"other": np.ones(3)}),
        ("format version 3.*Upgrade", arrays | {"record": later}),
        ("format version 3.*Upgrade", arrays | {"format_version": 3}),
    ]:
        np.savez("bad.npz", **changed)
        with pytest.raises(InputError, match=message):
            run(CombineClusterPvals, null_file="bad.npz")
