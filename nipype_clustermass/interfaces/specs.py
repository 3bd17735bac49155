"""The groups of inputs and outputs that several interfaces share, and their readers."""

from pathlib import Path
from typing import Any

from nipype.interfaces.base import File, InputMultiObject, TraitedSpec, traits

from ..io.files import as_list
from ..io.foreign.design_files import BLOCKS_ENDINGS, CONTRAST_ENDINGS, names_a_file, one_contrast
from ..io.images.atlas import names_table
from ..io.images.stat_image import StatImage, read_stat_image
from ..io.scratch import read_scratch
from ..io.study import Study, StudyPlan
from ..stats.thresholds import CONNECTIVITIES, MASS_DEFINITIONS, TAILS, ClusterSettings
from .base import InputFile, InputImage, Inputs, InputSpec, OutputImage, input_images
from .rules import RuledInputs

_ONE_THRESHOLD = "Set either threshold_p or threshold_stat, not both."
_ONE_SMOOTHNESS = (
    "Give the noise's smoothness in one way: smoothness_file (from EstimateSmoothness or FSL) or "
    "fwhm_mm."
)


class TextOrFile(traits.BaseStr):
    """Text, unless it has one of the given endings: then it is a file, and is made absolute."""

    def __init__(self, endings: tuple[str, ...], **metadata: Any) -> None:
        super().__init__(**metadata)
        self.endings = endings

    def validate(self, objekt: Any, name: str, value: Any) -> Any:
        if names_a_file(value, self.endings):
            value = str(Path(value).absolute())
        return super().validate(objekt, name, value)


def dof_input(desc: str, **metadata: Any) -> Any:
    """A trait for degrees of freedom: a number, or FSL's text file."""
    return traits.Either(
        traits.Float, InputFile(), desc=f"{desc}: a number, or FSL's dof file", **metadata
    )


def volume_input(of: str, **metadata: Any) -> Any:
    """A trait that picks one volume `of` some input."""
    return traits.Either(
        traits.Int,
        traits.Str,
        desc=f"which volume of {of} to read: an index from 0, or its label",
        **metadata,
    )


def variance_fwhm_input(default: float | str, desc: str) -> Any:
    """A trait for the variance kernel's FWHM in mm. `desc` ends its description."""
    return traits.Either(
        traits.Float,
        traits.List(traits.Float),
        traits.Enum("auto"),
        default=default,
        usedefault=True,
        desc=f"FWHM of the kernel that smooths the variance: a number, three, or 'auto'{desc}",
    )


class SurfaceInputs(InputSpec):
    surface_files = InputMultiObject(
        InputFile(),
        desc="for GIFTI, CIFTI or FreeSurfer's overlays: the mesh, or the left and the right",
    )


class MaskInputs(SurfaceInputs):
    mask_file = InputImage(
        desc="voxels to analyse (default: those that are finite and non-zero in every image)"
    )


class TailInputs(InputSpec):
    tail = traits.Enum(*TAILS, usedefault=True, desc="sign of the effects to test")
    alpha = traits.Float(0.05, usedefault=True, desc="significance level")


class AtlasInputs(InputSpec):
    atlas_file = InputImage(
        desc="labels that name where clusters lie: an image on any grid with a .tsv of index and "
        "name beside it, or a GIFTI, annot or dlabel file"
    )

    def _files_read_beside(self, named: list[Path]) -> list[Path]:
        atlases = as_list(self.atlas_file) if self.atlas_file else []
        return super()._files_read_beside(named) + [names_table(Path(own)) for own in atlases]


class ClusterInputs(TailInputs, AtlasInputs, RuledInputs):
    # threshold_p has no trait default, so that giving both thresholds can be told from giving one.
    threshold_p = traits.Float(
        desc="cluster-forming threshold as an uncorrected P-value, split between the tails if "
        "both are tested (default: 0.001)",
        xor=["threshold_stat"],
        remedy=_ONE_THRESHOLD,
    )
    threshold_stat = traits.Float(
        desc="cluster-forming threshold as a positive t, z or F value",
        xor=["threshold_p"],
        remedy=_ONE_THRESHOLD,
    )
    connectivity = traits.Enum(
        *CONNECTIVITIES,
        usedefault=True,
        desc="neighbours of a voxel: faces 6, edges 18, corners 26",
    )


class ImageInputs(MaskInputs):
    in_files = input_images(mandatory=True, desc="one 3D image for each subject, or one 4D image")
    volume = volume_input("each file")
    null_value = traits.Float(
        0.0,
        usedefault=True,
        desc="the images' value where there is no effect, such as chance for accuracies; it is "
        "subtracted from them",
    )
    design_file = InputFile(
        desc="table of regressors or participants, or FSL's design.mat (default: one-sample)"
    )
    formula = traits.Str(
        desc="model in the table's columns, such as 'group * center(age)' (default: every column)"
    )
    drop_missing = traits.Bool(
        False, usedefault=True, desc="leave out images that lack a value which the model uses"
    )
    blocks = traits.Either(
        traits.List(traits.Either(traits.Int, traits.Str)),
        TextOrFile(BLOCKS_ENDINGS),
        desc="exchangeability blocks: a label for each image, a column of the table (which is "
        "then a regressor only if the formula names it), or FSL's or PALM's file",
    )
    subjects = traits.Either(
        traits.List(traits.Either(traits.Int, traits.Str)),
        traits.Str,
        desc="whose images repeat: a label for each image, or a column of the table (default: its "
        "column of subjects, or the sub- labels of the files)",
    )


