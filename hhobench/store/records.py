"""The documents behind the results: a record for each case, and a manifest for each pipeline and code version."""

import json
from collections.abc import Iterable
from dataclasses import dataclass, field, fields
from datetime import UTC, datetime
from typing import Any

from hhobench.store.store import Store
from hhobench.store.user_arrays import array_identity

Record = dict[str, Any]  # a `Result` as JSON, with its timing and provenance
Label = bool | int | float | str
CONSTANT = "constants."  # what precedes the name of a constant in a manifest


def timestamp() -> str:
    return datetime.now(UTC).isoformat(timespec="microseconds")


def unsolved(status: str, reason: str, *, final: bool = False) -> Record:
    """The record of a case that gave no result. Unless it is final, the next run tries again."""
    return {"status": status, "reason": reason, "final": final, "finished": timestamp()}


def is_final(record: Record | None) -> bool:
    return record is not None and record["final"]


def read_record(store: Store, key: str) -> Record | None:
    return store.read(f"cases/{key}")


def read_records(store: Store, keys: Iterable[str]) -> dict[str, Record]:
    present = sorted(set(keys).intersection(store.members("cases")))
    records = store.files.map(lambda key: read_record(store, key), present)
    return {key: record for key, record in zip(present, records, strict=True) if record is not None}


def write_record(store: Store, key: str, record: Record) -> Record:
    """Store the record, unless another run has already finished the case. Returns the record that is kept."""
    earlier = read_record(store, key)
    if earlier is not None and is_final(earlier):
        return earlier
    record = json.loads(json.dumps(record, default=array_identity))
    store.write(f"cases/{key}", record)
    return record


@dataclass(frozen=True)
class Manifest:
    """The keys of a pipeline's cases, and the position of each in its Dataset."""

    name: str
    version: str  # the code version
    hhobench: str  # the release
    commit: str
    started: str
    axes: dict[str, list[Label]]  # the swept parameters
    fixed: dict[str, Label]
    keys: list[str]
    positions: list[list[int]]  # for each case, its index along each axis
    together: list[list[str]] = field(default_factory=list)  # the axes that share a dimension
    replaced_by: str = ""  # its former name, if another pipeline has taken that

    def has_cases_of(self, other: "Manifest") -> bool:
        """Whether the two have the same cases, with the same labels."""
        names = ("version", "axes", "fixed", "keys", "positions", "together")
        return all(getattr(self, name) == getattr(other, name) for name in names)

    def label(self, parameter: str, index: int) -> Label:
        """The value of a swept or fixed parameter in the case ``keys[index]``."""
        if parameter in self.fixed:
            return self.fixed[parameter]
        return self.axes[parameter][self.positions[index][list(self.axes).index(parameter)]]


def write_manifest(store: Store, manifest: Manifest) -> None:
    store.write(f"pipelines/{manifest.name}/{manifest.version}", vars(manifest))


def read_manifests(store: Store, name: str | None = None) -> list[Manifest]:
    """The manifests of one pipeline, or of all pipelines, oldest first."""
    names = [found for found in store.members("pipelines") if name in (None, found)]
    paths = [
        f"pipelines/{name}/{version}" for name in names for version in store.members(f"pipelines/{name}")
    ]
    documents = filter(None, store.files.map(store.read, paths))
    known = {entry.name for entry in fields(Manifest)}
    manifests = [Manifest(**{key: each[key] for key in known & each.keys()}) for each in documents]
    return sorted(manifests, key=lambda manifest: manifest.started)
