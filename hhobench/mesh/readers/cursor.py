"""A tokeniser for mesh files. It reads words and numbers, as text or binary, and gives errors their line."""

import re
import warnings
from collections.abc import Callable
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import DTypeLike, NDArray

from hhobench.errors import InputError
from hhobench.mesh.limits import MAX_NODES
from hhobench.mesh.readers.text import decoded
from hhobench.runtime.arrays import Floats, Indices, offsets_of

_WORD = re.compile(rb"[\x00- ]*([^\x00- ]*)")
_KEYWORD = re.compile(rb"\s[A-Za-z$]")


class Lines(NamedTuple):
    """Lines of numbers, which may differ in length."""

    cursor: "Cursor"
    values: Floats
    offsets: Indices
    first: int  # the index of the first value among the file's words
    what: str

    @property
    def sizes(self) -> Indices:
        return np.diff(self.offsets)

    def require(self, sizes: Indices | int, exactly: bool = False) -> None:
        """Raise unless each line has at least, or exactly, this many numbers."""
        if (wrong := self.sizes != sizes if exactly else self.sizes < sizes).any():
            at = int(wrong.argmax())
            needed = np.broadcast_to(sizes, wrong.shape)[at]
            last = (
                self.first + self.offsets[at + 1] == len(self.cursor.starts) - 1 and self.sizes[at] < needed
            )
            raise self.cursor.error(
                f"this line of {self.what} has {self.sizes[at]} numbers, not {needed}."
                + " The file may be truncated." * bool(last),
                self.first + self.offsets[at],
            )

    def _whole(self, positions: Indices) -> Indices:
        values = self.values[positions]
        if not (exact := (abs(values) < 2**53) & (values == np.round(values))).all():
            at = positions[~exact][0]
            raise self.cursor.error(
                f"expected a whole number, but found {self.values[at]:g}.", self.first + at
            )
        return values.astype(np.int64)

    def column(self, column: int) -> Indices:
        """A whole number from each line."""
        self.require(column + 1)
        return self._whole(self.offsets[:-1] + column)

    def table(self, column: int, width: int) -> Floats:
        """`width` numbers from each line, starting at this column."""
        self.require(column + width)
        return self.values[self.offsets[:-1, None] + column + np.arange(width)]

    def lists(self, column: int, sizes: Indices | int) -> tuple[Indices, Indices]:
        """The offsets and entries of a list of whole numbers from each line, starting at this column."""
        sizes = np.maximum(np.broadcast_to(sizes, self.sizes.shape), 0)
        self.require(column + sizes)
        offsets = offsets_of(sizes)
        starts = self.offsets[:-1] + column - offsets[:-1]
        return offsets, self._whole(np.repeat(starts, sizes) + np.arange(offsets[-1]))


def after_line(first: int) -> Callable[[int], str]:
    """How messages name the lines of a part of a file that has `first` line breaks before it."""
    return lambda line: f"line {first + line}"


