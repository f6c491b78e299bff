"""The functions that run on Dask workers."""

import math
from contextlib import suppress

from distributed import get_worker
from distributed.system import MEMORY_LIMIT

from hhobench.runtime.threads import available_cores
from hhobench.sweep.gate import Gate, Stopped
from hhobench.sweep.jobs import Capacity, Job, Receipt, Run
from hhobench.sweep.machine import holding_machine
from hhobench.sweep.process import Died
from hhobench.sweep.units import counted, format_size

_MEMORY_FRACTION = 0.8  # the rest is for the driver, the system and its file cache
_gates: dict[str, Gate] = {}  # by worker, since a process may hold several


def _gate(worker: str) -> Gate:
    return _gates.get(worker) or _gates.setdefault(worker, Gate())


def machine_capacity() -> Capacity:
    return Capacity(_MEMORY_FRACTION * MEMORY_LIMIT, available_cores())


def misfit(memory: int, threads: int | None, capacities: list[Capacity]) -> Receipt | None:
    """Why a job can run on none of these workers, if so."""
    able = [capacity for capacity in capacities if (threads or 1) <= capacity.cores]
    if not able:
        most = max(capacity.cores for capacity in capacities)
        return Receipt(
            "not_run", f"needs {counted(threads or 1, 'thread')}, and the largest worker has {most}"
        )
    limit = max(capacity.memory for capacity in able)
    if memory > limit:
        needed = f"needs about {format_size(memory)} of memory"
        return Receipt("failed", f"{needed}, and the largest worker's limit is {format_size(limit)}")
    return None


def _here(run: Run) -> tuple[Gate, Capacity]:
    with suppress(ValueError):  # raised outside dask.distributed
        worker = get_worker()
        own = Capacity(worker.memory_manager.memory_limit or MEMORY_LIMIT, worker.state.nthreads)
        return _gate(worker.address), run.capacity or own
    return _gate(""), run.capacity or machine_capacity()


def _attempt(job: Job, gate: Gate, capacity: Capacity, whole_worker: bool) -> Receipt:
    run, timing = job.run, job.subject.timing
    # A job takes the share of the cores that it takes of the memory, since nothing else could use them.
    share = 1 if timing.exclusive else max(job.memory / capacity.memory, run.least_share)
    threads = timing.threads or min(capacity.cores, max(1, math.ceil(share * capacity.cores - 1e-9)))
    memory, cores = capacity if whole_worker else (job.memory, threads)
    reads = frozenset((*job.reads, job.name or ""))
    with (
        gate.seat(run.token, memory, cores, reads, capacity) as seat,
        holding_machine(timing.exclusive, lambda: gate.check(run.token)) as alone,
    ):

        def watch() -> None:
            if gate.overdraws(seat, capacity):
                raise Died(f"it went over the worker's memory limit of {format_size(capacity.memory)}")

        return seat.process.ask((job, threads, alone), run.timeout, watch)


def run_job(job: Job, *inputs: Receipt) -> Receipt:
    """A node of the graph. It never raises: a failure is a receipt, which passes on to what depends on it."""
    for receipt in inputs:
        if receipt.outcome != "done":
            return receipt
    gate, capacity = _here(job.run)
    if refusal := misfit(job.memory, job.subject.timing.threads, [capacity]):
        return Receipt("lost", refusal.reason)
    try:
        try:
            return _attempt(job, gate, capacity, job.subject.timing.exclusive)
        except Died:
            # The cause may lie with a neighbour, or outside. Alone, a second death is the job's own.
            return _attempt(job, gate, capacity, True)
    except Died as death:
        return Receipt("failed", f"{job.kind}: {death}")
    except TimeoutError:
        return Receipt("failed", f"{job.kind}: timed out after {job.run.timeout:g} s (the timeout setting)")
    except Stopped:
        return Receipt("lost", "the run was stopped")


def probe(run: Run, name: str, address: str) -> str:
    """Have a fresh process check its version and write to the store. Returns what is wrong, or ``""``."""
    try:
        with _gate(address).seat(run.token, 0, 0, frozenset(), Capacity(math.inf, 2**30)) as seat:
            return seat.process.ask((run, name), None, lambda: None).reason
    except Died as death:
        return f"cannot start hhobench: {death}"


def stop(token: str) -> None:
    for gate in list(_gates.values()):
        gate.stop(token)
