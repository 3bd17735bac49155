"""Surface images that cannot be tested, each refused with its cause."""

import nibabel as nib
import numpy as np
import pytest
from helpers import group_data, save
from surface_data import (
    N,
    dense,
    grayordinates,
    hemispheres,
    save_cifti,
    save_ciftis,
    save_gifti,
    save_giftis,
    save_mesh,
    save_overlay,
    sheet,
)
from surface_inputs import DATA, each, giftis, permuted

from nipype_clustermass.errors import InputError


def unnamed_meshes():
    return [save_mesh(f"{name}.gii", sheet(x=x)) for name, x in (("a", 30), ("b", -30))]


def cifti_1():
    (file,) = save_ciftis(dense(DATA)[:1], grayordinates())
    file.write_bytes(file.read_bytes().replace(b'Version="2.0"', b'Version="1.0"'))
    return file


def cut(file):
    file.write_bytes(file.read_bytes()[:-200])
    return file


def parcels():
    axis = nib.cifti2.ParcelsAxis.from_brain_models([("one", grayordinates()[:5])])
    return save_cifti("x.pscalar.nii", [1.0], axis)


def curvature():
    nib.freesurfer.write_morph_data("lh.thickness", DATA[0, 0])
    return "lh.thickness"


def ciftis():
    return save_ciftis(dense(DATA), grayordinates())


def fsaverage5():
    return save_overlay("lh.y.nii", np.ones(10_242), (5121, 1, 2))


REFUSED = {
    "no mesh": (lambda: (giftis(), None), "hemi-L.*no mesh.*surface_files"),
    "an overlay with no mesh": (lambda: (fsaverage5(), None), "lh.y.nii.*no mesh.*fsaverage5"),
    "the subject's own mesh": (
        lambda: (fsaverage5(), hemispheres()),
        "10,242 vertices.*L.midthickness.* has 196.*fsaverage5.*subject's own",
    ),
    "one mesh for two hemispheres": (lambda: (giftis(), hemispheres()[0]), "right hemisphere"),
    "one unnamed mesh for two": (lambda: (ciftis(), unnamed_meshes()[0]), "more than one mesh"),
    "swapped meshes": (lambda: (giftis(), hemispheres()[::-1]), "swapped.*left mesh and then"),
    "swapped by their place": (lambda: (giftis(), unnamed_meshes()), "swapped"),
    "one mesh twice": (lambda: (giftis(), hemispheres()[:1] * 2), "both of the left"),
    "a name against the metadata": (
        lambda: (save_giftis(DATA, structure="CortexLeft"), hemispheres()),
        "swapped.*sub-01_hemi-R.*CortexLeft",
    ),
    "a missing hemisphere": (lambda: (giftis()[:-1], hemispheres()), "missing for .*sub-12_hemi-L"),
    "each lacks another": (lambda: (giftis()[1:-1], hemispheres()), "sub-12_hemi-L.*sub-01_hemi-R"),
    "folders that lack different subjects": (
        lambda: (each(save_overlay, "{low}h/sub-{i}.mgh")[1:-1], hemispheres()),
        "missing for .*lh/sub-12.mgh.*rh/sub-1.mgh",
    ),
    "two measures": (
        lambda: (
            [save_overlay(n, DATA[0]) for n in ("lh.thickness.mgh", "rh.area.mgh")],
            hemispheres(),
        ),
        "missing for .*lh.thickness",
    ),
    "a hand against a folder": (
        lambda: (each(save_overlay, "{low}h/s{i}_rh_tap.mgh"), hemispheres()),
        "lh/s1_rh_tap.mgh say which",
    ),
    "stacks of different subjects": (
        lambda: (
            [
                save_gifti(f"{s}h.gii", DATA[h], names=[f"sub-{i + h}" for i in range(12)])
                for h, s in enumerate("lr")
            ],
            hemispheres(),
        ),
        "different subjects.*sub-0, sub-12",
    ),
    "a curvature file": (lambda: (curvature(), hemispheres()), "curvature file.*mri_surf2surf"),
    "no hemisphere": (lambda: (save_gifti("y.gii", DATA[0]), hemispheres()), "y.gii.*hemi-L"),
    "volumes among them": (
        lambda: ([*giftis(), save("v.nii", group_data())], hemispheres()),
        "mix of volumes.*v.nii",
    ),
    "only volumes": (lambda: (save("v.nii", group_data()), hemispheres()), "v.nii is a volume"),
    "GIFTI with CIFTI": (lambda: (giftis() + ciftis(), hemispheres()), "is CIFTI, but"),
    "other grayordinates": (
        lambda: (
            [*ciftis(), save_cifti("odd.dscalar.nii", dense(DATA)[0, 1:], grayordinates()[1:])],
            hemispheres(),
        ),
        "different vertices or grayordinates.*odd.dscalar.nii has 181",
    ),
    "CIFTI-1": (lambda: (cifti_1(), hemispheres()), "CIFTI-1.*-cifti-version-convert"),
    "parcels": (lambda: (parcels(), hemispheres()), "parcels.*dscalar"),
    "a mesh as data": (lambda: (hemispheres(), hemispheres()), "is a mesh.*surface_files"),
    "data as a mesh": (lambda: (giftis(), giftis()[:2]), "is no mesh"),
    "truncated GIFTI": (lambda: (cut(giftis()[0]), hemispheres()), "cannot be read.*copy it"),
    "truncated CIFTI": (lambda: (cut(ciftis()[0]), hemispheres()), "cannot be read.*copy it"),
}


@pytest.mark.parametrize(("make", "message"), REFUSED.values(), ids=REFUSED)
def test_what_cannot_be_tested_is_refused_with_its_cause(make, message):
    files, meshes = make()
    with pytest.raises(InputError, match=message):
        permuted(files, surface_files=meshes)


def test_masks_and_images_must_be_of_one_kind():
    volume, roi = save("v.nii", group_data()), save_gifti("lh.roi.gii", np.ones(N))
    with pytest.raises(InputError, match=r"mask .*v.nii is a volume"):
        permuted(giftis(), mask_file=volume)
    with pytest.raises(InputError, match=r"mask .*lh.roi.gii is of a surface"):
        permuted(volume, mask_file=roi, surface_files=None)
    with pytest.raises(InputError, match="mesh of 9 vertices"):
        permuted(giftis(), mask_file=save_gifti("lh.small.gii", np.ones(9)))