class Cursor:
    """A position in a file's bytes. Each count is checked against the remaining bytes before it is used.

    The ``what`` of a method names the part of the file that is being read, for error messages.
    """

    def __init__(self, data: bytes, place: Callable[[int], str] = "line {}".format) -> None:
        self.data = data
        self.place = place  # how messages name a line of the data
        self.position = 0
        self.mark = 0  # where the last thing read began
        self.binary = False

    @cached_property
    def starts(self) -> Indices:
        """Where each word begins, and then the end of the file."""
        filled = np.frombuffer(b" " + self.data, np.uint8) > ord(" ")
        return np.append(np.flatnonzero(filled[1:] > filled[:-1]), len(self.data))

    @cached_property
    def line_starts(self) -> Indices:
        """The index of the first word of each line that has any, and then the number of words."""
        breaks = np.flatnonzero(np.frombuffer(self.data, np.uint8) == ord("\n"))
        firsts = np.r_[0, np.searchsorted(self.starts[:-1], breaks), len(self.starts) - 1]
        return firsts[np.diff(firsts, prepend=-1) > 0]

    @property
    def index(self) -> int:
        """The number of words before this position."""
        return int(np.searchsorted(self.starts, self.position))

    def line_of(self, index: int) -> int:
        """The line of the word with this index."""
        return self.data.count(b"\n", 0, self.starts[min(index, len(self.starts) - 1)]) + 1

    def error(self, message: str, index: int | None = None) -> InputError:
        """An error placed at the word with this index, or by default at the last thing read."""
        if self.binary:
            return InputError(f"byte {self.mark}: {message}")
        line = self.data.count(b"\n", 0, self.mark) + 1 if index is None else self.line_of(index)
        return InputError(f"{self.place(line)}: {message}")

    def truncated(self, what: str) -> InputError:
        self.mark = max(len(self.data.rstrip()) - 1, 0)
        return self.error(
            f"the file ends before the end of {what}. It is truncated, or a count is too large."
        )

    def word(self) -> str:
        """The next word in lower case, or "" at the end."""
        return self.name().lower()

    def name(self) -> str:
        """The next word as it is written."""
        match = _WORD.match(self.data, self.position)
        assert match is not None
        self.mark, self.position = match.span(1)
        return decoded(match[1][:200])

    def peek(self) -> str:
        before = self.position, self.mark
        word = self.word()
        self.position, self.mark = before
        return word

    def line(self) -> str:
        """The rest of this line."""
        self.mark, end = self.position, self.data.find(b"\n", self.position)
        self.position = len(self.data) if end < 0 else end + 1
        return decoded(self.data[self.mark : self.position]).strip()

    def next_line(self) -> str:
        """The line that has the next word, from that word on."""
        self.name()
        self.position = self.mark
        return self.line()

    def lines(self, count: int | None, what: str) -> Lines:
        """The next `count` lines that are not blank, or all that are left, as numbers."""
        first = self.index
        ends = self.line_starts[np.searchsorted(self.line_starts, first, "right") :][:count]
        if count is not None and len(ends) < count:
            raise self.truncated(what)
        offsets = np.r_[0, ends - first]
        return Lines(self, self.numbers(offsets[-1], float, what), offsets, first, what)

    def expect(self, keyword: str) -> None:
        """Read the next word, which must be this keyword in any letter case."""
        word = self.word()
        if word != keyword.lower():
            if keyword.lower().startswith(word) and not self.peek():
                raise self.error(f"the file ends before {keyword}. It is truncated.")
            raise self.error(f"expected {keyword}, but found {word[:30]!r}.")

    def count(self, what: str) -> int:
        """The next word, as a non-negative whole number within the limits."""
        word = self.word()
        if not word:
            raise self.truncated(what)
        if not re.fullmatch(r"\+?\d+(\.\d*)?(e\+?\d+)?", word, re.ASCII) or float(word) % 1 > 0:
            raise self.error(f"expected the number of {what}, but found {word[:30]!r}.")
        return self.checked_count(float(word), what)

    def checked_count(self, count: float, what: str) -> int:
        if not 0 <= count <= MAX_NODES:
            raise self.error(f"the count of {what}, {count:,.0f}, is outside the limit of {MAX_NODES:,}.")
        return int(count)

    def words_before_keyword(self) -> int:
        """The number of words from here to the next one that starts with a letter or $."""
        match = _KEYWORD.search(self.data, self.position)
        return int(np.searchsorted(self.starts, match.end() - 1 if match else len(self.data))) - self.index

    def skip(self, count: int, what: str) -> None:
        first = self.index
        if not 0 <= count <= len(self.starts) - 1 - first:
            raise self.truncated(what)
        self.mark, self.position = int(self.starts[first]), int(self.starts[first + count])
        if count and self.position < len(self.data):
            self.position -= 1

    def numbers(self, count: int, kind: type, what: str) -> NDArray[Any]:
        """The next `count` words, as int or as float."""
        first = self.index
        self.skip(count, what)
        text = self.data[self.mark : self.position + 1] if count else b""
        for attempt in range(2):
            try:
                with warnings.catch_warnings():
                    warnings.simplefilter("ignore")
                    # Older NumPy stops silently at a bad word. The extra 0 shows whether it read everything.
                    values: NDArray[Any] = np.fromstring(text + b" 0", float if attempt else kind, sep=" ")
                if len(values) == count + 1:
                    return self.whole(values[:-1], first) if kind is int else values[:-1]
            except InputError:
                raise
            except ValueError:
                pass
            text = text.translate(bytes.maketrans(b"dD\x00\x1a", b"ee  "))  # Fortran writes 1.5D-3
        number = rb"[-+]?((\d+\.?\d*|\.\d+)(e[-+]?\d+)?|nan|inf|infinity)"
        bad = re.search(rb"(?i)(?<!\S)(?!" + number + rb"(?!\S))\S", text)
        self.position = self.mark + (bad.start() if bad else 0)
        word = self.word()
        hint = " Numbers take a decimal point, and spaces between them." * ("," in word)
        hint = hint or " A count may be too large, or lines are missing." * (
            word[:1].isalpha() or "$" in word
        )
        raise self.error(f"expected a number in {what}, but found {word[:30]!r}.{hint}")

    def whole(self, values: NDArray[Any], first: int, stride: int = 1) -> Indices:
        """Convert to integers, or raise. For the error's line, value i was the word ``first + i * stride``."""
        if values.dtype.kind == "f":
            exact = (abs(values) < 2**53) & (values == np.round(values))
            if not exact.all():
                bad = int(exact.argmin())
                raise self.error(f"expected a whole number, but found {values[bad]:g}.", first + bad * stride)
        return values.astype(np.int64, copy=False)

    def rows(self, count: int, width: int, what: str) -> Floats:
        """A table of finite numbers."""
        first = self.index
        values = self.numbers(count * width, float, what)
        if not (finite := np.isfinite(values)).all():
            raise self.error(f"there is a NaN or an infinity in {what}.", first + int(finite.argmin()))
        return values.reshape(count, width)

    def raw(self, count: int, dtype: DTypeLike, what: str) -> NDArray[Any]:
        """The next `count` binary numbers."""
        size = count * np.dtype(dtype).itemsize
        if not 0 <= size <= len(self.data) - self.position:
            raise self.truncated(what)
        self.mark, self.position = self.position, self.position + size
        return np.frombuffer(self.data, dtype, count, self.mark)

    def ending_notes(self) -> tuple[str, ...]:
        """A note if the file ends in a digit.

        In a format with no closing keyword, a file that is truncated inside its last number still parses.
        """
        if self.binary or not self.data[-1:].isdigit():
            return ()
        return ("The file has no line break after its last number: check that it is whole.",)
