"""Reading a pipeline's results, and writing a copy of them that xarray can open without hhobench."""

import warnings
from collections.abc import Mapping
from typing import Any

import xarray as xr

from hhobench.errors import InputError, suggest
from hhobench.store.dataset import DAMAGED, storable_dataset
from hhobench.store.keys import code_version
from hhobench.store.layout import restore_labels
from hhobench.store.records import Manifest, Record, read_manifests, read_records
from hhobench.store.store import Store, StoreLike


def open_results(store: StoreLike, name: str | None = None, version: str | None = None) -> xr.Dataset:
    """One pipeline's results so far, with the swept parameters as dimensions.

    ``name`` may be left out when the store holds one pipeline. ``version`` is a code version or a commit, or
    a prefix of either; the default is the version that ran last.
    """
    opened = Store(store)
    manifest = _choose(opened, name, version)
    if version is None:
        warn_unless_current(manifest)
    records = read_records(opened, manifest.keys)
    for key in set(manifest.keys).difference(records).intersection(opened.members("cases")):
        if opened.is_damaged(f"cases/{key}"):
            records[key] = {"status": "not_run", "reason": DAMAGED}
    return results_of(manifest, records)


def warn_unless_current(manifest: Manifest) -> None:
    if manifest.version != code_version():
        warnings.warn(
            f"The results of {manifest.name!r} come from code version {manifest.version}, and the installed "
            f"one is {code_version()}. Run the pipeline again for current results.",
            stacklevel=3,
        )


def list_results(store: StoreLike) -> list[dict[str, Any]]:
    """Each pipeline and code version in the store, oldest first."""
    return [
        {name: getattr(manifest, name) for name in ("name", "version", "commit", "started", "replaced_by")}
        | {"cases": len(manifest.keys), "current": manifest.version == code_version()}
        for manifest in read_manifests(Store(store))
    ]


def _choose(store: Store, name: str | None, version: str | None) -> Manifest:
    manifests = read_manifests(store)
    names = sorted({manifest.name for manifest in manifests})
    if damaged := [
        found for found in store.members("pipelines") if name in (None, found) and found not in names
    ]:
        versions = (f"pipelines/{damaged[0]}/{each}" for each in store.members(f"pipelines/{damaged[0]}"))
        if (name or not names) and any(map(store.is_damaged, versions)):
            raise InputError(
                f"The store's list of the cases of {damaged[0]!r} is damaged. Run that pipeline again to "
                "restore it: its finished cases are kept."
            )
    if not names:
        raise InputError(f"The store {store.location} holds no results yet.")
    if name is None:
        names = sorted({manifest.name for manifest in manifests if not manifest.replaced_by}) or names
        if len(names) > 1:
            raise InputError(
                f"The store {store.location} holds several pipelines. Name one: {', '.join(names)}."
            )
        name = names[0]
    if name not in names:
        raise InputError(f"The store {store.location} has no pipeline {name!r}. {suggest(name, names)}")
    manifests = [manifest for manifest in manifests if manifest.name == name]
    if version is None:
        return manifests[-1]
    matches = [found for found in manifests if found.version.startswith(version)]
    matches = matches or [found for found in manifests if found.commit == version]
    matches = matches or [found for found in manifests if found.commit.startswith(version)]
    if len(matches) != 1:
        known = ", ".join(f"{found.version} (commit {found.commit[:12] or 'unknown'})" for found in manifests)
        problem = "several versions" if matches else "no version"
        raise InputError(f"{version!r} names {problem} of {manifests[0].name!r}. The store has {known}.")
    return matches[0]


def results_of(manifest: Manifest, records: Mapping[str, Record]) -> xr.Dataset:
    results = restore_labels(storable_dataset(manifest, records))
    return results.assign_attrs(current=int(manifest.version == code_version()))


def _as_zarr(results: xr.Dataset) -> dict[str, bytes]:
    from zarr.codecs import Crc32cCodec, ZstdCodec
    from zarr.storage import MemoryStore

    codecs = {"compressors": (ZstdCodec(level=1), Crc32cCodec())}
    encoding = {name: codecs | {"chunks": array.shape} for name, array in results.variables.items()}
    files: dict[str, Any] = {}
    results.to_zarr(MemoryStore(files), zarr_format=3, consolidated=False, encoding=encoding)
    return {name: content.to_bytes() for name, content in files.items()}


def publish(store: Store, path: str, manifest: Manifest, records: Mapping[str, Record]) -> None:
    """Write the pipeline's Dataset as the group at ``path``, unless that group is already up to date."""
    files = _as_zarr(storable_dataset(manifest, records))
    same_names = {name for name, _, _ in store.files.walk(path)} == {f"{path}/{name}" for name in files}
    if not (
        same_names and all(store.files.map(lambda at: store.files.get(f"{path}/{at}") == files[at], files))
    ):
        store.make_groups(path.rpartition("/")[0])
        store.files.put_tree(path, files)
