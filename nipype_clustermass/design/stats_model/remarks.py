"""What a model asks for and the data lack. Lacking here and there is told; everywhere, refused."""

from collections.abc import Collection
from dataclasses import dataclass, field

from ...errors import listing
from .fields import nearest


@dataclass
class Doubts:
    """Shared by all the runs and groups that are planned. Keys say what was asked for."""

    _messages: dict[tuple[str, ...], str] = field(default_factory=dict)
    _met: set[tuple[str, ...]] = field(default_factory=set)

    def meet(self, *key: str) -> None:
        self._met.add(key)

    def miss(self, *key: str, message: str) -> None:
        self._messages.setdefault(key, message)

    def look_up(
        self, name: str, among: Collection[str], where: str, kind: str = "variables"
    ) -> bool:
        """Whether a name is there this time."""
        if name in among:
            self.meet(where, name)
            return True
        shown = f"{nearest(name, among)} The {kind} are {listing(among, 25) or 'none'}."
        self.miss(where, name, message=f"{where} names {name!r}, which is found nowhere.{shown}")
        return False

    @property
    def unresolved(self) -> list[str]:
        """Why each thing failed that has never succeeded, the earliest first."""
        return [message for key, message in self._messages.items() if key not in self._met]


@dataclass
class Remarks:
    """What one subject's or the group's planning has to tell.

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
