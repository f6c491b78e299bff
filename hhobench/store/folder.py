"""File access for a store in a local folder. Writes are atomic: each goes to a temporary name and is renamed."""

import errno
import os
import shutil
import time
import uuid
from collections.abc import Callable, Iterable, Iterator, Mapping
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import Any, TypeVar

from hhobench.store.location import Location, StoreError

Item = TypeVar("Item")
SCRATCH = ".hhobench-partial"
_ABSENT = (FileNotFoundError, NotADirectoryError)
_ABANDONED_AFTER = 3600  # seconds


class Folder:
    """Paths are relative to the store's root, with ``/`` as the separator."""

    def __init__(self, location: Location) -> None:
        self.root = Path(location.address)

    @contextmanager
    def _as_store_error(self, action: str) -> Iterator[None]:
        try:
            yield
        except OSError as error:
            if error.errno in (errno.ENOSPC, errno.EDQUOT):
                raise StoreError(
                    f"The disk is full ({error.strerror}) at the store {self.root}. Finished cases are kept. "
                    "Make room, as with 'hhobench prune' or a disk_budget, and run the same command again."
                ) from None
            raise StoreError(f"Cannot {action} the store {self.root}: {error.strerror or error}.") from None

    def _scratch(self) -> Path:
        (self.root / SCRATCH).mkdir(parents=True, exist_ok=True)
        return self.root / SCRATCH / f"{uuid.uuid4().hex}.partial"

    def map(self, function: Callable[[Item], Any], items: Iterable[Item]) -> list[Any]:
        """Apply a function that reads or writes files to each item. A `Bucket` does this concurrently."""
        return [function(item) for item in items]

    def get(self, path: str) -> bytes | None:
        """The file's content, or None if it is absent."""
        with self._as_store_error("read"), suppress(*_ABSENT):
            return (self.root / path).read_bytes()
        return None

    def get_into(self, path: str, buffer: Any) -> bytes | None:
        """Fill the buffer from the file and return the remaining bytes, or None if it is absent or too short."""
        with self._as_store_error("read"), suppress(*_ABSENT), (self.root / path).open("rb") as file:
            return file.read() if file.readinto(buffer) == len(buffer) else None
        return None

    def put(self, path: str, *parts: Any) -> None:
        """Write the given buffers, one after another, as one file."""
        target = self.root / path
        with self._as_store_error("write to"):
            partial = self._scratch()
            try:
                with partial.open("wb") as file:
                    file.writelines(parts)
                # Another process may prune the folder between these two calls.
                for attempts_left in (2, 1, 0):
                    try:
                        target.parent.mkdir(parents=True, exist_ok=True)
                        partial.replace(target)
                        break
                    except FileNotFoundError:
                        if not attempts_left:
                            raise
            except BaseException:
                partial.unlink(missing_ok=True)
                raise

    def put_tree(self, path: str, files: Mapping[str, bytes]) -> None:
        """Replace a whole folder. A reader sees the old folder, the new one or, briefly, none; never a mixture."""
        target = self.root / path
        with self._as_store_error("write to"):
            work = self._scratch()
            try:
                for name, content in files.items():
                    (work / "new" / name).parent.mkdir(parents=True, exist_ok=True)
                    (work / "new" / name).write_bytes(content)
                target.parent.mkdir(parents=True, exist_ok=True)
                with suppress(FileNotFoundError):
                    target.rename(work / "old")
                try:
                    (work / "new").rename(target)
                except OSError as error:
                    # These two errors mean that another run has just written the folder.
                    if error.errno not in (errno.ENOTEMPTY, errno.EEXIST):
                        raise
            finally:
                shutil.rmtree(work, ignore_errors=True)

    def children(self, path: str = "") -> list[str]:
        with self._as_store_error("read"), suppress(*_ABSENT):
            return sorted(entry.name for entry in (self.root / path).iterdir())
        return []

    def walk(self, path: str) -> Iterator[tuple[str, int, float]]:
        """Yield the path, size and modification time of each file under ``path``."""
        for folder, _, names in os.walk(self.root / path):
            for name in names:
                with suppress(*_ABSENT):
                    file = Path(folder, name)
                    facts = file.stat()
                    yield file.relative_to(self.root).as_posix(), facts.st_size, facts.st_mtime

    def remove(self, path: str) -> None:
        """Remove a group. Its ``zarr.json`` goes first, so that a half-removed group counts as absent."""
        with self._as_store_error("write to"), suppress(*_ABSENT):
            (self.root / path / "zarr.json").unlink()
        shutil.rmtree(self.root / path, ignore_errors=True)

    def remove_partial_files(self) -> None:
        """Remove the temporary files of writers that were killed."""
        for entry in (self.root / SCRATCH).glob("*.partial"):
            with suppress(OSError):
                if time.time() - entry.stat().st_mtime > _ABANDONED_AFTER:
                    shutil.rmtree(entry) if entry.is_dir() else entry.unlink()
