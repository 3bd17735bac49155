"""The regressors of a run: its events convolved with a response, and its drifts."""

from collections.abc import Sequence
from dataclasses import dataclass, field, replace

import numpy as np

from ...errors import InputError, listing
from ...stats.arrays import Floats

FIR = "fir"
_EXTRAS = ("", " + derivative", " + derivative + dispersion")
HRF_MODELS = (*(shape + extra for shape in ("spm", "glover") for extra in _EXTRAS), FIR)
DRIFT_MODELS = ("cosine", "polynomial", "none")

_OVERSAMPLING = 50
_MOST_DELAY = 200
_ROUNDING = 1e-6  # Of a repetition time.


@dataclass(frozen=True)
class Condition:
    """The events of one regressor, in seconds from the start of the first volume.

    Each of `modulators` has a value for each event, or NaN. `Events.until` makes them regressors.
    """

    name: str
    onsets: Floats
    durations: Floats
    amplitudes: Floats
    modulators: dict[str, Floats] = field(default_factory=dict)


def task_regressors(
    conditions: Sequence[Condition],
    scan_times: Floats,
    hrf_model: str,
    fir_delays: Sequence[int] | None = None,
) -> list[tuple[str, Floats]]:
    """A named column for each condition and each function of the response model."""
    scan_s = scan_times[1] - scan_times[0]
    columns: list[tuple[str, Floats]] = []
    if hrf_model == FIR:
        for condition in conditions:
            # A brief event lasts one scan, so that its effect is the response itself at each delay.
            lasting = replace(condition, durations=np.maximum(condition.durations, scan_s))
            for delay in fir_delays or ():
                values = share_of_windows(lasting, scan_times - delay * scan_s, scan_s)
                columns.append((fir_name(condition.name, delay), values))
        return columns
    from nilearn.glm.first_level import compute_regressor

    step = scan_s / _OVERSAMPLING
    for condition in conditions:
        # nilearn gives an impulse the area of one step. With an area of one second, as in SPM,
        # effects do not depend on the TR, and impulses can be compared with longer events.
        amplitudes = condition.amplitudes / np.where(condition.durations > 0, 1, step)
        values, names = compute_regressor(
            (condition.onsets, condition.durations, amplitudes),
            hrf_model,
            scan_times,
            con_id=condition.name,
            oversampling=_OVERSAMPLING,
            min_onset=min(-24.0, condition.onsets.min() - scan_times[0] - 1),
        )
        columns += zip(names, values.T, strict=True)
    return columns


def fir_name(condition: str, delay: int) -> str:
    """Name a condition's regressor at one delay, as nilearn does."""
    return f"{condition}_delay_{delay}"


def check_response(hrf_model: str, fir_delays: Sequence[int] | None) -> None:
    """Refuse delays that are missing, or that would have no effect."""
    if (hrf_model == FIR) != bool(fir_delays):
        raise InputError(
            "hrf_model 'fir' and fir_delays go together. The delays are in scans, such as "
            "0 1 2 3 4 5 6 7 for 16 s at a repetition time of 2 s."
        )
    delays = list(fir_delays or ())
    is_whole = all(type(delay) is int and abs(delay) <= _MOST_DELAY for delay in delays)
    if not is_whole or len(set(delays)) < len(delays):
        raise InputError(
            f"fir_delays must be different whole numbers of scans, up to {_MOST_DELAY}; got "
            f"{listing(delays)}."
        )


def share_of_windows(events: Condition, starts: Floats, width_s: float) -> Floats:
    """The mean amplitude in each window of time. An impulse fills the window that it falls in."""
    means = np.zeros(len(starts))
    for onset, duration, amplitude in zip(
        events.onsets, events.durations, events.amplitudes, strict=True
    ):
        since = (onset - starts) / width_s + _ROUNDING
        share = np.clip(since + duration / width_s, 0, 1) - np.clip(since, 0, 1)
        means += amplitude * (share.round(4) if duration else (since >= 0) & (since < 1))
    return means


def drift_regressors(
    scan_times: Floats, drift_model: str, high_pass_s: float, drift_order: int
) -> list[tuple[str, Floats]]:
    """The named drifts, and last the constant."""
    from nilearn.glm.first_level import make_first_level_design_matrix

    drifts = make_first_level_design_matrix(
        scan_times,
        drift_model=None if drift_model == "none" else drift_model,
        high_pass=1 / high_pass_s,
        drift_order=drift_order,
    )
    return [(name, drifts[name].to_numpy()) for name in drifts.columns]
