"""Our exceptions, and helpers for their messages."""

import re
from collections.abc import Collection, Iterable, Iterator, Mapping
from contextlib import contextmanager
from pathlib import Path

# A name with an underscore stands bare, and a single word in backticks. Paths and quoted text are
# the user's own, and are matched only to be passed over.
_NAME = re.compile(
    r"""(?<!\w)'[^']*'|"[^"]*"|\S*[/\\]\S*|`(?P<word>\w+)`"""
    r"|(?<![\w.-])(?P<joined>[a-z]+(?:_[a-z]+)+)(?![\w-]|\.\w)"
)


class InputError(ValueError):
    """A mistake in the user's files or settings. The message names the cause."""


class StepFailedError(RuntimeError):
    """A step of a command's workflow failed for another reason than its input."""


class AnalysisWarning(UserWarning):
    """A doubt about the user's data or settings, with which the analysis still runs."""


def input_name(name: str) -> str:
    """An input as messages name it: a single word in backticks, which the command line needs."""
    return name if "_" in name else f"`{name}`"


def respelt(message: str, spellings: Mapping[str, str]) -> str:
    """Replace the names of inputs in a message by the spellings of another door."""
    return _NAME.sub(
        lambda found: spellings.get(found["word"] or found["joined"], found[0]), message
    )


def require_choice(name: str, value: object, choices: Collection[object]) -> None:
    """Refuse a setting that is not one of its choices."""
    if value not in choices:
        raise InputError(f"{name} must be one of {listing(choices)}; got {value!r}.")


@contextmanager
def about(source: object) -> Iterator[None]:
    """Name the file in a refusal by code that knows only its numbers."""
    try:
        yield
    except InputError as error:
        if str(source) in str(error):
            raise
        raise InputError(f"{source}: {error}") from None


def listing(items: Iterable[object], most: int = 12) -> str:
    """Join items for a message, and cut a long list short."""
    names = [str(item) for item in items]
    rest = f" and {len(names) - most} more" if len(names) > most else ""
    return ", ".join(names[:most]) + rest


def counted(count: int, noun: str) -> str:
    """Such as "1 run" or "1,200 runs"."""
    return f"{count:,} {noun}{'s' * (count != 1)}"


def plain_error(error: BaseException, log: Path | str) -> BaseException:
    """The error inside a node. Nipype passes it on only as the text of its traceback."""
    text = f"{type(error).__name__}: {error}\n{error.__cause__ or ''}"
    if isinstance(error, InputError):
        return error
    if re.search(r"^\s*KeyboardInterrupt$", text, re.MULTILINE):
        return KeyboardInterrupt()
    if found := re.findall(
        r"^\s*nipype_clustermass\.errors\.InputError: (.*)$", text, re.MULTILINE
    ):
        return InputError(found[-1])
    causes = re.findall(r"^\s*[\w.]*(?:Error|Exception|BrokenProcessPool): .+$", text, re.MULTILINE)
    cause = causes[-1].strip() if causes else text.strip()
    return StepFailedError(f"{cause} (details are in {log})")
