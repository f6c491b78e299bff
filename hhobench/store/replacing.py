"""Keeping a pipeline's results reachable when another pipeline takes its name."""

from dataclasses import replace
from itertools import count

from hhobench.store.records import Manifest, read_manifests, read_records, write_manifest
from hhobench.store.results import publish
from hhobench.store.store import Store


def keep_replaced(store: Store, old: Manifest, new: Manifest) -> str | None:
    """Store ``old`` as NAME.1, NAME.2, ... if it has solved cases that ``new`` lacks, and return that name."""
    dropped = read_records(store, set(old.keys) - set(new.keys))
    if not any(record["status"] in ("converged", "not_converged") for record in dropped.values()):
        return None
    for kept in read_manifests(store):
        if kept.replaced_by == old.name and kept.has_cases_of(old):
            return kept.name
    taken = {name.casefold() for name in store.members("pipelines")}
    name = next(name for name in (f"{old.name}.{n}" for n in count(1)) if name.casefold() not in taken)
    kept = replace(old, name=name, replaced_by=old.name)
    write_manifest(store, kept)
    publish(store, f"results/{name}", kept, read_records(store, kept.keys))
    return name
