"""Replacing a queue's jobs when they end or are pre-empted.

Dask's `adapt` looks for a lost worker's job under the worker's name, so it misses a job that has several workers.
"""

import logging
from typing import Any

import dask
from dask.utils import parse_timedelta
from distributed import SchedulerPlugin, Status

_log = logging.getLogger(__name__)


class JobReplacer(SchedulerPlugin):
    """A plugin for a cluster of dask-jobqueue, whose scheduler is in this process. It runs on the cluster's loop."""

    def __init__(self, cluster: Any) -> None:
        self._cluster = cluster
        self._jobs: dict[str, str] = {}  # of the connected workers, by address

    def add_worker(self, scheduler: Any, worker: str) -> None:
        for job, spec in self._cluster.worker_spec.items():
            if scheduler.workers[worker].name in (job + suffix for suffix in spec.get("group", [""])):
                self._jobs[worker] = job

    def remove_worker(self, scheduler: Any, worker: str, **_: Any) -> None:
        if job := self._jobs.pop(worker, None):
            self._replace_later(job)

    def _replace_later(self, job: str) -> None:
        # A job that is still alive restarts its workers within this time.
        delay = parse_timedelta(dask.config.get("distributed.deploy.lost-worker-timeout"))
        self._cluster.loop.call_later(delay, self._replace_if_lost, job)

    async def _replace_if_lost(self, job: str) -> None:
        cluster = self._cluster
        if cluster.status != Status.running or job not in cluster.worker_spec or job in self._jobs.values():
            return
        # Add the new job first, so that it cannot get the old one's name.
        earlier = set(cluster.worker_spec)
        cluster.scale(jobs=len(earlier) + 1)
        (new,) = set(cluster.worker_spec) - earlier
        try:
            await cluster.scale_down([job])
        except RuntimeError as error:
            _log.warning("hhobench: the queue refused a job, and will be asked again. %s", error)
        if new in cluster.workers and cluster.workers[new].status != Status.running:
            self._replace_later(new)
