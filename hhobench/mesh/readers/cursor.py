"""A tokeniser for mesh files. It reads words and numbers, as text or binary, and gives errors their line."""

import codecs
import re
import warnings
from functools import cached_property
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import DTypeLike, NDArray

from hhobench.errors import InputError
from hhobench.mesh.limits import MAX_NODES
from hhobench.runtime.arrays import Floats, Indices

_WORD = re.compile(rb"[\x00- ]*([^\x00- ]*)")
_KEYWORD = re.compile(rb"\s[A-Za-z$]")


def contents(path: Path, comments: bool = False) -> bytes:
    """A file's bytes, with text in UTF-8 and no byte-order mark. `comments` removes those that begin with #."""
    data = path.read_bytes()
    encoding = None
    if data.startswith((codecs.BOM_UTF32_LE, codecs.BOM_UTF32_BE)):
        encoding = "utf-32"
    elif data.startswith((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE)):
        encoding = "utf-16"
    elif len(data) > 7 and all(data[first:8:2] for first in (0, 1)):
        nulls = tuple(data[first:8:2].count(0) for first in (0, 1))
        encoding = {(0, 4): "utf-16-le", (4, 0): "utf-16-be"}.get(nulls)  # type: ignore[arg-type]
    if encoding:
        data = data.decode(encoding, "replace").encode()
    data = data.removeprefix(codecs.BOM_UTF8)
    if not data or data.isspace():
        raise InputError("the file is empty.")
    if data.startswith(b"version https://git-lfs"):
        raise InputError("this is a Git LFS pointer, not the mesh. Fetch it with `git lfs pull`.")
    if b"\n" not in data:
        data = data.replace(b"\r", b"\n")
    return re.sub(rb"#[^\n]*", b"", data) if comments else data


def decoded(text: bytes) -> str:
    """The text as UTF-8, or else as Windows-1252."""
    try:
        return text.decode()
    except UnicodeDecodeError:
        return text.decode("cp1252", "replace")


class Cursor:
    """A position in a file's bytes. Each count is checked against the remaining bytes before it is used.

    The ``what`` of a method names the part of the file that is being read, for error messages.
    """

    def __init__(self, data: bytes) -> None:
        self.data = data
        self.position = 0
        self.mark = 0  # where the last thing read began
        self.binary = False

    @cached_property
    def starts(self) -> Indices:
        """Where each word begins, and then the end of the file."""
        filled = np.frombuffer(b" " + self.data, np.uint8) > ord(" ")
        return np.append(np.flatnonzero(filled[1:] > filled[:-1]), len(self.data))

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
        return InputError(f"line {line}: {message}")

    def truncated(self, what: str) -> InputError:
        self.mark = max(len(self.data.rstrip()) - 1, 0)
        return self.error(
            f"the file ends before the end of {what}. It is truncated, or a count is too large."
        )

    def word(self) -> str:
        """The next word in lower case, or "" at the end."""
        match = _WORD.match(self.data, self.position)
        assert match is not None
        self.mark, self.position = match.span(1)
        return decoded(match[1][:200]).lower()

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
        if count > len(self.starts) - 1 - first:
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
        if size > len(self.data) - self.position:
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
