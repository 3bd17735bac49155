"""The named variables that a node's instructions work on."""

import math
from collections.abc import Callable, Collection, Iterable, Mapping, Sequence
from dataclasses import dataclass, replace
from enum import Enum
from fnmatch import fnmatchcase
from typing import Any

import numpy as np

from ...errors import InputError
from ...stats.arrays import Bools, Floats, Ints
from ..runs.responses import Condition, share_of_windows
from .fields import nearest
from .instructions import Response
from .queries import is_known
from .remarks import Remarks

DENSE_RATE_HZ = 10.0  # pybids' default.


class Kind(Enum):
    """What a variable has a value for."""

    EVENTS = "each event"
    VOLUMES = "each volume"
    SAMPLES = "each sample in time"
    INPUTS = "each input"


@dataclass(frozen=True)
class Variable:
    """A variable's (n,) values: numbers with NaN for what is missing, or texts with None.

    Attributes
    ----------
    rows : (n,) int
        The place of each value among all of its kind, some of which a filter may have removed.
    onsets, durations : (n,) float
        In seconds. A volume's are those of the span around its time.
    response : Response, optional
        What it has been convolved with.
    is_of_volumes : bool
        Whether it has a value for each volume, or was sampled from such values.
    """

    kind: Kind
    values: np.ndarray
    rows: Ints
    onsets: Floats
    durations: Floats
    response: Response | None = None
    is_of_volumes: bool = False

    @classmethod
    def of(cls, kind: Kind, values: Any, onsets: Any = 0.0, durations: Any = 0.0) -> "Variable":
        zeros = np.zeros(len(values))
        return cls(kind, typed(values), np.arange(len(values)), zeros + onsets, zeros + durations)

    @property
    def is_text(self) -> bool:
        return self.values.dtype == object

    @property
    def known(self) -> Bools:
        return np.array([is_known(value) for value in self.values.tolist()], dtype=bool)

    def take(self, kept: Bools) -> "Variable":
        return replace(
            self,
            values=self.values[kept],
            rows=self.rows[kept],
            onsets=self.onsets[kept],
            durations=self.durations[kept],
        )

    def at_rows(self, rows: Ints, absent: float = math.nan) -> np.ndarray:
        """The values of these rows, and `absent` for those that it does not have."""
        by_row = dict(zip(self.rows.tolist(), self.values.tolist(), strict=True))
        found = [by_row.get(row, None if self.is_text else absent) for row in rows.tolist()]
        return np.array(found, dtype=self.values.dtype)

    def is_aligned_with(self, other: "Variable") -> bool:
        names = ("rows", "onsets", "durations")
        same = all(np.array_equal(getattr(self, name), getattr(other, name)) for name in names)
        return same and self.kind == other.kind

    def as_events(self, name: str) -> Condition:
        """Return the events whose value is neither missing nor zero."""
        events = self.take(self.known & (self.values != 0))
        is_finite = np.isfinite([events.onsets, events.durations, events.values]).all()
        if not is_finite or any(events.durations < 0):
            raise InputError(
                f"{name!r} has an event whose onset, duration or amplitude is missing or "
                "impossible. Remove such events with Filter."
            )
        return Condition(name, events.onsets, events.durations, events.values)


def typed(values: Iterable[Any]) -> np.ndarray:
    """Return the values as floats, or as labels if any is text."""
    cells = [value if is_known(value) else None for value in values]
    if any(isinstance(cell, str) for cell in cells):
        return np.array([cell if cell is None else label_of(cell) for cell in cells], dtype=object)
    return np.array(cells, dtype=float)


def label_of(value: str | float) -> str:
    """A value as text, with 2.0 as 2."""
    return value if isinstance(value, str) else f"{value:.15g}"


def is_pattern(name: str) -> bool:
    return "*" in name or "?" in name


def matching(pattern: str, names: Collection[str]) -> list[str]:
    """The names that a pattern means. Its brackets may be a set of letters, or part of a name."""
    if pattern in names:
        return [pattern]
    literal = pattern.replace("[", "[[]")
    return [name for name in names if fnmatchcase(name, pattern) or fnmatchcase(name, literal)]


