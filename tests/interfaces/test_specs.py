import numpy as np
import pytest

import nipype_clustermass as cm


@pytest.mark.parametrize(
    "name", [name for name in cm.__all__ if hasattr(getattr(cm, name), "input_spec")]
)
def test_specs_are_described_and_use_only_real_metadata(name):
    interface = getattr(cm, name)
    known = {"desc", "mandatory", "usedefault", "nohash", "holds_images"}  # The last is ours.
    set_by_traits = {"array", "copy", "extensions", "instance_handler", "is_base", "type"}
    for spec in (interface.input_spec(), interface.output_spec()):
        for trait_name, trait in spec.items():
            assert trait.desc, trait_name
            assert {key for key in trait.__dict__ if key[0] != "_"} <= known | set_by_traits


def test_tuples_arrays_and_none_as_inputs(glm):
    plain_inputs = {"contrast": [[1.0]], "blocks": [0, 1] * 6, "variance_fwhm_mm": [4.0, 4.0, 5.0]}
    interface = cm.PermutationCluster(
        in_files=np.array(["data.nii"]),
        mask_file=None,
        contrast=((1,),),
        blocks=np.arange(12) % 2,
        variance_fwhm_mm=(4, 4, 5),
    )
    expected = cm.PermutationCluster(in_files=["data.nii"], **plain_inputs)
    assert interface.inputs.get_traitsfree() == expected.inputs.get_traitsfree()
