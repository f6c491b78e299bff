"""Reporting a failure to write a command's output file."""

from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

from hhobench.errors import InputError


@contextmanager
def writing(path: Path) -> Iterator[None]:
    """Turn an `OSError` into an `InputError` that names the file."""
    try:
        yield
    except OSError as error:
        raise InputError(f"Cannot write {path}: {error.strerror or error}.") from None
