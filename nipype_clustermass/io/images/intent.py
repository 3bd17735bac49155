"""What a NIfTI header says that its values are."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any

from ...stats.distributions import Statistic

_CODES = {"t": 3, "F": 4, "z": 5, "chi2": 6}
_SMOOTHED_VARIANCE = "pseudo-"
_ESTIMATED_WEIGHTS = "mixed effects"
_NOISY_VARIANCE = "variance,dof=p1"  # The field holds 15 characters.
_NILEARN_Z = b"z_score of contrast"  # Its compute_contrast sets the description, and no intent.


@dataclass(frozen=True)
class Intent:
    """A kind of statistic, with the degrees of freedom that the header gives, if any."""

    kind: str | None
    parameters: tuple[float, ...] = ()
    smoothed_variance: bool = False
    #: The degrees of freedom of our first level's variance map, if fewer than its residuals have.
    effective_dof: float | None = None
    #: Whether it is a mixed model's t, F or z, whose tails are longer than its distribution's.
    estimated_weights: bool = False

    @classmethod
    def of(cls, statistic: Statistic, smoothed_variance: bool = False) -> "Intent":
        dofs = {"z": (), "F": (statistic.numerator_dof, statistic.dof)}
        return cls(statistic.kind, dofs.get(statistic.kind, (statistic.dof,)), smoothed_variance)

    @classmethod
    def coded(cls, code: int, parameters: Sequence[float] = ()) -> "Intent":
        """The intent of a NIfTI code, which GIFTI and AFNI use too. Parameters not given are 0."""
        kinds = {number: kind for kind, number in _CODES.items()}
        return cls(kinds.get(code), (*parameters, 0.0, 0.0)[:2])

    @classmethod
    def read(cls, header: Any) -> "Intent":
        name = header["intent_name"].item().decode("latin-1")
        if name == _NOISY_VARIANCE and header["intent_p1"] > 0:
            return cls(None, effective_dof=float(header["intent_p1"]))
        if name.startswith(_SMOOTHED_VARIANCE):
            return cls(name.removeprefix(_SMOOTHED_VARIANCE), smoothed_variance=True)
        if not header["intent_code"] and header["descrip"].item().startswith(_NILEARN_Z):
            return cls("z")
        parameters = tuple(float(header[f"intent_p{number}"]) for number in (1, 2))
        coded = cls.coded(int(header["intent_code"]), parameters)
        return replace(coded, estimated_weights=name == _ESTIMATED_WEIGHTS)

    def write(self, header: Any) -> None:
        if self.effective_dof is not None:
            header["intent_name"] = _NOISY_VARIANCE
            header["intent_p1"] = self.effective_dof
        elif self.smoothed_variance:  # No NIfTI code fits, and a wrong one would mislead viewers.
            header["intent_name"] = f"{_SMOOTHED_VARIANCE}{self.kind}"
        elif self.kind is not None:
            name = _ESTIMATED_WEIGHTS if self.estimated_weights else ""
            header.set_intent(_CODES[self.kind], self.parameters, name)


NO_INTENT = Intent(None)
