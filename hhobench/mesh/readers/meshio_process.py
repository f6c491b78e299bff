"""The call of meshio's readers. It replaces `open`, so it must run in a process of its own."""

import builtins
import contextlib
import io
from typing import Any

import numpy as np

_OPEN = builtins.open


class _EndOfFileGuard:
    """A mixin for files that raises after many reads at the end, where meshio would loop for ever."""

    empty_reads = 0

    def readline(self, size: Any = -1, /) -> Any:
        line = super().readline(size)  # type: ignore[misc]
        self.empty_reads += not line
        if self.empty_reads > 100:
            raise EOFError("it ends too early")
        return line


class _Text(_EndOfFileGuard, io.TextIOWrapper):
    pass


class _Binary(_EndOfFileGuard, io.BufferedReader):
    pass


def _open(file: Any, mode: str = "r", *arguments: Any, **options: Any) -> Any:
    if mode == "r":
        return _Text(_OPEN(file, "rb"), encoding="utf-8", errors="replace")
    return _Binary(io.FileIO(file)) if mode == "rb" else _OPEN(file, mode, *arguments, **options)


def read_arrays(kind: str, file: str) -> tuple[Any, list[tuple[str, Any]], dict[str, Any], dict[str, Any]]:
    """The points, each block's type and table, the cell data and the cell sets."""
    import meshio

    builtins.open = _open
    mesh = meshio._helpers.reader_map[kind](file)
    builtins.open = _OPEN
    cells = [(block.type, np.asarray(block.data).astype(np.int64)) for block in mesh.cells]
    firsts, arrays, sets = np.cumsum([0, *map(len, mesh.cells)]), {}, {}
    for name, parts in mesh.cell_data.items():
        with contextlib.suppress(ValueError):
            if (values := np.concatenate(parts)).dtype.kind in "iuf":
                arrays[name] = values
    for name, parts in mesh.cell_sets.items():
        # FLAC3D's reader numbers the members across the blocks, and the others within each.
        shifts = firsts * (kind != "flac3d")
        members = [
            np.asarray(part, int) + shift
            for part, shift in zip(parts, shifts, strict=False)
            if part is not None
        ]
        sets[name] = np.concatenate([firsts[:0], *members])
    return np.asarray(mesh.points, float), cells, arrays, sets
