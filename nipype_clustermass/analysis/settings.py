"""The settings of an analysis."""

from dataclasses import dataclass

from ..io.memory import Source


@dataclass(frozen=True)
class ReportSettings:
    """The heading of a report, the paragraphs under it, and the image under its slices."""

    title: str | None = None
    notes: tuple[str, ...] = ()
    background_file: Source | None = None
