"""Files that a mesh file includes or refers to. Nothing here loads NumPy."""

import os
import re
from bisect import bisect_right
from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager, suppress
from pathlib import Path

from hhobench.errors import InputError
from hhobench.mesh.limits import UNPACKING_LIMIT, most_unpacked
from hhobench.mesh.readers.text import as_utf8, decoded, plain, refuse_placeholder, unpacked

# A worker's copy of a mesh lies in a folder of this name, which stands for the root of the user's file system.
COPY_ROOT = "hhobench-mesh-copy"
DEEPEST = 50
# Following a reference counts as this many bytes, so that many references to tiny files pass the limit too.
_COST = 4096


def is_readable(file: Path) -> bool:
    """Whether the file exists. Raises `InputError` if it is a folder or cannot be opened."""
    try:
        if file.is_dir():
            raise InputError(f"{file} is a folder, not a mesh file.")
        if not file.is_file():
            return False
        file.open("rb").close()
    except OSError as error:
        raise InputError(f"Cannot read the mesh file {file}: {error.strerror}.") from None
    return True


def _in_any_case(file: Path) -> Path:
    """The file, or the only one in its folder whose name differs by letter case, as Windows and macOS allow."""
    with suppress(OSError, ValueError):
        if not file.exists():
            same = [other for other in file.parent.iterdir() if other.name.lower() == file.name.lower()]
            return same[0] if len(same) == 1 else file
    return file


def name_in_copy(file: Path) -> str:
    """Where a file lies in a copy of its mesh. Links are not followed, so references find it as they are written."""
    return "/".join([COPY_ROOT, *Path(os.path.normpath(file.absolute())).parts[1:]])


def locate(name: str, *referrers: Path) -> Path:
    """The file of this name. A relative name is tried beside each of the `referrers` in turn."""
    given = Path(name.replace("\\", "/"))
    candidates = [referrer.parent / given for referrer in referrers]
    if roots := [folder for folder in referrers[0].parents if folder.name == COPY_ROOT]:
        originals = (Path("/", referrer.parent.relative_to(roots[0]), given) for referrer in referrers)
        candidates = [roots[0].parent / name_in_copy(original) for original in originals]
    for file in map(_in_any_case, candidates):
        if is_readable(file):
            return file
    raise InputError(f"it needs the file {candidates[0]}, which does not exist.")


@contextmanager
def inside(file: Path) -> Iterator[None]:
    """Name this file in any `InputError` raised inside."""
    try:
        yield
    except InputError as error:
        raise InputError(f"{file.name}, {error}") from None


def referenced_files(main: Path, references: Callable[[Path], Iterable[Path]]) -> list[Path]:
    """The file and all that it refers to, directly or not. Raises on a cycle, or if they expand past the limit."""
    files: dict[Path, None] = {}
    sizes: dict[Path, int] = {}  # of each file with all that it refers to, as often as it does

    def visit(file: Path, trail: list[Path]) -> int:
        if file.resolve() in [other.resolve() for other in trail]:
            raise InputError(f"its includes form a cycle: {' -> '.join(f.name for f in [*trail, file])}.")
        if len(trail) > DEEPEST:
            raise InputError(f"its includes are nested deeper than the limit of {DEEPEST}.")
        key = file.absolute().parent.resolve() / file.name
        if key not in sizes:
            files[file] = None
            size = _COST + file.stat().st_size
            sizes[key] = size + sum(visit(other, [*trail, file]) for other in references(file))
        return sizes[key]

    if visit(main, []) > most_unpacked(sum(_COST + file.stat().st_size for file in files)):
        raise InputError(f"with its includes it unpacks to more than {UNPACKING_LIMIT}.")
    return list(files)


class Deck:
    """A text file in which each include is replaced by the file that it names.

    In a match of `include`, the group "name" is that file, and the group "keep", if there is one, stays in the text.
    """

    def __init__(self, main: Path, include: re.Pattern[bytes]) -> None:
        self.main, self.include = main, include
        self._texts: dict[Path, bytes] = {}
        # Each run of lines from one file: where it begins in the deck, the file, and its line there.
        self._runs: list[tuple[int, Path, int]] = []
        self._n_lines = 0

    def _text(self, file: Path) -> bytes:
        if file not in self._texts:
            data = as_utf8(unpacked(file))
            if file == self.main or data.strip():
                refuse_placeholder(data)
            self._texts[file] = plain(data)
        return self._texts[file]

    def _includes(self, file: Path) -> Iterator[tuple[re.Match[bytes], Path]]:
        for match in self.include.finditer(self._text(file)):
            name = re.sub(r"\s*\n\s*", "", decoded(match["name"])).strip().strip("\"'")
            yield match, locate(name, self.main, file)

    def files(self) -> list[Path]:
        return referenced_files(self.main, lambda file: [other for _, other in self._includes(file)])

    def expanded(self) -> bytes:
        self.files()
        return b"".join(self._parts(self.main))

    def _parts(self, file: Path) -> Iterator[bytes]:
        text, start, line = self._text(file), 0, 1
        for match, other in self._includes(file):
            kept = match.groupdict().get("keep") or b""
            yield self._run(file, line, text[start : match.start()] + kept + b"\n")
            yield from self._parts(other)
            start, line = match.end(), line + text.count(b"\n", start, match.end())
        yield self._run(file, line, text[start:] + b"\n" * (file != self.main))

    def _run(self, file: Path, line: int, text: bytes) -> bytes:
        self._runs.append((self._n_lines + 1, file, line))
        self._n_lines += text.count(b"\n")
        return text

    def place(self, line: int) -> str:
        """How a message names this line of the expanded text."""
        first, file, own = self._runs[bisect_right(self._runs, line, key=lambda run: run[0]) - 1]
        return f"{file.name}, " * (file != self.main) + f"line {own + line - first}"
