"""The workers of a cluster: what they can take, and whether they are fit for this run."""

import math
import pickle
import time
from typing import Any

from distributed import Client

from hhobench.errors import InputError
from hhobench.store.store import Store
from hhobench.sweep.jobs import Capacity, Run
from hhobench.sweep.progress import Progress

_REFRESH_EVERY = 2  # seconds


class Workers:
    def __init__(self, client: Client, progress: Progress, local: Capacity | None) -> None:
        self.client, self.local = client, local
        self.capacities: dict[str, Capacity] = {}
        self._progress = progress
        self._refreshed = -math.inf
        self._said_waiting = False

    @property
    def cores(self) -> int:
        return sum(capacity.cores for capacity in self.capacities.values())

    def refresh(self) -> None:
        if self.client.status == "running" and time.monotonic() - self._refreshed < _REFRESH_EVERY:
            return
        try:
            if self.client.status != "running":
                raise OSError("the connection has closed")
            found = self.client.sync(self.client.scheduler.identity)["workers"]
        except OSError as error:
            raise InputError(
                f"The Dask scheduler is gone ({error}). Finished cases are kept; run the same command again."
            ) from None
        self.capacities = {
            address: self.local or Capacity(facts["memory_limit"] or math.inf, facts["nthreads"])
            for address, facts in found.items()
        }
        self._refreshed = time.monotonic() if found else -math.inf
        if not found and not self._said_waiting:
            self._progress.say("waiting for a worker to join the cluster")
        self._said_waiting = not found

    def wait_for_one(self) -> None:
        self.refresh()
        while not self.capacities:
            time.sleep(0.25)
            self.refresh()

    def check(self, run: Run, store: Store) -> None:
        """Raise unless each worker has this hhobench, and what it writes arrives in this store."""
        probes, message = f"probes/{run.token}", pickle.dumps(run)

        # A closure travels by value, so it runs, and can report, where hhobench is missing or different.
        async def inspect(dask_worker: Any) -> tuple[str, str]:
            import asyncio
            import uuid

            name = f"{probes}/{uuid.uuid4().hex}"
            try:
                from hhobench.sweep.tasks import probe

                return name, await asyncio.to_thread(probe, pickle.loads(message), name, dask_worker.address)
            except Exception as error:
                return name, f"It lacks this version of hhobench ({type(error).__name__}: {error})."

        try:
            for address, (name, problem) in self.client.run(inspect, on_error="ignore").items():
                if not problem and store.read(name) is None:
                    problem = f"It cannot see the store: {store.location} is another place there."
                if problem:
                    raise InputError(f"Worker {address} cannot take part. {problem}")
        finally:
            store.files.remove(probes)
