"""The errors that users see."""

import re
from collections.abc import Iterable, Iterator
from contextlib import contextmanager

_MOST_LISTED = 60


class InputError(ValueError):
    """Bad input. The message names the cause, and is all that the command line prints.

    ``parameter`` is the one at fault, if it is known, so that a pipeline can point to its line.
    """

    def __init__(self, message: str = "", parameter: str | None = None) -> None:
        super().__init__(message)
        self.parameter = parameter


class NotApplicable(InputError):
    """Valid values whose combination cannot exist. A sweep records it as ``not_run`` and goes on."""


class NotSpread(Exception):
    """The case cannot be solved on several ranks, and is solved on one. The message names what prevents it."""


class RanksDied(RuntimeError):
    """The processes of a case could not start, or one ended early. The message is all that the command line prints."""


@contextmanager
def about_parameter(name: str) -> Iterator[None]:
    """Give this parameter to any `InputError` raised inside that has none yet."""
    try:
        yield
    except InputError as error:
        error.parameter = error.parameter or name
        raise


def _edits(first: str, second: str) -> int:
    """How many letters must be added, dropped, replaced, or swapped with their neighbour."""
    rows = [list(range(len(second) + 1))]
    for i, a in enumerate(first, 1):
        row = [i]
        for j, b in enumerate(second, 1):
            row.append(min(row[-1] + 1, rows[-1][j] + 1, rows[-1][j - 1] + (a != b)))
            if i > 1 and j > 1 and (first[i - 2], a) == (b, second[j - 2]):
                row[-1] = min(row[-1], rows[-2][j - 2] + 1)
        rows.append(row)
    return rows[-1][-1]


def _slips(typed: str, meant: str) -> int | None:
    """How far a word is from a valid one, or None if it is not a plausible misspelling of it."""
    typed, meant = (re.sub(r"[\W_]", "", word.casefold()) for word in (typed, meant))
    numbers = re.findall(r"\d+", typed)
    if not typed or (numbers and re.findall(r"\d+", meant) not in ([], numbers)):
        return None  # Another number is another thing.
    longest = max(len(typed), len(meant))
    allowed = (longest >= 3) + (longest >= 7) + (longest >= 12)
    if len(typed) == len(meant) <= 3 and sorted(typed) != sorted(meant):
        allowed = 0  # cot is not a misspelling of cos.
    if abs(len(typed) - len(meant)) <= allowed and (edits := _edits(typed, meant)) <= allowed:
        return edits
    return 4 if len(typed) >= 4 and meant.startswith(typed) else None  # An abbreviation ranks last.


def suggest(word: object, valid: Iterable[str]) -> str:
    """The sentence that follows an unknown word: what it is a plausible misspelling of, or else the valid words."""
    choices = list(dict.fromkeys(valid))
    near = {choice: slips for choice in choices if (slips := _slips(str(word), choice)) is not None}
    nearest = sorted((choice for choice in near if near[choice] == min(near.values())), key=len)
    if 0 < len(nearest) <= 3:
        return f"Did you mean {' or '.join(map(repr, nearest))}?"
    if not choices:
        return "There is none to choose from."
    more = f" and {len(choices) - _MOST_LISTED:,} more" if len(choices) > _MOST_LISTED else ""
    return f"Choose from {', '.join(choices[:_MOST_LISTED])}{more}."
