"""Storing, reading and pruning artefacts: meshes, hierarchies, operators and other intermediate results.

Each artefact is a Zarr group. The group's own ``zarr.json`` is its marker: it is written after the arrays, so
an artefact without one is incomplete.
"""

from contextlib import suppress
from typing import Any, NamedTuple

from hhobench.store.arrays import Damaged, read_array, write_array
from hhobench.store.codec import decode, encode
from hhobench.store.location import StoreError
from hhobench.store.store import Store

# A running sweep needs these kinds: the copies of users' mesh files and arrays, and the level sizes of each hierarchy.
NEVER_PRUNED = ("file", "outline")
_METADATA_BYTES = 1000  # roughly, for each array


class Stored(NamedTuple):
    value: Any
    about: dict[str, Any]  # its parameters, inputs and timings
    size: int  # bytes


def _path(name: str) -> str:
    return f"artefacts/{name}"


def size_of(value: Any) -> int:
    """Estimate the bytes that a value takes in a store."""
    return 4 * _METADATA_BYTES + sum(_METADATA_BYTES + array.nbytes for array in encode(value)[1].values())


def write_artefact(store: Store, name: str, value: Any, about: dict[str, Any]) -> Stored:
    """Store a value under ``KIND/KEY``. Concurrent writers of one name are safe, as they write the same chunks."""
    tree, arrays = encode(value)
    size = size_of(value)
    try:
        layouts = {part: write_array(store, f"{_path(name)}/{part}", arrays[part]) for part in arrays}
        store.write(_path(name), {"tree": tree, "arrays": layouts, "size": size, "about": about})
    except StoreError:
        with suppress(StoreError):
            remove_artefact(store, name)
        raise
    return Stored(value, about, size)


def read_marker(store: Store, name: str) -> dict[str, Any] | None:
    return store.read(_path(name))


def read_artefact(store: Store, name: str) -> Stored | None:
    """Return None if the artefact is absent or incomplete. Raises `Damaged` if it cannot be read."""
    marker = read_marker(store, name)
    if marker is None:
        return None
    arrays = {part: read_array(store, f"{_path(name)}/{part}", at) for part, at in marker["arrays"].items()}
    return Stored(decode(marker["tree"], arrays), marker["about"], marker["size"])


def read_item(store: Store, name: str, *path: str | int | slice) -> Any:
    """Read only a part of an artefact, which fields' names and places in lists lead to. None if it is absent."""
    if (marker := read_marker(store, name)) is None:
        return None
    tree, layouts = marker["tree"], marker["arrays"]
    for at in path:
        tree = tree["fields"][at] if isinstance(at, str) else tree["list"][at]
        tree = {"list": tree} if isinstance(at, slice) else tree

    class Arrays(dict[str, Any]):
        def __missing__(self, part: str) -> Any:
            return self.setdefault(part, read_array(store, f"{_path(name)}/{part}", layouts[part]))

    return decode(tree, Arrays())


def read_if_sound(store: Store, name: str) -> Stored | None:
    """Like `read_artefact`, but remove a damaged artefact and return None, so that the caller rebuilds it."""
    try:
        return read_artefact(store, name)
    except Damaged:
        remove_artefact(store, name)
        return None


def remove_artefact(store: Store, name: str) -> None:
    store.files.remove(_path(name))


def inventory(store: Store) -> dict[str, int]:
    """The size in bytes of each artefact that may be pruned, oldest first. Incomplete ones are included."""
    sizes: dict[str, int] = {}
    written: dict[str, float] = {}
    for path, size, time in store.files.walk("artefacts"):
        parts = path.split("/")
        if len(parts) > 3 and parts[1] not in NEVER_PRUNED:
            name = f"{parts[1]}/{parts[2]}"
            sizes[name] = sizes.get(name, 0) + size
            written[name] = max(written.get(name, 0.0), time)
    return {name: sizes[name] for name in sorted(sizes, key=written.__getitem__)}


def prune(store: Store, keep: int = 0) -> tuple[int, int]:
    """Remove the oldest artefacts until at most ``keep`` bytes remain. Returns the bytes freed and left."""
    sizes = inventory(store)
    left = total = sum(sizes.values())
    for name, size in sizes.items():
        if left <= keep:
            break
        remove_artefact(store, name)
        left -= size
    store.files.remove_partial_files()
    return total - left, left
