"""Choosing a run's cluster from its arguments and its ``[cluster]`` table, without starting anything."""

import inspect
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

from hhobench.errors import InputError, suggest
from hhobench.runtime.sizes import parse_size
from hhobench.sweep.config.pipeline import Pipeline
from hhobench.sweep.units import parse_count

_QUEUES = {
    name.lower(): f"{name}Cluster" for name in ("SLURM", "PBS", "SGE", "LSF", "OAR", "Moab", "HTCondor")
}


@dataclass(frozen=True)
class ClusterConfig:
    """One of: the user's client, a scheduler, a queueing system, or this machine."""

    kind: str = "local"
    count: int | None = None  # of local processes, or of jobs in a queue
    memory: int | None = None
    options: dict[str, Any] = field(default_factory=dict)
    target: Any = None  # the client, or the scheduler's address or file


def queue_class(kind: str) -> Any:
    try:
        import dask_jobqueue
    except ImportError:
        raise InputError(f"kind {kind!r} needs dask-jobqueue: pip install 'hhobench[cluster]'.") from None
    return getattr(dask_jobqueue, _QUEUES[kind])


def _queue_options(kind: str) -> list[str]:
    """The keywords that dask-jobqueue takes for this kind of queue."""
    cluster = queue_class(kind)
    classes = (*cluster.__mro__[:2], *cluster.job_cls.__mro__[:-2])
    names = {name for each in classes for name in inspect.signature(each.__init__).parameters}
    return sorted(names - {"self", "args", "kwargs", "base_class_kwargs", "job_kwargs", "loop", "n_workers"})


def _from_table(pipeline: Pipeline, ignored: bool) -> ClusterConfig:
    table, at = dict(pipeline.cluster), pipeline.source.at
    kind = str(table.pop("kind", "local")).strip().lower()
    with at("kind", "cluster", 1):
        if kind not in ("local", *_QUEUES):
            raise InputError(f"Unknown kind {kind!r}. {suggest(kind, ['local', *_QUEUES])}")
        if ignored:
            return ClusterConfig()
        counter = "workers" if kind == "local" else "jobs"
        valid = ["kind", "launcher", counter, *(["memory"] if kind == "local" else _queue_options(kind))]
    hint = "" if "kind" in pipeline.cluster else ' For a queue, add kind = "slurm" or the like.'
    for key in table:
        with at(key, "cluster", 1):
            if key not in valid:
                raise InputError(f"Unknown key {key!r} for kind {kind!r}. {suggest(key, valid)}{hint}")
    with at(counter, "cluster", 1):
        count = parse_count(counter, table.pop(counter), 100_000) if counter in table else None
    with at("memory", "cluster", 1):
        memory = parse_size("memory", table["memory"]) if "memory" in table else None
    return ClusterConfig(kind, count, memory, table)


def choose_cluster(
    pipeline: Pipeline, client: Any, scheduler: Any, workers: Any, memory: Any
) -> ClusterConfig:
    """An argument overrides the pipeline's table."""
    external = client is not None or scheduler is not None
    table = _from_table(pipeline, ignored=external)
    if external:
        if sum(given is not None for given in (client, scheduler, workers, memory)) > 1:
            raise InputError(
                "A scheduler or a client has its own workers and memory. Give only one of these."
            )
        if client is not None and not hasattr(client, "submit"):
            raise InputError(f"client must be a dask.distributed.Client, not a {type(client).__name__}.")
        return ClusterConfig("client", target=client) if scheduler is None else _scheduler(str(scheduler))
    count = table.count if workers is None else parse_count("workers", workers)
    limit = table.memory if memory is None else parse_size("memory_limit", memory)
    if limit == 0:
        raise InputError("The memory limit must be above 0.")
    return ClusterConfig(table.kind, count, limit, table.options)


def _scheduler(given: str) -> ClusterConfig:
    if "://" not in given and (file := Path(given).expanduser()).is_file():
        return ClusterConfig("scheduler", options={"scheduler_file": str(file)}, target=given)
    if not given.rpartition(":")[2].isdigit() or "@" in given:
        shown = given.rpartition("@")[2]  # without any password
        raise InputError(f"scheduler {shown!r} is neither a file nor an address such as tcp://host:8786.")
    return ClusterConfig("scheduler", options={"address": given}, target=given)
