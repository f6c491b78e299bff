"""Reading the parameter ``fields``: an .npz file, or a dictionary, of arrays by cell."""

import os
import zlib
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from functools import lru_cache
from pathlib import Path
from typing import Any
from zipfile import BadZipFile, is_zipfile

import numpy as np

from hhobench.errors import InputError
from hhobench.problem.expressions.names import check_names
from hhobench.problem.expressions.polynomials import as_polynomial
from hhobench.runtime.arrays import Floats


def _existing(fields: Any) -> Path:
    if not isinstance(fields, str | os.PathLike):
        raise InputError(
            f"fields must be an .npz file or a dictionary of arrays by name, not {type(fields).__name__}.",
            "fields",
        )
    path = Path(fields).expanduser()
    if not path.is_file():
        raise InputError(f"fields: there is no file {path}.", "fields")
    return path


@contextmanager
def _opened(path: Path) -> Iterator[Mapping[str, Any]]:
    try:
        with path.open("rb") as file:
            if not is_zipfile(file):
                raise BadZipFile("it is not a whole .npz file, as numpy.savez writes")
            file.seek(0)
            with np.load(file, allow_pickle=False) as arrays:
                yield arrays
    except (OSError, ValueError, EOFError, BadZipFile, zlib.error) as error:
        raise InputError(f"fields: {path} cannot be read: {error}.", "fields") from None


@lru_cache(maxsize=256)
def _names_in_file(path: Path, _version: tuple[int, int]) -> tuple[str, ...]:
    with _opened(path) as arrays:
        return tuple(arrays)


def field_names(fields: Any) -> tuple[str, ...]:
    """The checked names of the arrays, which are not read."""
    if isinstance(fields, Mapping):
        names = tuple(fields)
    else:
        path = _existing(fields)
        status = path.stat()
        names = _names_in_file(path.resolve(), (status.st_mtime_ns, status.st_size))
    check_names(names, "fields")
    return names


def _real_array(name: str, raw: Any) -> Floats:
    try:
        kind = np.asarray(raw).dtype.kind
    except ValueError:
        kind = "O"
    if kind not in "biuf":
        raise InputError(
            f"fields: {name} must be an array of real numbers, or a result's solution.", "fields"
        )
    # This is a copy, so that changing the user's array later does not change a set-up.
    return np.array(np.ma.filled(np.ma.asarray(raw, np.float64), np.nan))


def load_fields(fields: Any) -> dict[str, Any]:
    """The arrays, or the solutions' polynomials, by name. They are checked against the mesh where they are used."""
    field_names(fields)
    if not isinstance(fields, Mapping):
        with _opened(_existing(fields)) as arrays:
            fields = dict(arrays)
    return {name: as_polynomial(raw) or _real_array(name, raw) for name, raw in fields.items()}
