"""The syntax of an Abaqus input file: keyword lines with their parameters, and data lines."""

import re
from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path

from hhobench.errors import InputError
from hhobench.mesh.readers.companions import abaqus_deck
from hhobench.mesh.readers.cursor import Cursor
from hhobench.mesh.readers.references import Deck
from hhobench.mesh.readers.text import decoded

# After a comma, a keyword line goes on if the next line holds parameters.
_KEYWORD_LINE = re.compile(
    rb"(?im)^[ \t]*\*(?:[^\n]*,[ \t]*\n(?=[^\n*]*=|[ \t]*(?:generate|internal|unsorted)\b))*[^\n]*"
)
_FIELD = re.compile(r'(?:"[^"]*"|[^,])+')


def fields_of(line: str) -> list[str]:
    """The fields between commas that are not empty."""
    return [field for field in (part.strip().replace('"', "") for part in _FIELD.findall(line)) if field]


@dataclass(frozen=True)
class Keyword:
    name: str  # in lower case, with no spaces
    parameters: dict[str, str]  # their names likewise; a flag has the value ""
    data: bytes  # from the end of the keyword line
    deck: Deck
    line: int  # in the deck, of the keyword line's end

    def error(self, message: str) -> InputError:
        return InputError(f"{self.deck.place(self.line)}: {message}")

    def required(self, parameter: str) -> str:
        if not self.parameters.get(parameter):
            raise self.error(f"*{self.name.upper()} needs the parameter {parameter.upper()}.")
        return self.parameters[parameter]

    def cursor(self, zeros: bool = False) -> Cursor:
        """A cursor on the data's numbers. With `zeros`, an empty field that is not the last of its line is 0."""
        data = re.sub(rb",(?=[ \t]*,)", b",0", self.data) if zeros else self.data
        return Cursor(data.replace(b",", b" "), lambda line: self.deck.place(self.line + line - 1))

    def rows(self) -> list[list[str]]:
        return [row for row in map(fields_of, decoded(self.data).split("\n")) if row]


def keywords_of(path: Path) -> Iterator[Keyword]:
    deck = abaqus_deck(path)
    text = re.sub(rb"(?m)^[ \t]*\*\*[^\n]*", b"", deck.expanded())
    matches, line, counted = list(_KEYWORD_LINE.finditer(text)), 1, 0
    for match, end in zip(matches, [*(match.start() for match in matches[1:]), len(text)], strict=False):
        line, counted = line + text.count(b"\n", counted, match.end()), match.end()
        name, *rest = fields_of(decoded(match[0]))
        pairs = (field.partition("=") for field in rest)
        parameters = {"".join(key.lower().split()): value.strip() for key, _, value in pairs}
        yield Keyword("".join(name[1:].lower().split()), parameters, text[match.end() : end], deck, line)
