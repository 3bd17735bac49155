"""A run's events: from a table, or from Nipype's session_info."""

import math
from collections import Counter
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any
from unicodedata import normalize

import numpy as np

from ...errors import InputError, listing
from ...stats.arrays import Bools, Floats
from ..tables.table import Table
from ..tables.text import NUMBER
from .responses import Condition

_EARLIEST_ONSET_S = -3600.0
_MOST_SHARE_LATE = 0.75
# Onsets in minutes end within a sixtieth of the run.
_LEAST_SHARE_OF_RUN = 1 / 40


@dataclass(frozen=True)
class Events:
    """One run's events by condition, with times in seconds. `source` names them in messages."""

    source: str
    conditions: list[Condition]
    warnings: tuple[str, ...] = ()

    @property
    def is_empty(self) -> bool:
        return not any(events.amplitudes.any() for events in self.conditions)

    def until(self, last_scan_s: float) -> tuple[list[Condition], tuple[str, ...]]:
        """The regressors' events in a run of this length, and all warnings."""
        conditions, n_late = [], 0
        for events in self.conditions:
            self._require_valid(events)
            kept = np.flatnonzero(events.onsets < last_scan_s)
            n_late += len(events.onsets) - len(kept)
            if not events.amplitudes[kept].any():
                continue
            timing = events.onsets[kept], events.durations[kept]
            conditions.append(Condition(events.name, *timing, events.amplitudes[kept]))
            for name, values in events.modulators.items():
                known = values[kept][np.isfinite(values[kept])]
                if len(known) and np.ptp(known) > 0:
                    # Centred, so that the condition's own effect is that of its average event.
                    centred = np.nan_to_num(values[kept] - known.mean())
                    conditions.append(Condition(f"{events.name}:{name}", *timing, centred))

        total = sum(len(events.onsets) for events in self.conditions)
        late = (
            f"{n_late} of the {total} events of {self.source} start after the last volume "
            f"({last_scan_s:g} s)"
        )
        if n_late > _MOST_SHARE_LATE * total:
            raise InputError(f"{late}. Give onsets in seconds, and check the repetition time.")
        if n_late:
            return conditions, (*self.warnings, f"{late}, and were dropped.")
        return conditions, self.warnings + self._minutes_warnings(last_scan_s)

    def _minutes_warnings(self, last_scan_s: float) -> tuple[str, ...]:
        onsets = {onset for events in self.conditions for onset in events.onsets.tolist()}
        if len(onsets) < 2 or not 0 < max(onsets) < _LEAST_SHARE_OF_RUN * last_scan_s < math.inf:
            return ()
        return (
            f"All events of {self.source} start in the first {max(onsets):.3g} s of a run of "
            f"{last_scan_s:g} s. If the times are in minutes, give them in seconds. If they are in "
            "seconds, check the repetition time.",
        )

    def _require_valid(self, events: Condition) -> None:
        numbers = np.concatenate([events.onsets, events.durations, events.amplitudes])
        if not np.isfinite(numbers).all():
            fault = "a missing onset, duration or amplitude"
        elif (events.durations < 0).any():
            fault = "a negative duration"
        elif (events.onsets < _EARLIEST_ONSET_S).any():
            fault = "an onset over an hour before the run"
        else:
            return
        raise InputError(f"In {self.source}, {events.name!r} has {fault}. Correct or remove it.")


def events_of_table(
    table: Table, condition_column: str | None = None, modulators: Sequence[str] = ()
) -> Events:
    """Group a table's events by condition. As in nilearn, `modulation` gives the amplitudes."""
    onsets, durations = table.numbers("onset"), np.nan_to_num(table.numbers("duration"))
    labels = _condition_labels(table, condition_column)
    amplitudes = table.numbers("modulation") if table.find("modulation") else np.ones(len(table))
    values = {column: table.numbers(column) for column in modulators}
    usable = np.isfinite(onsets + amplitudes) & (labels != "")
    warnings = _gap_warnings(table, usable, "onset, condition or amplitude")
    if table.find("run") and len(set(table.text("run"))) > 1 and (np.diff(onsets) < 0).any():
        warnings.append(
            f"The column 'run' of {table.path} has several values, but all its events were taken "
            "as one run's. Give each run a table of its own."
        )
    conditions = []
    for label in sorted(set(labels[usable].tolist())):
        rows = usable & (labels == label)
        modulating = {column: numbers[rows] for column, numbers in values.items()}
        events = Condition(label, onsets[rows], durations[rows], amplitudes[rows], modulating)
        conditions.append(events)
        if repeats := int(rows.sum()) - len(set(zip(events.onsets, events.durations, strict=True))):
            warnings.append(
                f"{table.path} lists {repeats} event(s) of {label!r} twice. Each counts twice."
            )
        warnings += [
            f"In {table.path}, some events of {label!r} have no {column}, and were given the mean."
            for column, numbers in modulating.items()
            if 0 < np.isnan(numbers).sum() < len(numbers)
        ]
    return Events(str(table.path), conditions, tuple(warnings))


