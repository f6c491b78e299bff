"""The driver's account of a sweep: which cases are settled, and what the store shows of them."""

import time
from dataclasses import replace

import xarray as xr

from hhobench.store.records import (
    Record,
    is_final,
    read_manifests,
    read_records,
    unsolved,
    write_manifest,
    write_record,
)
from hhobench.store.results import publish, results_of
from hhobench.store.store import Store
from hhobench.sweep.cases import Sweep
from hhobench.sweep.jobs import Receipt, Subject
from hhobench.sweep.progress import Progress

_PUBLISH_EVERY = 10  # seconds, at least


class Ledger:
    def __init__(self, sweep: Sweep, store: Store, progress: Progress) -> None:
        self.sweep, self.store, self.progress = sweep, store, progress
        self.manifest = sweep.manifest
        self.records = read_records(store, sweep.subjects)
        self.pending: dict[str, Subject] = {
            key: subject for key, subject in sweep.subjects.items() if not is_final(self.records.get(key))
        }
        self._next_copy = time.monotonic() + _PUBLISH_EVERY

    def begin(self) -> None:
        """Make this the pipeline's present version, and move an earlier one's results to the history."""
        earlier = read_manifests(self.store, self.manifest.name)[-1:]
        for last in earlier:
            if last.version != self.manifest.version:
                path = f"history/{last.name}/{last.version}"
                publish(self.store, path, last, read_records(self.store, last.keys))
            elif not self.pending and last == replace(
                self.manifest, started=last.started, commit=last.commit
            ):
                self.manifest = last
                return
        write_manifest(self.store, self.manifest)
        if self.pending and earlier:
            self.publish()

    def settle(self, subject: Subject, receipt: Receipt, final: bool = True) -> None:
        """Record how a case ended. A case that was solved has stored its own record."""
        record: Record | None = receipt.record
        if record is None:
            impossible = receipt.outcome == "not_run"
            status = "not_run" if impossible else "failed"
            record = unsolved(status, self.store.location.scrub(receipt.reason), final=final and impossible)
            record = write_record(self.store, subject.key, record | {"commit": self.manifest.commit})
        self.records[subject.key] = record
        del self.pending[subject.key]
        self.progress.count(record["status"])

    def settle_impossible(self) -> None:
        for key, reason in self.sweep.refusals.items():
            if key in self.pending:
                self.settle(self.pending[key], Receipt("not_run", reason))

    def publish(self) -> None:
        start = time.monotonic()
        publish(self.store, f"results/{self.manifest.name}", self.manifest, self.records)
        self._next_copy = time.monotonic() + max(_PUBLISH_EVERY, 50 * (time.monotonic() - start))

    def publish_if_due(self) -> None:
        # Not during exclusive timing: the driver may share the machine.
        if time.monotonic() > self._next_copy and not self.sweep.pipeline.exclusive:
            self.publish()

    def end(self) -> xr.Dataset:
        """Publish the results, with those that other runs have added meanwhile."""
        unsettled = [key for key in self.sweep.subjects if not is_final(self.records.get(key))]
        self.records |= read_records(self.store, unsettled)
        self.publish()
        return results_of(self.manifest, self.records)
