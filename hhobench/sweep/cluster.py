"""Starting, or connecting to, the Dask cluster of a run."""

import inspect
import logging
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from dataclasses import dataclass, field
from importlib.util import find_spec
from pathlib import Path
from typing import TYPE_CHECKING, Any

from hhobench.errors import InputError, suggest
from hhobench.sweep.jobs import Capacity
from hhobench.sweep.pipeline import Pipeline
from hhobench.sweep.units import parse_count, parse_size

if TYPE_CHECKING:
    from distributed import Client

_QUEUES = {
    name.lower(): f"{name}Cluster" for name in ("SLURM", "PBS", "SGE", "LSF", "OAR", "Moab", "HTCondor")
}
_LOOPBACK = "127.0.0.1:0"


@dataclass(frozen=True)
class ClusterPlan:
    """One of: the user's client, a scheduler, a queueing system, or this machine."""

    kind: str = "local"
    count: int | None = None  # of local processes, or of jobs in a queue
    memory: int | None = None
    options: dict[str, Any] = field(default_factory=dict)
    target: Any = None  # the client, or the scheduler's address or file


def _queue_class(kind: str) -> Any:
    try:
        import dask_jobqueue
    except ImportError:
        raise InputError(f"kind {kind!r} needs dask-jobqueue: pip install 'hhobench[cluster]'.") from None
    return getattr(dask_jobqueue, _QUEUES[kind])


def _queue_options(kind: str) -> list[str]:
    cluster = _queue_class(kind)
    classes = (*cluster.__mro__[:2], *cluster.job_cls.__mro__[:-2])
    names = {name for each in classes for name in inspect.signature(each.__init__).parameters}
    return sorted(names - {"self", "args", "kwargs", "base_class_kwargs", "job_kwargs", "loop", "n_workers"})


def _from_table(pipeline: Pipeline, ignored: bool) -> ClusterPlan:
    table, at = dict(pipeline.cluster), pipeline.source.at
    kind = str(table.pop("kind", "local")).strip().lower()
    with at("kind", "cluster", 1):
        if kind not in ("local", *_QUEUES):
            raise InputError(f"Unknown kind {kind!r}. {suggest(kind, ['local', *_QUEUES])}")
        if ignored:
            return ClusterPlan()
        counter = "workers" if kind == "local" else "jobs"
        valid = ["kind", counter, *(["memory"] if kind == "local" else _queue_options(kind))]
    for key in table:
        with at(key, "cluster", 1):
            if key not in valid:
                hint = (
                    ' For a queue, add kind = "slurm" or the like.' if "kind" not in pipeline.cluster else ""
                )
                raise InputError(f"Unknown key {key!r} for kind {kind!r}. {suggest(key, valid)}{hint}")
    with at(counter, "cluster", 1):
        count = parse_count(counter, table.pop(counter), 100_000) if counter in table else None
    with at("memory", "cluster", 1):
        memory = parse_size("memory", table["memory"]) if "memory" in table else None
    return ClusterPlan(kind, count, memory, table)


def choose_cluster(pipeline: Pipeline, client: Any, scheduler: Any, workers: Any, memory: Any) -> ClusterPlan:
    """Check the choice without starting anything. An argument overrides the pipeline's table."""
    elsewhere = client is not None or scheduler is not None
    planned = _from_table(pipeline, ignored=elsewhere)
    if elsewhere:
        if sum(given is not None for given in (client, scheduler, workers, memory)) > 1:
            raise InputError(
                "A scheduler or a client has its own workers and memory. Give only one of these."
            )
        if client is not None and not hasattr(client, "submit"):
            raise InputError(f"client must be a dask.distributed.Client, not a {type(client).__name__}.")
        return ClusterPlan("client", target=client) if scheduler is None else _scheduler(str(scheduler))
    count = planned.count if workers is None else parse_count("workers", workers)
    limit = planned.memory if memory is None else parse_size("memory_limit", memory)
    if limit == 0:
        raise InputError("The memory limit must be above 0.")
    return ClusterPlan(planned.kind, count, limit, planned.options)


def _scheduler(given: str) -> ClusterPlan:
    if "://" not in given and Path(given).expanduser().is_file():
        return ClusterPlan(
            "scheduler", options={"scheduler_file": str(Path(given).expanduser())}, target=given
        )
    if not given.rpartition(":")[2].isdigit() or "@" in given:
        shown = given.rpartition("@")[2]
        raise InputError(f"scheduler {shown!r} is neither a file nor an address such as tcp://host:8786.")
    return ClusterPlan("scheduler", options={"address": given}, target=given)


def _start_local(plan: ClusterPlan) -> tuple[Any, Capacity]:
    from distributed import LocalCluster

    from hhobench.sweep.tasks import machine_capacity

    machine = machine_capacity()
    processes = plan.count or machine.cores
    # One worker, so that all memory is one pool. Its threads only wait, each for a process of its own.
    cluster = LocalCluster(
        n_workers=1,
        threads_per_worker=processes,
        processes=False,
        memory_limit=0,
        protocol="tcp",
        host="127.0.0.1",
        scheduler_port=0,
        dashboard_address=_LOOPBACK,
        scheduler_kwargs={"dashboard": find_spec("bokeh") is not None},
        silence_logs=logging.ERROR,
    )
    return cluster, Capacity(plan.memory or machine.memory, max(machine.cores, processes))


def _start_queue(plan: ClusterPlan, stack: ExitStack) -> Any:
    # One worker a job, so that a case can use all of the job's memory.
    options: dict[str, Any] = {"processes": 1, **plan.options}
    if plan.memory:
        options["memory"] = f"{plan.memory} B"
    options["scheduler_options"] = {"dashboard_address": _LOOPBACK, **options.get("scheduler_options", {})}
    cluster = stack.enter_context(_queue_class(plan.kind)(**options))
    jobs = plan.count or 1
    cluster.scale(jobs=jobs)
    cluster.sync(cluster._correct_state)  # A job that the queue refuses raises here.
    cluster.adapt(minimum_jobs=jobs, maximum_jobs=jobs)  # replaces jobs that end or are pre-empted
    return cluster


@contextmanager
def connected(plan: ClusterPlan) -> Iterator[tuple["Client", Capacity | None]]:
    """The client and, for a cluster on this machine, what it may use. Closes only what it opened."""
    from distributed import Client

    if plan.kind == "client":
        yield plan.target, None
        return
    with ExitStack() as stack:
        capacity = None
        try:
            if plan.kind == "local":
                cluster, capacity = _start_local(plan)
                where = {"address": stack.enter_context(cluster)}
            else:
                where = plan.options if plan.kind == "scheduler" else {"address": _start_queue(plan, stack)}
            client = Client(**where, set_as_default=False)
            stack.callback(client.close)
        except (OSError, ValueError, RuntimeError, TypeError, KeyError) as error:
            what = f"reach the scheduler {plan.target}" if plan.target else f"start the {plan.kind} cluster"
            raise InputError(f"Cannot {what}: {' '.join(str(error).split())}") from None
        yield client, capacity
