"""Starting or connecting to a Dask cluster, and preparing its workers."""

import logging
import pickle
import sys
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager, suppress
from importlib.util import find_spec
from typing import Any

import dask
from distributed import Client, LocalCluster, Status, WorkerPlugin

from hhobench.errors import InputError
from hhobench.store.store import Store
from hhobench.sweep.config.cluster import ClusterConfig, queue_class
from hhobench.sweep.driver.jobs import JobReplacer
from hhobench.sweep.messages import Run
from hhobench.sweep.worker.resources import CORES, MEMORY, Resources
from hhobench.sweep.worker.task import machine_capacity

_LOOPBACK = "127.0.0.1:0"
# Dask locks its scratch folders, and logs tracebacks where locks fail. hhobench's tasks keep nothing there.
_NO_FILE_LOCKS = {"distributed.worker.use-file-locking": False}


def _start_local(config: ClusterConfig) -> LocalCluster:
    machine = machine_capacity()
    processes = config.count or machine.cores
    # One worker, so that all tasks share one memory limit. Each of its threads waits for a child process.
    return LocalCluster(
        n_workers=1,
        threads_per_worker=processes,
        processes=False,
        memory_limit=0,
        resources=Resources(config.memory or machine.memory, max(machine.cores, processes)).for_dask(),
        protocol="tcp",
        host="127.0.0.1",
        scheduler_port=0,
        dashboard_address=_LOOPBACK,
        scheduler_kwargs={"dashboard": find_spec("bokeh") is not None},
        silence_logs=logging.ERROR,
    )


def _start_queue(config: ClusterConfig, stack: ExitStack) -> Any:
    # One worker for each job, so that a case can use all of the job's memory.
    options: dict[str, Any] = {"processes": 1, **config.options}
    if config.memory:
        options["memory"] = f"{config.memory} B"
    options["scheduler_options"] = {"dashboard_address": _LOOPBACK, **options.get("scheduler_options", {})}
    cluster = stack.enter_context(queue_class(config.kind)(**options))
    cluster.scheduler.add_plugin(JobReplacer(cluster), name="hhobench-jobs")
    cluster.scale(jobs=config.count or 1)
    cluster.sync(cluster._correct_state)  # A job that the queue refuses raises here.
    return cluster


@contextmanager
def connect(config: ClusterConfig) -> Iterator[Client]:
    """A client for the cluster. The user's own client or scheduler is left running."""
    if config.kind == "client":
        yield config.target
        return
    with ExitStack() as stack:
        try:
            if config.kind == "scheduler":
                where = config.options
            else:
                with dask.config.set(_NO_FILE_LOCKS):
                    if config.kind == "local":
                        where = {"address": stack.enter_context(_start_local(config))}
                    else:
                        where = {"address": _start_queue(config, stack)}
            client = Client(**where, set_as_default=False)
            stack.callback(client.close)
        except (OSError, ValueError, RuntimeError, TypeError, KeyError) as error:
            what = (
                f"reach the scheduler {config.target}"
                if config.target
                else f"start the {config.kind} cluster"
            )
            raise InputError(f"Cannot {what}: {' '.join(str(error).split())}") from None
        yield client


def declare_resources(client: Client) -> None:
    """Have every worker, now or later, offer its memory limit and its threads as Dask resources."""

    # A local class is pickled by value, so a worker without hhobench can still join the cluster.
    class DeclareResources(WorkerPlugin):
        idempotent = True

        async def setup(self, worker: Any) -> None:
            from distributed.system import MEMORY_LIMIT

            memory = worker.memory_manager.memory_limit or MEMORY_LIMIT
            await worker.set_resources(**{MEMORY: memory, CORES: worker.state.nthreads})
            # The scheduler reconsiders tasks that had no worker when one resumes, but not when it gains resources.
            if worker.status == Status.running:
                worker.status = Status.paused
                worker.status = Status.running

    with suppress(OSError):  # A worker died just now. The others still get the plugin.
        client.register_plugin(DeclareResources(), name="hhobench-resources")


def worker_capacities(client: Client) -> list[Resources]:
    try:
        if client.status != "running":
            raise OSError("the connection has closed")
        workers = client.sync(client.scheduler.identity)["workers"].values()
    except OSError as error:
        raise InputError(
            f"The Dask scheduler is gone ({error}). Finished cases are kept; run the same command again."
        ) from None
    return [
        Resources(
            worker["resources"].get(MEMORY) or worker["memory_limit"] or sys.maxsize,
            worker["resources"].get(CORES) or worker["nthreads"],
        )
        for worker in workers
    ]


def check_workers(client: Client, run: Run, store: Store) -> None:
    """Raise unless each worker has this version of hhobench, and what it writes arrives in this store."""
    folder, pickled_run = f"probes/{run.id}", pickle.dumps(run)

    # A closure is pickled by value, so it can run and report on a worker whose hhobench is missing or different.
    async def check(dask_worker: Any) -> tuple[str, str]:
        import asyncio
        import uuid

        path = f"{folder}/{uuid.uuid4().hex}"
        try:
            from hhobench.sweep.worker.task import probe

            return path, await asyncio.to_thread(probe, pickle.loads(pickled_run), path, dask_worker)
        except Exception as error:
            return path, f"It lacks this version of hhobench ({type(error).__name__}: {error})."

    try:
        for address, (path, problem) in client.run(check, on_error="ignore").items():
            if not problem and store.read(path) is None:
                problem = f"It cannot see the store: {store.location} is another place there."
            if problem:
                raise InputError(f"Worker {address} cannot take part. {problem}")
    finally:
        store.files.remove(folder)