class Variables:
    """The variables of one run, or of one group of inputs. Each is read when it is first used.

    Parameters
    ----------
    title : str
        The run or group, for warnings.
    scan_times : (n,) float
        A run's, in seconds.
    """

    def __init__(
        self,
        readers: Mapping[str, Callable[[], Variable]],
        title: str,
        remarks: Remarks,
        scan_times: Floats | None = None,
    ) -> None:
        self._variables: dict[str, Variable | Callable[[], Variable]] = dict(readers)
        self.title, self.remarks = title, remarks
        self.scan_times = np.zeros(2) if scan_times is None else scan_times
        self.scan_s = self.scan_times[1] - self.scan_times[0]
        self.groups: dict[str, list[str]] = {}
        #: For a convolved variable, the further ones that its response gave.
        self.bases: dict[str, list[str]] = {}
        #: For a variable that was left without values, the instruction that did so.
        self.emptied_by: dict[str, str] = {}

    @property
    def names(self) -> list[str]:
        return list(self._variables)

    def __getitem__(self, name: str) -> Variable:
        found = self._variables[name]
        if not isinstance(found, Variable):
            found = self._variables[name] = found()
        return found

    def __setitem__(self, name: str, variable: Variable) -> None:
        self._variables[name] = variable
        self.emptied_by.pop(name, None)

    def remove(self, names: Iterable[str]) -> None:
        for name in names:
            self._variables.pop(name, None)

    def has(self, name: str, where: str) -> bool:
        """Whether a variable exists here. One that no run or group has is refused later."""
        if name in self.emptied_by:
            message = (
                f"{where} names {name!r}, but nothing is left of it after {self.emptied_by[name]}: "
                "its values are all n/a, zero or filtered out."
            )
            self.remarks.doubts.miss(where, name, message=message)
            return False
        return self.remarks.doubts.look_up(name, self._variables, where)

    def expand(self, given: Sequence[str], where: str) -> list[str]:
        """Groups and patterns as their members. A plain name stays, whether it is there or not."""
        names = []
        for name in given:
            found = self.groups.get(name) or matching(name, self._variables)
            if not found and is_pattern(name):
                self.remarks.warnings.append(
                    f"{where} has {name!r}, which matches no variable of {self.title}."
                )
                continue
            names += found or [name]
        return names

    def look_for(self, value: str, name: str, where: str) -> None:
        """Tell of a value that an instruction names and the variable lacks: it may be misspelt."""
        variable = self[name]
        present = {label_of(found) for found in variable.values[variable.known].tolist()}
        if value not in present:
            lacks = f"{where} names the value {value!r}, which {name!r} does not have"
            hint = nearest(value, present)
            if variable.kind == Kind.INPUTS:
                self.remarks.warnings.append(f"{lacks} for {self.title}.{hint}")
            else:
                self.remarks.notes.append(f"{lacks} in some or all runs.{hint}")

    def numbers(self, name: str, where: str) -> Variable:
        if self[name].is_text:
            example = next(value for value in self[name].values if value is not None)
            raise InputError(
                f"{where} needs numbers, but {name!r} holds text, such as {example!r}. Make a "
                f"variable for each level with Factor, and name those, as in '{name}.{example}'."
            )
        return self[name]

    def by_volume(self, values: Any, response: Response | None = None) -> Variable:
        volumes = Variable.of(Kind.VOLUMES, values, self.scan_times - self.scan_s / 2, self.scan_s)
        return replace(volumes, response=response, is_of_volumes=True)

    def dense(self, name: str, where: str, rate_hz: float | None = None) -> Variable:
        """A variable's mean over each sample at this rate, or else over each volume's duration."""
        variable, n_scans = self.numbers(name, where), len(self.scan_times)
        step = self.scan_s
        if rate_hz is None and variable.kind == Kind.VOLUMES:
            values = variable.at_rows(np.arange(n_scans), absent=0.0)
            return self.by_volume(values, variable.response)
        events = variable.as_events(name)
        # A response is wanted at the volume's own time, and an artefact wherever it falls.
        is_centred = variable.is_of_volumes or (variable.response and rate_hz is None)
        start = self.scan_times[0] - step / 2 if is_centred else 0.0
        if rate_hz is None:
            values = share_of_windows(events, start + step * np.arange(n_scans), step)
            return self.by_volume(values, variable.response)
        starts = start + np.arange(math.ceil(n_scans * step * rate_hz)) / rate_hz
        values = share_of_windows(events, starts, 1 / rate_hz)
        dense = Variable.of(Kind.SAMPLES, values, starts, 1 / rate_hz)
        return replace(dense, response=variable.response, is_of_volumes=variable.is_of_volumes)
