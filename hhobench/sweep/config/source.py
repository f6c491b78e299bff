"""Finding and decoding a pipeline file, and finding the line that an error refers to."""

import os
import re
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from hhobench.errors import InputError, suggest
from hhobench.sweep.config.toml_text import decode, parse

PipelineLike = str | os.PathLike[str] | Mapping[str, Any]
_PACKAGE = Path(__file__).resolve().parents[2]
_KEY = re.compile(r"""\s*["']?([^"'=.#]+?)["']?\s*[=.]""")
_HEADER = re.compile(r"\s*\[\[?\s*([A-Za-z_][\w.-]*)\s*\]\]?\s*(#.*)?")


def standard_key(key: Any) -> str:
    """Keys may have capitals, and dashes as the flags do."""
    return re.sub(r"[-\s]", "_", str(key).strip().lower())


def with_standard_keys(table: Mapping[Any, Any]) -> dict[str, Any]:
    spelt: dict[str, Any] = {}
    for key in table:
        if (first := spelt.setdefault(standard_key(key), key)) != key:
            raise InputError(f"{first!r} and {key!r} are the same key. Give it once.", standard_key(key))
    return {standard: table[key] for standard, key in spelt.items()}


@dataclass(frozen=True)
class Source:
    """A pipeline's tables, and where they came from."""

    tables: Mapping[str, Any]
    title: str
    default_name: str
    folder: Path  # mesh files are relative to it
    text: str = ""

    def _line(self, table: str, number: int, key: str | None) -> int | None:
        """The line of a key in a table, or of the table's header if ``key`` is None."""
        current, seen = "", 0
        for line_number, line in enumerate(self.text.split("\n"), 1):
            if header := _HEADER.fullmatch(line):
                current = standard_key(header[1])
                if current.startswith(f"{table}.{key}") and seen == number:
                    return line_number
                seen += current == table
                if (key is None and current == table and seen == number) or (not table and current == key):
                    return line_number
            elif (
                (current, seen) == (table, number) and (at := _KEY.match(line)) and standard_key(at[1]) == key
            ):
                return line_number
        return None

    @contextmanager
    def at(self, key: str | None = None, table: str = "", number: int = 0) -> Iterator[None]:
        """Prefix any `InputError` raised inside with the file and the line of ``key``, or else of its parameter.

        ``number`` counts the tables of the same name, from 1.
        """
        try:
            yield
        except InputError as error:
            key = key or error.parameter
            line = self._line(table, number, key) or (self._line(table, number, None) if table else None)
            where = {"": "", "cases": f", [[cases]] block {number}"}.get(table, f", [{table}]")
            place = f"{self.title}{f', line {line}' if line else ''}{where}"
            raise InputError(f"{place}: {error}", error.parameter) from None


def shipped_pipelines() -> dict[str, Path]:
    """The ready-made pipelines: inside an installed package, or beside it in a checkout."""
    folder = _PACKAGE / "pipelines" if (_PACKAGE / "pipelines").is_dir() else _PACKAGE.parent / "pipelines"
    return {path.stem: path for path in sorted(folder.glob("*.toml"))}


def _find(given: str) -> Path:
    path = Path(given).expanduser()
    shipped = shipped_pipelines()
    for candidate in (path, Path(f"{path}.toml"), shipped.get(given.lower())):
        if candidate is not None and os.path.exists(candidate) and not candidate.is_dir():  # noqa: PTH110
            return candidate
    hint = (
        suggest(path.stem, shipped) if shipped and not path.suffix else f"Ready-made: {', '.join(shipped)}."
    )
    raise InputError(f"There is no pipeline file {given!r}, nor a ready-made pipeline of that name. {hint}")


def read_source(pipeline: PipelineLike) -> Source:
    if isinstance(pipeline, Mapping):
        return Source(pipeline, "The pipeline", "sweep", Path.cwd())
    if not isinstance(pipeline, str | os.PathLike):
        raise InputError("A pipeline is a TOML file, the name of a ready-made one, or a dictionary.")
    path = _find(os.fspath(pipeline))
    try:
        text = decode(path.read_bytes(), str(path))
    except OSError as error:
        raise InputError(f"Cannot read {path}: {error.strerror}.") from None
    return Source(parse(text, str(path)), str(path), path.stem, path.absolute().parent, text)