class VarianceInputs(InputSpec):
    variance_files = input_images(
        desc="for mixed effects: each image's variance map, or one 4D image of them. They are "
        "paired with the images by label or number, or else by order",
    )


class ContrastInputs(InputSpec):
    contrast = traits.Either(
        TextOrFile(CONTRAST_ENDINGS),
        traits.List(traits.Float, minlen=1),
        traits.List(traits.List(traits.Float), minlen=1),
        desc="weights, or an expression such as 'patient - control'; for an F test, rows of "
        "weights, expressions split by ';', or a factor's name",
    )

    def resolved(self) -> Inputs:
        inputs = super().resolved()
        inputs.contrast = one_contrast(inputs.contrast)
        return inputs


class ModelInputs(ImageInputs, ContrastInputs):
    """What an interface that works alone starts from."""


class StudyInputs(ContrastInputs):
    """What a step of the group workflow starts from in place of that."""

    study_file = InputFile(mandatory=True, desc="from FitGroup")


class StatInputs(MaskInputs):
    stat_file = InputImage(mandatory=True, desc="unthresholded statistic image")
    volume = volume_input("the statistic image")
    stat_type = traits.Enum("t", "z", "F", desc="its kind (default: the header's, or else t)")
    dof = dof_input("error degrees of freedom (default: the header's); for z, of its t, if known")
    numerator_dof = traits.Float(desc="rank of an F contrast (default: the header's)")


class SearchInputs(InputSpec):
    search_mask_file = InputImage(
        desc="small-volume correction: search only this region, chosen without seeing the data"
    )


class FieldInputs(StatInputs, RuledInputs, SearchInputs):
    smoothness_file = InputFile(
        desc="from EstimateSmoothness, or FSL's smoothness file",
        xor=["fwhm_mm"],
        one_needed=True,
        remedy=_ONE_SMOOTHNESS,
    )
    fwhm_mm = InputMultiObject(
        traits.Float,
        desc="FWHM of the noise: one number or three",
        xor=["smoothness_file"],
        one_needed=True,
        remedy=_ONE_SMOOTHNESS,
    )


class ResamplingInputs(ClusterInputs, SearchInputs):
    mass_definition = traits.Enum(
        *MASS_DEFINITIONS,
        usedefault=True,
        desc="sum over the cluster of t less the threshold (as SnPM and nilearn), of t (as "
        "randomise and MNE), or of z (as PALM)",
    )
    seed = traits.Int(0, usedefault=True, desc="seed of the random draws")
    num_threads = traits.Int(
        1, usedefault=True, nohash=True, desc="threads to use; results do not depend on it"
    )


class ClusterOutputs(TraitedSpec):
    cluster_table = File(exists=True, desc="TSV with a row for each cluster, largest mass first")
    peak_table = File(exists=True, desc="TSV with a row for each local maximum of each cluster")
    cluster_index_file = OutputImage(desc="each voxel's cluster number, or 0")
    logp_file = OutputImage(desc="-log10 FWE P of each voxel's cluster")
    thresholded_file = OutputImage(desc="the statistic in the significant clusters")
    summary_file = File(exists=True, desc="JSON: settings as resolved, critical values, warnings")


class ResamplingOutputs(ClusterOutputs):
    null_file = File(exists=True, desc=".npz with every cluster of every null image")
    voxel_logp_file = OutputImage(desc="-log10 voxelwise FWE P")


def cluster_settings(inputs: Inputs) -> ClusterSettings:
    """The checked values of ClusterInputs."""
    return ClusterSettings(
        threshold_p=inputs.threshold_p,
        threshold_stat=inputs.threshold_stat,
        tail=inputs.tail,
        connectivity=inputs.connectivity,
        alpha=inputs.alpha,
    )


def study_plan(inputs: Inputs) -> StudyPlan:
    """The checked headers and design of ImageInputs."""
    return StudyPlan.of(
        inputs.in_files,
        mask_file=inputs.mask_file,
        design_file=inputs.design_file,
        formula=inputs.formula,
        drop_missing=inputs.drop_missing,
        blocks=inputs.blocks,
        volume=inputs.volume,
        null_value=inputs.null_value,
        subjects=inputs.subjects,
        variance_files=getattr(inputs, "variance_files", None),
        surface_files=inputs.surface_files,
    )


def shared_study(inputs: Inputs) -> Study:
    """The fitted study that StudyInputs name."""
    return read_scratch(inputs.study_file)


def stat_image(inputs: Inputs) -> StatImage:
    """The masked statistic image of StatInputs."""
    return read_stat_image(
        inputs.stat_file,
        inputs.mask_file,
        stat_type=inputs.stat_type,
        dof=inputs.dof,
        numerator_dof=inputs.numerator_dof,
        volume=inputs.volume,
        meshes=inputs.surface_files,
    )
