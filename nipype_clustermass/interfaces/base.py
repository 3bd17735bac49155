"""What all our interfaces share, including the guards against Nipype's traps."""

import hashlib
from pathlib import Path
from typing import Any, TypeVar

import numpy as np
from nipype.interfaces.base import BaseInterfaceInputSpec, Undefined, isdefined

from ..analysis.keywords import from_keywords, plain_lists
from ..analysis.settings import Settings
from ..io.files import as_list
from ..io.fingerprint import code_digest, fingerprint
from ..stats.threads import one_blas_thread
from .nipype_internals import ComputingInterface

_Group = TypeVar("_Group")


class InputSpec(BaseInterfaceInputSpec):
    """Inputs that can be turned into the core's dataclasses."""

    def __setattr__(self, name: str, value: Any) -> None:
        """Take a tuple or an array as a list, and None as not set."""
        if isinstance(value, tuple | np.ndarray):
            value = plain_lists(value)
        elif value is None and (trait := self.trait(name)) is not None and not trait.usedefault:
            value = Undefined
        super().__setattr__(name, value)

    def get_hashval(self, hash_method: str | None = None) -> tuple[list[Any], str]:
        """Add what Nipype's hash misses.

        It leaves out our code, the files that are read beside an input, and digits below 1e-10. It
        also knows a file only by size and time, which the images of different subjects often share.
        """
        hashed, nipype_hash = super().get_hashval(hash_method)
        values = [
            (name, value)
            for name, value in sorted(self.get_traitsfree().items())
            if not self.has_metadata(name, "nohash", True)
        ]
        digest = fingerprint(nipype_hash, code_digest(), values, self.other_files())
        return hashed, hashlib.md5(digest.encode(), usedforsecurity=False).hexdigest()

    def other_files(self) -> list[str]:
        """List files that the interface reads, and that no input leads to by its name."""
        return []

    def keywords(self) -> dict[str, Any]:
        """Return the inputs that are set."""
        values = {name: value for name, value in self.get().items() if isdefined(value)}
        for name in values.keys() & self.trait_names(holds_images=True):
            values[name] = as_list(values[name])
        return values

    def as_group(self, group: type[_Group]) -> _Group:
        """Build one of the core's dataclasses from the inputs that it has."""
        return from_keywords(group, self.keywords())

    def as_settings(self, **others: Any) -> Settings:
        """Build the settings of the tests from the inputs, and from `others` by keyword."""
        return Settings.of(**self.keywords() | others)


class Interface(ComputingInterface):
    """An interface that calls the core in `compute`, and writes into its working folder."""

    def compute(self, folder: Path) -> dict[str, Any]:
        """Return the outputs. One that is None is left unset."""
        raise NotImplementedError

    def run_in(self, folder: Path) -> dict[str, Any]:
        with one_blas_thread():
            outputs = self.compute(folder)
        return {name: as_text(value) for name, value in outputs.items() if value is not None}


def as_text(value: Any) -> Any:
    """Turn a path, or those in nested lists, into text, which is how Nipype knows a file."""
    if isinstance(value, list):
        return [as_text(member) for member in value]
    return str(value) if isinstance(value, Path) else value
