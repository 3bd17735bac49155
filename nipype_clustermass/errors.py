"""Our exceptions, and helpers for their messages."""

from collections.abc import Collection, Iterable


class InputError(ValueError):
    """A mistake in the user's files or settings. The message names the cause."""


class StepFailedError(RuntimeError):
    """A step of a command's workflow failed for another reason than its input."""


def require_choice(name: str, value: object, choices: Collection[object]) -> None:
    """Refuse a setting that is not one of its choices."""
    if value not in choices:
        raise InputError(f"{name} must be one of {listing(choices)}; got {value!r}.")


def listing(items: Iterable[object], most: int = 12) -> str:
    """Join items for a message, and cut a long list short."""
    names = [str(item) for item in items]
    rest = f" and {len(names) - most} more" if len(names) > most else ""
    return ", ".join(names[:most]) + rest
