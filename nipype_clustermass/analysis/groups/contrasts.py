"""A group's contrasts in any of their forms, each with a name and a label for its files."""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path

from ...design.contrasts import Contrast
from ...errors import InputError
from ...io.foreign.design_files import named_contrasts
from ...io.results import names
from ..keywords import plain_lists

#: Several contrasts: by name, or as expressions that stand for their own names.
Contrasts = Mapping[str, Contrast] | Sequence[str]


@dataclass(frozen=True)
class NamedContrast:
    """An expression or weights, or None for the mean. A lone contrast may have no name."""

    label: str
    name: str
    contrast: Contrast | None


def group_contrasts(contrast: Contrast | None, contrasts: Contrasts | None) -> list[NamedContrast]:
    """List the contrasts of either argument. FSL's or PALM's file gives all that it holds."""
    if contrasts is not None and contrast is not None:
        raise InputError("Set either `contrast` or `contrasts`, not both.")
    if isinstance(contrasts, str) or not isinstance(contrasts, Iterable | None):
        contrasts = [contrasts]
    if contrasts is not None and not isinstance(contrasts, Mapping):
        contrasts = {str(text): text for text in contrasts}
    by_name: Mapping[str, Contrast | None] = contrasts or {"": contrast}
    given = {str(name): _checked(value) for name, value in by_name.items()}
    return [NamedContrast(label, *found) for label, found in named_contrasts(given).items()]


def only_contrast(contrast: Contrast | None) -> NamedContrast:
    """Return the contrast itself, or the only one in the file that it names."""
    first, *others = group_contrasts(contrast, None)
    if others:
        raise InputError(
            f"{contrast} holds {len(others) + 1} contrasts, and this tests one. Give its weights, "
            "or give the file to the second-level workflow."
        )
    return first


def conjunction_of(contrasts: Sequence[NamedContrast]) -> NamedContrast:
    """Name the contrasts' conjunction, by a label that differs from all of theirs."""
    labels = names.distinct_labels([*(member.label for member in contrasts), "conjunction"])
    return NamedContrast(labels[-1], "conjunction", None)


def _checked(contrast: object) -> Contrast | None:
    value = str(contrast) if isinstance(contrast, Path) else plain_lists(contrast)
    if value is None or isinstance(value, str) or _is_weights(value):
        return value
    if isinstance(value, list) and value and all(map(_is_weights, value)):
        return value
    raise InputError(
        "`contrast` is not valid: it must be an expression such as 'patient - control', weights, "
        f"or rows of weights; got {contrast!r:.80}. Several go in `contrasts`, by name."
    )


def _is_weights(value: object) -> bool:
    if not isinstance(value, list):
        return False
    return bool(value) and all(isinstance(weight, int | float) for weight in value)
