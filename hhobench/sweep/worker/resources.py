"""The memory and cores that a worker has, and that a task reserves."""

import math
from collections.abc import Collection
from typing import NamedTuple

from hhobench.runtime.sizes import format_size
from hhobench.sweep.messages import Task, TaskResult
from hhobench.sweep.units import counted

# The names of the Dask resources, with a prefix that keeps them apart from any that the user declares.
MEMORY, CORES = "hhobench-memory", "hhobench-cores"


class Resources(NamedTuple):
    """Integers, because Dask keeps a running total: with round-off, a whole worker might never be free."""

    memory: int  # bytes
    cores: int

    def fits_in(self, other: "Resources") -> bool:
        return self.memory <= other.memory and self.cores <= other.cores

    def for_dask(self) -> dict[str, int]:
        return {MEMORY: self.memory, CORES: self.cores}


def thread_count(task: Task, capacity: Resources) -> int:
    """By default a task's share of the cores is its share of the memory: no other task could use them."""
    timing = task.spec.timing
    share = 1 if timing.exclusive else max(task.memory / capacity.memory, task.run.min_core_share)
    return timing.threads or min(capacity.cores, max(1, math.ceil(share * capacity.cores - 1e-9)))


def reservation(task: Task, capacity: Resources) -> Resources:
    """What the task holds while it runs on a worker of this capacity."""
    if task.spec.timing.exclusive:
        return capacity
    # Ranks for which the worker has no cores are on other machines, or share its cores.
    cores = thread_count(task, capacity) * (1 if task.artefact else task.spec.processes)
    return Resources(task.memory, min(cores, capacity.cores))


def smallest_reservation(task: Task, capacities: Collection[Resources]) -> Resources:
    """What to ask of Dask, which takes one amount for all workers. It rules out only those too small."""
    needed = Resources(task.memory, task.spec.timing.threads or 1)
    options = [reservation(task, capacity) for capacity in capacities if needed.fits_in(capacity)]
    return Resources(*map(min, zip(*options, strict=True))) if options else needed


def check_fit(memory: int, threads: int | None, capacities: Collection[Resources]) -> TaskResult | None:
    """The result to record for a task that is too large for all these workers, or None if it fits one."""
    limits = [capacity.memory for capacity in capacities if (threads or 1) <= capacity.cores]
    if not limits:
        needed, most = counted(threads or 1, "thread"), max(capacity.cores for capacity in capacities)
        return TaskResult("not_run", f"needs {needed}, and the largest worker has {most}")
    if memory > max(limits):
        needed, limit = format_size(memory), format_size(max(limits))
        return TaskResult(
            "failed", f"needs about {needed} of memory, and the largest worker's limit is {limit}"
        )
    return None
