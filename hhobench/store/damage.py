"""Finding the documents and datasets of a store that are not as they were written."""

import json

import google_crc32c

from hhobench.store.store import Store


def damaged_documents(store: Store) -> list[str]:
    """The paths of the damaged cases and pipelines."""
    paths = [f"cases/{key}" for key in store.members("cases")]
    for name in store.members("pipelines"):
        paths += [f"pipelines/{name}/{version}" for version in store.members(f"pipelines/{name}")]
    return [path for path, bad in zip(paths, store.files.map(store.is_damaged, paths), strict=True) if bad]


def _is_damaged(name: str, content: bytes | None) -> bool:
    if content is None:  # A run has just replaced the dataset.
        return False
    if not name.endswith("/zarr.json"):
        return content[-4:] != int(google_crc32c.value(content[:-4])).to_bytes(4, "little")
    try:
        return "node_type" not in json.loads(content)
    except (ValueError, TypeError):
        return True


def damaged_datasets(store: Store) -> list[str]:
    """The paths of the copies for plain xarray that have a damaged file."""
    groups = [f"results/{name}" for name in store.members("results")]
    for name in store.members("history"):
        groups += [f"history/{name}/{version}" for version in store.members(f"history/{name}")]

    def has_damage(group: str) -> bool:
        names = [name for name, _, _ in store.files.walk(group) if "/." not in name]
        return any(map(_is_damaged, names, store.files.map(store.files.get, names)))

    return list(filter(has_damage, groups))
