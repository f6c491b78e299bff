"""The syntax of Nastran's bulk data: cards in small, large or free fields, with continuations and includes."""

import re
from pathlib import Path
from typing import NamedTuple

from hhobench.errors import InputError
from hhobench.mesh.readers.companions import nastran_deck
from hhobench.mesh.readers.references import Deck

_REAL = re.compile(r"([-+]?(?:\d+\.?\d*|\.\d+))(?:[ED]([-+]?\d+)|([-+]\d+))?", re.ASCII)


class Card(NamedTuple):
    name: str
    fields: list[str]  # after the name, with eight to a logical line and without continuation marks
    deck: Deck
    line: int

    def error(self, message: str) -> InputError:
        return InputError(f"{self.deck.place(self.line)}: {message}")

    def text(self, at: int) -> str:
        return self.fields[at] if at < len(self.fields) else ""

    def _wrong(self, at: int, kind: str) -> InputError:
        found = (
            repr(self.text(at)[:30])
            if self.text(at)
            else "nothing. A continuation may be missing, or truncated"
        )
        return self.error(f"expected {kind} in data field {at + 1} of this {self.name}, but found {found}.")

    def integer(self, at: int, blank: int | None = None) -> int:
        text = self.text(at)
        if not text and blank is not None:
            return blank
        if len(text) > 18 or not (text.isascii() and text.removeprefix("+").isdigit()):
            raise self._wrong(at, "a whole number")
        return int(text)

    def reals(self, first: int, count: int) -> list[float]:
        """A blank field is 0, and an exponent needs no letter, as in 1.5-3."""
        values = []
        for at in range(first, first + count):
            if (match := _REAL.fullmatch(self.text(at) or "0")) is None:
                raise self._wrong(at, "a number")
            values.append(float(f"{match[1]}e{match[2] or match[3] or 0}"))
        return values


class BulkData(NamedTuple):
    cards: list[Card]
    begun: bool  # whether it has BEGIN BULK
    ended: bool  # whether it has ENDDATA


def _split(line: str) -> tuple[str, list[str], str]:
    """A line's first field, its data fields, and its continuation mark."""
    if "," in line[:10] or re.match(r"[^,\s]*\s*,", line):
        head, *fields = (field.strip() for field in line.split(","))
        size = 4 if "*" in head else 8
        last = fields[-1]
        # A mark is in the tenth field, unless the line is shorter or longer than the standard one.
        in_tenth = len(fields) == size + 1 and (last.startswith("+") or not _REAL.fullmatch(last))
        mark = fields.pop() if in_tenth or (last[:1] in ("+", "*") and not _REAL.fullmatch(last)) else ""
        return head, fields + [""] * (size - len(fields)), mark
    line = line.expandtabs(8)
    head = line[:8].strip()
    width = 16 if "*" in head else 8
    return head, [line[at : at + width].strip() for at in range(8, 72, width)], line[72:80].strip()


def bulk_data(path: Path) -> BulkData:
    deck = nastran_deck(path)
    text = re.sub(r"(?m)(\$|^//|^#)[^\n]*", "", deck.expanded().decode().upper())
    begin = re.search(r"(?m)^[ \t]*BEGIN[ \t]+BULK[ \t]*$", text)
    start = begin.end() if begin else 0
    cards: list[Card] = []
    waiting: dict[str, Card] = {}  # A continuation with a mark may come anywhere after its card.
    card = None
    for number, line in enumerate(text[start:].split("\n"), text.count("\n", 0, start) + 1):
        if not (stripped := line.strip()):
            continue
        if stripped.startswith("ENDDATA"):
            return BulkData(cards, begin is not None, True)
        head, fields, mark = _split(line)
        if head[:1] in ("", "+", "*"):
            if (card := waiting.pop(head[1:].strip(), card)) is not None:
                card.fields.extend(fields)
        else:
            cards.append(card := Card(head.rstrip("*_ "), fields, deck, number))
        if mark[1:] and card is not None:
            waiting[mark[1:].strip()] = card
    return BulkData(cards, begin is not None, False)
