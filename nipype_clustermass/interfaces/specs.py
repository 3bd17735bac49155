"""Nipype's traits for the core's settings, and the outputs that several interfaces share."""

from collections.abc import Callable, Collection
from pathlib import Path
from typing import Any, TypeVar

from nipype.interfaces.base import File, InputMultiObject, TraitedSpec, traits

from ..analysis.keywords import session_info
from ..io.files import existing_file
from ..io.foreign.design_files import BLOCKS_ENDINGS, CONTRAST_ENDINGS, names_a_file
from ..setting import Kind, Setting
from .base import InputSpec

_Spec = TypeVar("_Spec", bound=type[InputSpec])


class InputFile(File):
    """An existing file, made absolute at once because a node runs in another directory."""

    def __init__(self, **metadata: Any) -> None:
        super().__init__(exists=True, **metadata)

    def validate(self, objekt: Any, name: str, value: Any, return_pathlike: bool = False) -> Any:
        if isinstance(value, str | Path):
            value = Path(value).absolute()
            if value.is_symlink():  # Nipype would call a broken link only "not a file".
                existing_file(value)
        return super().validate(objekt, name, value, return_pathlike)


class InputImage(InputFile):
    """An existing image: one file or, on a surface, a left and a right."""

    def validate(self, objekt: Any, name: str, value: Any, return_pathlike: bool = False) -> Any:
        if not (isinstance(value, list) and 1 <= len(value) <= 2):
            return super().validate(objekt, name, value, return_pathlike)
        files = [InputFile.validate(self, objekt, name, file, return_pathlike) for file in value]
        return files if len(files) > 1 else files[0]


class OutputImage(InputImage):
    """An image that an interface has written."""


class TextOrFile(traits.BaseStr):
    """Text, unless it has one of the given endings: then it is a file, and is made absolute."""

    def __init__(self, endings: tuple[str, ...], **metadata: Any) -> None:
        super().__init__(**metadata)
        self.endings = endings

    def validate(self, objekt: Any, name: str, value: Any) -> Any:
        if names_a_file(value, self.endings):
            value = str(Path(value).absolute())
        return super().validate(objekt, name, value)


class SessionInfo(traits.TraitType):
    """SpecifyModel's list of runs, as plain lists: Nipype's hash confuses large arrays."""

    info_text = "the session_info of Nipype's SpecifyModel"

    def validate(self, objekt: Any, name: str, value: Any) -> Any:
        try:
            return session_info(value)
        except TypeError:
            self.error(objekt, name, value)


def input_images(**metadata: Any) -> Any:
    """Make a trait for many images. A left and a right may be listed apart, or as a pair."""
    return InputMultiObject(InputImage(), holds_images=True, **metadata)


def dof_input(**metadata: Any) -> Any:
    """Make a trait for degrees of freedom: a number, or FSL's text file."""
    return traits.Either(traits.Float, InputFile(), **metadata)


def kernel_input(default_value: float | str, **metadata: Any) -> Any:
    """Make a trait for the FWHM of the kernel that smooths the variance."""
    forms = (traits.Float, traits.List(traits.Float), traits.Enum("auto"))
    return traits.Either(*forms, default=default_value, **metadata)


def contrast_input() -> Any:
    """Make the trait for a group's one contrast."""
    return traits.Either(
        TextOrFile(CONTRAST_ENDINGS),
        traits.List(traits.Float, minlen=1),
        traits.List(traits.List(traits.Float), minlen=1),
        desc="weights, or an expression such as 'patient - control'; for an F test, rows of "
        "weights, expressions split by ';', or a factor's name",
    )


def _condition_files() -> Any:
    return traits.Dict(traits.Str, InputFile())


_TRAITS: dict[Kind, Callable[..., Any]] = {
    "flag": traits.Bool,
    "integer": traits.Int,
    "integers": lambda **metadata: InputMultiObject(traits.Int, **metadata),
    "number": traits.Float,
    "numbers": lambda **metadata: InputMultiObject(traits.Float, **metadata),
    "text": traits.Str,
    "texts": lambda **metadata: InputMultiObject(traits.Str, **metadata),
    "file": InputFile,
    "files": lambda **metadata: InputMultiObject(InputFile(), **metadata),
    "image": InputImage,
    "images": input_images,
    "dof": dof_input,
    "volume": lambda **metadata: traits.Either(traits.Int, traits.Str, **metadata),
    "labels": lambda **metadata: traits.Either(
        traits.List(traits.Either(traits.Int, traits.Str)), TextOrFile(BLOCKS_ENDINGS), **metadata
    ),
    "kernel": kernel_input,
    "conditions": lambda **metadata: traits.Either(
        _condition_files(), traits.List(_condition_files()), **metadata
    ),
    "sessions": SessionInfo,
}


def with_settings(
    *settings: Setting, mandatory: Collection[str] = (), without: Collection[str] = ()
) -> Callable[[_Spec], _Spec]:
    """Decorate an input spec with a trait for each setting that it does not define itself."""

    def add_traits(spec: _Spec) -> _Spec:
        for entry in settings:
            if entry.attribute not in (*without, *spec.class_trait_names()):
                spec.add_class_trait(
                    entry.attribute, _trait_of(entry, entry.attribute in mandatory)
                )
        return spec

    return add_traits


def _trait_of(entry: Setting, is_mandatory: bool) -> Any:
    metadata: dict[str, Any] = {"desc": entry.help}
    if is_mandatory:
        metadata["mandatory"] = True
    if entry.keyword == "num_threads":  # Nipype knows the threads by this name.
        metadata["nohash"] = True
    if entry.default is not None:
        metadata["usedefault"] = True
    if entry.choices:
        return traits.Enum(*entry.choices, **metadata)
    default = () if entry.default is None else (entry.default,)
    return _TRAITS[entry.kind](*default, **metadata)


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


class GroupTestOutputs(ResamplingOutputs):
    stat_file = OutputImage(desc="the observed t, F or pseudo-t")
    tfce_file = OutputImage(desc="with tfce: the enhanced statistic, with its sign")
    tfce_logp_file = OutputImage(desc="with tfce: its -log10 FWE P")
    values_file = File(exists=True, desc="TSV: each image's mean in each cluster")
