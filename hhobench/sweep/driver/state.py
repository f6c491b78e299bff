"""The state of a sweep on the driver: which cases are pending, and the records of the others."""

import time
from dataclasses import replace

import xarray as xr

from hhobench.store.records import (
    is_final,
    read_manifests,
    read_records,
    unsolved,
    write_manifest,
    write_record,
)
from hhobench.store.replacing import keep_replaced
from hhobench.store.results import publish, results_of
from hhobench.store.store import Store
from hhobench.sweep.config.cases import Sweep
from hhobench.sweep.driver.progress import Progress
from hhobench.sweep.messages import CaseSpec, TaskResult

_PUBLISH_EVERY = 10  # seconds, at least


class SweepState:
    def __init__(self, sweep: Sweep, store: Store, progress: Progress) -> None:
        self.sweep, self.store, self.progress = sweep, store, progress
        self.manifest = sweep.manifest
        self.records = read_records(store, sweep.specs)
        self.pending = {key: sweep.specs[key] for key in sweep.specs if not is_final(self.records.get(key))}
        self._next_publish = time.monotonic() + _PUBLISH_EVERY

    def begin(self) -> None:
        """Store the manifest, move results of other code to the history, and record the invalid cases."""
        name, earlier = self.manifest.name, read_manifests(self.store, self.manifest.name)
        for old in earlier:
            if old.version == self.manifest.version and (
                kept := keep_replaced(self.store, old, self.manifest)
            ):
                self.progress.note(
                    f"The store had another pipeline named {name!r}, with results that this one lacks. "
                    f"That one is now named {kept!r}."
                )
        for last in earlier[-1:]:
            if last.version != self.manifest.version:
                publish(
                    self.store, f"history/{name}/{last.version}", last, read_records(self.store, last.keys)
                )
                self.progress.say(
                    f"The results of {name!r} from earlier code are kept as version {last.version}."
                )
            elif not self.pending and not last.replaced_by and last.has_cases_of(self.manifest):
                self.manifest = last  # Nothing has changed, so write nothing.
                return
        write_manifest(self.store, self.manifest)
        if self.pending:
            if earlier:
                self._publish()
            self.progress.expect(len(self.pending))
        for key, error in self.sweep.invalid.items():
            if key in self.pending:
                self.record(self.pending[key], TaskResult("not_run", str(error)))

    def record(self, spec: CaseSpec, result: TaskResult, final: bool = True) -> None:
        """Record how a case ended. Later runs retry a failed case, and one not run unless it is ``final``."""
        record = result.record  # If there is one, the worker has stored it.
        if record is None:
            not_run = result.status == "not_run"
            reason = self.store.location.scrub(result.reason)
            record = unsolved("not_run" if not_run else "failed", reason, final=final and not_run)
            record = write_record(self.store, spec.key, record | {"commit": self.manifest.commit})
        self.records[spec.key] = record
        del self.pending[spec.key]
        self.progress.count(record["status"])

    def _publish(self) -> None:
        """Write the results so far as a dataset. The interval grows so that this takes at most 2% of the run."""
        start = time.monotonic()
        publish(self.store, f"results/{self.manifest.name}", self.manifest, self.records)
        self._next_publish = time.monotonic() + max(_PUBLISH_EVERY, 50 * (time.monotonic() - start))

    def publish_if_due(self) -> None:
        # This would disturb exclusive timings, since the driver may share their machine.
        if time.monotonic() > self._next_publish and not self.sweep.pipeline.exclusive:
            self._publish()

    def end(self) -> xr.Dataset:
        """Publish and return the results, including any that other runs have stored meanwhile."""
        unfinished = [key for key in self.sweep.specs if not is_final(self.records.get(key))]
        self.records |= read_records(self.store, unfinished)
        for last in read_manifests(self.store, self.manifest.name)[-1:]:
            if last.version == self.manifest.version and not last.has_cases_of(self.manifest):
                if kept := keep_replaced(self.store, self.manifest, last):
                    self.progress.note(
                        f"Another pipeline took the name {last.name!r} during the run. This one is now {kept!r}."
                    )
                    self.manifest = replace(self.manifest, name=kept)
                publish(self.store, f"results/{last.name}", last, read_records(self.store, last.keys))
                break
        else:
            self._publish()
        return results_of(self.manifest, self.records)
