"""What a model asks for and the data lack. Lacking here and there is told; everywhere, refused."""

from collections.abc import Collection
from dataclasses import dataclass, field

from ...errors import listing
from .fields import nearest


@dataclass
class Doubts:
    """What a model asked for, by key, and whether any run or group that was planned had it."""

    _messages: dict[tuple[str, ...], str] = field(default_factory=dict)
    _met: set[tuple[str, ...]] = field(default_factory=set)
    _codings: dict[tuple[str, str], tuple[list[str], str]] = field(default_factory=dict)

    def meet(self, *key: str) -> None:
        self._met.add(key)

    def miss(self, *key: str, message: str) -> None:
        self._messages.setdefault(key, message)

    def coded(self, name: str, levels: list[str], title: str, where: str) -> None:
        """Record a factor's reference levels, which must be the same in every run and group."""
        first, whose = self._codings.setdefault((where, name), (levels, title))
        if levels != first:
            message = (
                f"{where} compares the levels of {name!r} with {listing(first)} for {whose}, but "
                f"with {listing(levels)} for {title}, so one name would have two meanings. "
                "Use Factor with no Constraint, and name the levels in the contrast."
            )
            self.miss(where, name, "coding", message=message)

    def look_up(
        self, name: str, among: Collection[str], where: str, kind: str = "variables"
    ) -> bool:
        """Whether `name` is among these names. The outcome is recorded."""
        if name in among:
            self.meet(where, name)
            return True
        hint = nearest(name, among)
        if (factor := name.rpartition(".")[0]) in among:
            hint = f" Factor would make it from {factor!r}."
        shown = f"{hint} The {kind} are {listing(among, 25) or 'none'}."
        self.miss(where, name, message=f"{where} names {name!r}, which is found nowhere.{shown}")
        return False

    @property
    def unresolved(self) -> list[str]:
        """Why each thing failed that has never succeeded, the earliest first."""
        return [message for key, message in self._messages.items() if key not in self._met]


@dataclass
class Remarks:
    """The notes and warnings from planning one subject or the group.

    Attributes
    ----------
    notes : list of str
        About the model, in the same words for every subject.
    warnings : list of str
        About one run or group.
    """

    doubts: Doubts = field(default_factory=Doubts)
    notes: list[str] = field(default_factory=list)
    warnings: list[str] = field(default_factory=list)
