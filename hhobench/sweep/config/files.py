"""Finding the files that a pipeline names, by path or by glob."""

import glob
import os
import re
import unicodedata
from contextlib import suppress
from pathlib import Path
from typing import Any

from hhobench.errors import InputError
from hhobench.mesh.spec import mesh_files

# In double quotes, TOML reads the start of `meshes\tube.msh` as a tab.
_ESCAPES = str.maketrans({"\b": "/b", "\t": "/t", "\n": "/n", "\f": "/f", "\r": "/r", "\\": "/"})


def _spellings(given: str) -> list[str]:
    """Operating systems differ in how they encode accents and separate folders."""
    return [given, *(unicodedata.normalize(form, given.translate(_ESCAPES)) for form in ("NFC", "NFD"))]


def find_file(given: str, folder: Path) -> Path:
    """The path that ``given`` names from the pipeline's folder, which need not exist."""
    paths = [folder / os.path.expanduser(spelling) for spelling in _spellings(given)]  # noqa: PTH111
    return next(filter(os.path.exists, paths), paths[0])


def natural_order(name: str) -> tuple[list[Any], str]:
    """A key that puts mesh2 before mesh10, and h0.05 before h0.1."""
    parts = re.split(r"((?<![\d.])0\.\d+|\d+)", name.casefold())
    return [float(part) if at % 2 else part for at, part in enumerate(parts)], name


def _meshes_among(names: list[str], folder: Path) -> list[str]:
    """Leave out the files that belong to another match, as the .ele of a .node does."""
    parts: dict[str, frozenset[Path]] = {}
    for name in names:
        with suppress(InputError):  # It is reported later, with its cause.
            parts[name] = frozenset(file.resolve() for file in mesh_files(folder / name))
    companions = {name: files - {(folder / name).resolve()} for name, files in parts.items()}
    dropped: set[str] = set()
    for name in reversed(names):
        path = (folder / name).resolve()
        if any(path in files for other, files in companions.items() if other not in dropped):
            dropped.add(name)
    return [name for name in names if name not in dropped]


def matches(key: str, given: Any, folder: Path) -> list[str] | None:
    """The files that a glob matches, in natural order. None if this is no glob, or a file has that very name."""
    if (
        not isinstance(given, str)
        or not re.search(r"[*?]|\[.+\]", given)
        or find_file(given, folder).exists()
    ):
        return None
    if key == "mesh" and re.match(r"[\w -]{2,}:[^/\\]*$", given):
        raise InputError(f'{given!r} is not a mesh. Sweep a family as ["cartesian2d:8", "cartesian2d:16"].')
    for spelling in _spellings(given):
        found = glob.glob(os.path.expanduser(spelling), root_dir=folder, recursive=True)  # noqa: PTH111, PTH207
        if names := sorted((name for name in found if (folder / name).is_file()), key=natural_order):
            return _meshes_among(names, folder) if key == "mesh" else names
    raise InputError(f"No file matches {given!r} in {folder}.")
