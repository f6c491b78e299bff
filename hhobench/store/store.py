"""Opening a store, and reading and writing its documents.

A document is a JSON object, stored with its checksum as the attributes of a Zarr group.
"""

import json
import os
from typing import Any

from hhobench.store.bucket import Bucket
from hhobench.store.folder import SCRATCH, Folder
from hhobench.store.keys import digest
from hhobench.store.location import Location, StoreError, locate
from hhobench.store.user_arrays import array_identity

# Raise this only if an older release would misread or damage a store that this one has written to.
# A change to a stored class needs no new format; see stored_types.py.
FORMAT = 1
StoreLike = str | os.PathLike[str] | Location
_IGNORED_ENTRIES = {SCRATCH, "lost+found", ".DS_Store"}


def _group(attributes: dict[str, Any]) -> bytes:
    metadata = {"zarr_format": 3, "node_type": "group", "attributes": attributes}
    return json.dumps(metadata, allow_nan=False, default=array_identity).encode()


def _attributes(content: bytes | None) -> dict[str, Any]:
    try:
        return dict(json.loads(content or b"")["attributes"])
    except (ValueError, KeyError, TypeError):
        return {}


def _document(content: bytes | None) -> dict[str, Any] | None:
    document = _attributes(content)
    return document if document.pop("checksum", None) == digest(document) else None


class Store:
    """An open store. With ``create``, an absent or empty folder becomes a store; any other folder is refused."""

    def __init__(self, store: StoreLike, *, create: bool = False) -> None:
        self.location = locate(store)
        self.files = _files_at(self.location)
        self._groups: set[str] = set()
        if _is_empty(self.files):
            if not create:
                raise StoreError(f"There is no store at {self.location}.")
            self.files.put("zarr.json", _group({"hhobench_format": FORMAT}))
        self._check_format()
        if create and isinstance(self.files, Folder):
            self.make_groups(SCRATCH)
            self.files.remove_partial_files()

    @classmethod
    def if_present(cls, store: StoreLike) -> "Store | None":
        """Open the store, or return None if its folder is absent or empty."""
        location = locate(store)
        return None if _is_empty(_files_at(location)) else cls(location)

    def _check_format(self) -> None:
        found = _attributes(self.files.get("zarr.json")).get("hhobench_format")
        if found is None:
            raise StoreError(
                f"{self.location} is not an hhobench store: it has no zarr.json that says so. "
                "It was left as it is; name a store, or a new or empty folder."
            )
        if found != FORMAT:
            raise StoreError(
                f"The store {self.location} has format {found}, newer than format {FORMAT}, "
                "which this hhobench reads. Upgrade hhobench."
            )

    def make_groups(self, path: str) -> None:
        """Create empty groups at the path and its parents, which Zarr readers need to reach the groups below."""
        if path and path not in self._groups:
            self.make_groups(path.rpartition("/")[0])
            if self.files.get(f"{path}/zarr.json") != _group({}):
                self.files.put(f"{path}/zarr.json", _group({}))
            self._groups.add(path)

    def members(self, path: str) -> list[str]:
        return [name for name in self.files.children(path) if name != "zarr.json"]

    def write(self, path: str, document: dict[str, Any]) -> None:
        self.make_groups(path.rpartition("/")[0])
        self.files.put(f"{path}/zarr.json", _group({**document, "checksum": digest(document)}))

    def read(self, path: str) -> dict[str, Any] | None:
        """The document, or None if it is absent or damaged."""
        return _document(self.files.get(f"{path}/zarr.json"))

    def is_damaged(self, path: str) -> bool:
        content = self.files.get(f"{path}/zarr.json")
        return content is not None and _document(content) is None


def _files_at(location: Location) -> Folder | Bucket:
    return Bucket(location) if location.is_url else Folder(location)


def _is_empty(files: Folder | Bucket) -> bool:
    if isinstance(files, Folder) and files.root.is_file():
        return False
    return set(files.children()) <= _IGNORED_ENTRIES
