"""Which of hhobench's source files a module depends on."""

import re
from functools import cache
from pathlib import Path

_ROOT = Path(__file__).resolve().parents[2]
# Not the ast module: this runs at every start, and parsing costs twenty times as much.
_IMPORT = re.compile(rb"^\s*(?:from (hhobench[\w.]*) import (\([^)]*\)|.*)|import (hhobench[\w.]*))", re.M)


def _source_file(module: str) -> Path | None:
    stem = _ROOT.joinpath(*module.split("."))
    for path in (stem.with_suffix(".py"), stem / "__init__.py"):
        # The listing settles letter case on file systems that ignore it.
        if path.is_file() and stem.name in {entry.stem for entry in stem.parent.iterdir()}:
            return path
    return None


@cache
def _read(module: str) -> tuple[bytes | None, tuple[str, ...]]:
    path = _source_file(module)
    if path is None:
        return None, ()
    source = path.read_bytes()
    imported = []
    for parent, names, plain in _IMPORT.findall(source):
        imported.append((parent or plain).decode())
        imported += [f"{parent.decode()}.{name.decode()}" for name in re.findall(rb"\w+", names)]
    return source, tuple(imported)


def sources_behind(module: str) -> dict[str, bytes]:
    """The source of ``module`` and of every hhobench module that it imports, however indirectly."""
    found: dict[str, bytes] = {}
    pending = [module]
    while pending:
        name = pending.pop()
        source, imported = _read(name)
        if source is not None and name not in found:
            found[name] = source
            pending += imported
    return dict(sorted(found.items()))
