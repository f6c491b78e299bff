"""Copies of users' mesh files in the store. They are named by a hash of their content, and workers read them."""

import hashlib
import os
import tempfile
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from pathlib import Path

import numpy as np

from hhobench.errors import InputError
from hhobench.mesh.readers.references import COPY_ROOT, name_in_copy
from hhobench.mesh.spec import mesh_files
from hhobench.store.artefacts import read_if_sound, write_artefact
from hhobench.store.keys import digest
from hhobench.store.store import Store


def _read(path: Path) -> tuple[list[Path], list[bytes]]:
    files = mesh_files(path.absolute())
    try:
        return files, [file.read_bytes() for file in files]
    except OSError as error:
        raise InputError(f"Cannot read the mesh file {error.filename}: {error.strerror}.") from None


def _identity(files: Sequence[Path], contents: Sequence[bytes]) -> str:
    # The suffix selects the reader, so it is hashed. The rest of the name is not, so files can be renamed.
    suffixes = [file.name.removeprefix(files[0].stem).lower() for file in files]
    return digest([suffixes, [hashlib.sha256(content).hexdigest() for content in contents]])


def file_identity(path: Path) -> str:
    """A hash of a mesh file and its companion files."""
    return _identity(*_read(path))


def upload(store: Store, path: Path, identity: str) -> None:
    """Copy a mesh file and its companions into the store, unless an undamaged copy is there."""
    if read_if_sound(store, f"file/{identity}") is None:
        files, contents = _read(path)
        if _identity(files, contents) != identity:
            raise InputError(f"The mesh file {path} changed while the run was starting. Run it again.")
        names = [name_in_copy(file) for file in files] if files[1:] else [files[0].name]
        if len(set(names)) < len(names):
            raise InputError(
                f"The mesh {path} reaches two files by one path, through a link. Name them directly."
            )
        arrays = [np.frombuffer(content, np.uint8) for content in contents]
        write_artefact(store, f"file/{identity}", dict(zip(names, arrays, strict=True)), {})


@contextmanager
def fetched(store: Store, identity: str, label: str) -> Iterator[str]:
    """Yield the path of a temporary copy of a stored mesh file. In errors, that path is replaced by ``label``."""
    stored = read_if_sound(store, f"file/{identity}")
    if stored is None:
        raise InputError(f"The store's copy of {label} is missing or damaged. The next run renews it.")
    with tempfile.TemporaryDirectory(prefix="hhobench-") as folder:
        paths = [Path(folder, name) for name in stored.value]
        for path, content in zip(paths, stored.value.values(), strict=True):
            if not path.resolve().is_relative_to(Path(folder).resolve()):
                raise InputError(f"The store's copy of {label} names a file outside its own folder.")
            path.parent.mkdir(parents=True, exist_ok=True)
            path.write_bytes(content)
        del stored
        try:
            yield str(paths[0])
        except InputError as error:
            message = str(error).replace(str(paths[0]), label).replace(str(Path(folder, COPY_ROOT)), "")
            message = message.replace(folder + os.sep, "")
            raise type(error)(message) from None
