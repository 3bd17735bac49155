"""The works that a methods paragraph may cite, as text and as BibTeX."""

import re
from dataclasses import dataclass
from functools import cache
from importlib.resources import files

_IN_TEX = {"Ø": r"{\O}", "χ²": r"$\chi^2$", "–": "--"}


@dataclass(frozen=True)
class Reference:
    """A work. `authors` reads "Holmes AP, Nichols TE", and a thesis's `source` is a university."""

    kind: str
    authors: str
    year: str
    title: str
    source: str
    volume: str
    pages: str

    @property
    def people(self) -> list[list[str]]:
        """Each author's surname and initials."""
        return [name.rsplit(" ", 1) for name in self.authors.split(", ")]

    @property
    def citation(self) -> str:
        first, *others = (surname for surname, _ in self.people)
        rest = " et al." if len(others) > 1 else "".join(f" and {name}" for name in others)
        return f"{first}{rest}, {self.year}"

    def __str__(self) -> str:
        place = {
            "article": f"{self.source} {self.volume}, {self.pages}",
            "phdthesis": f"PhD thesis, {self.source}",
            "techreport": f"{self.source}, Working Paper {self.volume}",
        }
        return f"{self.authors} ({self.year}). {self.title}. {place[self.kind]}."

    def bibtex(self) -> str:
        names = [f"{surname}, {'. '.join(initials)}." for surname, initials in self.people]
        place = {
            "article": {"journal": self.source, "volume": self.volume, "pages": self.pages},
            "phdthesis": {"school": self.source},
            "techreport": {"institution": self.source, "number": self.volume},
        }
        # The inner braces keep the capitals of a title.
        fields = {"author": " and ".join(names), "title": f"{{{self.title}}}", "year": self.year}
        text = ",\n".join(
            f"  {key} = {{{value}}}" for key, value in (fields | place[self.kind]).items()
        )
        for character, command in _IN_TEX.items():
            text = text.replace(character, command)
        key = re.sub("[^a-z0-9]", "", self.citation.lower())
        return f"@{self.kind}{{{key},\n{text}\n}}\n"


def cited_in(text: str) -> list[Reference]:
    return [reference for reference in all_references() if reference.citation in text]


@cache
def all_references() -> list[Reference]:
    table = files(__package__).joinpath("references.tsv").read_text(encoding="utf-8")
    return [Reference(*line.split("\t")) for line in table.splitlines()[1:]]