def usable_events(table: Table, last_scan_s: float) -> tuple[Table, tuple[str, ...]]:
    """The rows that have an onset within the run, whatever their condition, and any warnings."""
    onsets, durations = table.numbers("onset"), np.nan_to_num(table.numbers("duration"))
    timed = np.isfinite(onsets)
    every = Condition("an event", onsets[timed], durations[timed], np.ones(timed.sum()))
    events = Events(str(table.path), [every], tuple(_gap_warnings(table, timed, "onset")))
    _, warnings = events.until(last_scan_s)
    return table.select(np.flatnonzero(onsets < last_scan_s).tolist()), warnings


def _gap_warnings(table: Table, usable: Bools, lacking: str) -> list[str]:
    warnings = list(table.warnings)
    instantaneous = usable & np.isnan(table.numbers("duration"))
    for rows, what in (
        (~usable, f"have no {lacking}, and were dropped"),
        (instantaneous, "have no duration, and were taken as instantaneous"),
    ):
        if rows.any():
            places = table.places(rows, 8)
            warnings.append(f"{rows.sum()} event(s) of {table.path} {what}: {places}.")
    return warnings


def read_session_info(info: Mapping[str, Any], image: str, repetition_time_s: float) -> Events:
    """Read the events of the run `image` from its entry in SpecifyModel's output, in seconds."""
    source = f"the session_info of {image}"
    conditions = []
    try:
        for condition in info.get("cond") or []:
            onsets = np.array(condition["onset"], dtype=float).reshape(-1)
            durations = _per_onset(condition["duration"], onsets)
            amplitudes = _per_onset(condition.get("amplitudes", 1), onsets)
            sources = [(m["name"], m["param"], m["poly"]) for m in condition.get("pmod") or []]
            modulators = {
                name if power == 1 else f"{name}^{power}": _per_onset(values, onsets) ** power
                for name, values, order in [*sources, ("time", onsets, condition.get("tmod") or 0)]
                for power in range(1, int(order) + 1)
            }
            label = str(condition["name"])
            conditions.append(Condition(label, onsets, durations, amplitudes, modulators))
    except (KeyError, TypeError, ValueError) as error:
        raise InputError(
            f"The session_info of {image} is not as SpecifyModel gives it ({error!r}). Each "
            "condition needs a name, onsets, and one duration or one for each onset."
        ) from None

    warnings = []
    decimals = math.ceil(-math.log10(repetition_time_s))
    if conditions and _looks_rounded_by_nipype(info["cond"], decimals):
        warnings.append(
            f"All times in {source} are multiples of {10.0**-decimals:g} s, and it looks made from "
            "SpecifyModel's bids_event_file, which rounds onsets and durations to that. If the "
            "table's times are finer, the model is wrong: give the table itself as events_files "
            "(to FirstLevelGLM, events_file)."
        )
    piled = [events.name for events in conditions if (events.onsets == 0).sum() > 1]
    if piled:
        warnings.append(
            f"In {source}, several events of {listing(piled)} start at 0 s, where SpecifyModel "
            "moves any negative onset. To keep their times, give the events as a BIDS table."
        )
    return Events(source, conditions, tuple(warnings))


def _looks_rounded_by_nipype(conditions: Sequence[Mapping[str, Any]], decimals: int) -> bool:
    """Whether conditions have the marks of Nipype's reader. Whole seconds alone prove nothing.

    That reader sorts them by name, and gives every event a duration and an amplitude: the integer
    1, or a column's value.
    """
    names = [str(condition["name"]) for condition in conditions]
    onsets, durations, amplitudes = (
        np.concatenate([np.ravel(condition.get(key, [])) for condition in conditions])
        for key in ("onset", "duration", "amplitudes")
    )
    if names != sorted(names) or not 0 < len(onsets) == len(durations) == len(amplitudes):
        return False
    if amplitudes.dtype.kind == "f" and (amplitudes == 1).all():
        return False  # As SpecifyModel reads FSL's files, which it does not round.
    times = np.concatenate([onsets, durations]).astype(float)
    return bool((times == times.round(decimals)).all())


def _per_onset(values: Any, onsets: Floats) -> Floats:
    return np.broadcast_to(np.array(values, dtype=float), onsets.shape)


def _condition_labels(table: Table, column: str | None) -> np.ndarray:
    """Each row's condition, or "" where it has none."""
    if column is None and table.find("trial_type") is None:
        return np.full(len(table), "event")
    column = column or "trial_type"
    # In a contrast a bare number would be a weight, so a numbered condition takes a prefix.
    labels = []
    for cell in table.text(column):
        if cell and NUMBER.fullmatch(cell):
            cell = f"{column}_{float(cell):.15g}"
        labels.append(cell or "")

    keys = {label: normalize("NFKC", label).casefold().rstrip(".") for label in set(labels)}
    spellings = Counter(keys.values())
    if alike := sorted(label for label, key in keys.items() if spellings[key] > 1):
        raise InputError(
            f"{table.path} has conditions that differ only in case or a full stop "
            f"({listing(alike)}). Spell each one way."
        )
    return np.array(labels)
