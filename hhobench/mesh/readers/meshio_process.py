"""A script that reads one file with meshio and saves its arrays. Arguments: FORMAT FILE OUTPUT.npz BYTES.

On a damaged file, meshio's readers can loop for ever, print, exit or use all the memory, so they run in a separate
process. On failure the script writes the cause to OUTPUT.txt.
"""

import builtins
import contextlib
import io
import sys
from pathlib import Path
from typing import Any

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


def _limit_resources(size: int) -> None:
    """Limit this process's time and memory, to far more than a valid file of this many bytes needs."""
    with contextlib.suppress(ImportError, ValueError, OSError):
        import resource

        resource.setrlimit(resource.RLIMIT_CORE, (0, 0))
        resource.setrlimit(resource.RLIMIT_CPU, (5 + size // 100_000,) * 2)
        resource.setrlimit(resource.RLIMIT_AS, (2**32 + 500 * size,) * 2)


def _arrays(kind: str, file: str) -> dict[str, Any]:
    import meshio
    import numpy as np

    for prefix in ("CPS", "CPE", "DC2D"):  # Abaqus's plane elements, of which meshio knows only some
        for nodes, shape in {3: "triangle", 4: "quad", 6: "triangle6", 8: "quad8"}.items():
            meshio.abaqus._abaqus.abaqus_to_meshio_type.setdefault(f"{prefix}{nodes}", shape)
    builtins.open = _open
    mesh = meshio._helpers.reader_map[kind](file)
    builtins.open = _OPEN
    arrays = {"points": np.asarray(mesh.points, float)}
    firsts = np.cumsum([0, *map(len, mesh.cells)])
    for number, block in enumerate(mesh.cells):
        arrays[f"cells/{number}/{block.type}"] = np.asarray(block.data).astype(np.int64)
    for name, parts in mesh.cell_data.items():
        with contextlib.suppress(ValueError):
            if (values := np.concatenate(parts)).dtype.kind in "iuf":
                arrays[f"data/{name}"] = values
    for name, parts in mesh.cell_sets.items():
        # FLAC3D's reader numbers the members across the blocks, and the others within each.
        shifts = firsts * (kind != "flac3d")
        members = [
            np.asarray(part, int) + shift
            for part, shift in zip(parts, shifts, strict=False)
            if part is not None
        ]
        arrays[f"set/{name}"] = np.concatenate([firsts[:0], *members])
    for number, names in getattr(mesh, "cell_tags", {}).items():  # MED's groups
        for name in names:
            found = np.flatnonzero(arrays.get("data/cell_tags") == number)
            arrays[f"set/{name}"] = np.r_[arrays.get(f"set/{name}", firsts[:0]), found]
    return arrays


def main(kind: str, file: str, output: str, size: str) -> None:
    _limit_resources(int(size))
    try:
        arrays = _arrays(kind, file)
    except ModuleNotFoundError as error:
        cause = f"this format needs the package {error.name}: pip install {error.name}."
    except (Exception, SystemExit) as error:
        detail = " ".join(str(error).split())[:200] or type(error).__name__
        cause = f"it is truncated, damaged or not in the {kind} format (meshio says: {detail})."
    else:
        import numpy as np

        np.savez(output, **arrays)
        return
    Path(output).with_suffix(".txt").write_text(cause, encoding="utf-8")


if __name__ == "__main__":
    main(*sys.argv[1:])
