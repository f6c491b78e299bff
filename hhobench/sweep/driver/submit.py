"""Submitting a sweep's pending cases to a Dask cluster, and collecting their results."""

import queue
import time
from collections import deque
from collections.abc import Iterator
from contextlib import suppress
from functools import partial
from importlib.util import find_spec

from distributed import Client, Future, KilledWorker

from hhobench.store.location import StoreError
from hhobench.sweep.config.cluster import ClusterConfig
from hhobench.sweep.driver.budget import DiskBudget
from hhobench.sweep.driver.cluster import check_workers, connect, declare_resources, worker_capacities
from hhobench.sweep.driver.graph import Graph, new_run
from hhobench.sweep.driver.planning import Target, plan_solves
from hhobench.sweep.driver.state import SweepState
from hhobench.sweep.messages import Run, Task, TaskResult
from hhobench.sweep.worker.resources import Resources, smallest_reservation
from hhobench.sweep.worker.task import run_task, stop_run

_WINDOW = 48  # cases submitted at a time, for each core
_POLL_WORKERS_EVERY = 2  # seconds
# A finished task's result is lost if its worker dies. Dask then waits for the task to run again, which never
# happens if no worker is large enough. So fetching has these limits, in seconds.
_GATHER_TIMEOUT, _RESULT_TIMEOUT = 10, 60
_ROUNDS = 3  # how often a case is submitted if its tasks keep being lost


def _result(future: Future) -> TaskResult:
    try:
        return future.result(timeout=_RESULT_TIMEOUT)
    except KilledWorker:
        return TaskResult("lost", "its Dask worker died several times")
    except KeyboardInterrupt:
        raise
    except BaseException as error:
        return TaskResult("lost", f"Dask gave up its task: {type(error).__name__}: {error}")


def _wait_for_workers(client: Client, state: SweepState) -> list[Resources]:
    if not (capacities := worker_capacities(client)):
        state.progress.say("waiting for a worker to join the cluster")
        while not (capacities := worker_capacities(client)):
            state.publish_if_due()
            time.sleep(0.25)
    return capacities


class Submitter:
    """Keeps a window of cases on the cluster, so that the cost of each does not grow with the sweep."""

    def __init__(self, client: Client, run: Run, state: SweepState) -> None:
        self._client, self._state = client, state
        self._graph = Graph(run, state.store, self._submit)
        self._budget = DiskBudget(state.store, state.sweep.pipeline.disk_budget)
        self._ended: queue.SimpleQueue[Future] = queue.SimpleQueue()
        self._priority = 0
        self.unfinished: dict[Future, tuple[Task, Resources]] = {}

    def poll_workers(self) -> set[Resources]:
        """Update the workers' capacities. Cancel any task that no longer fits one, or it would wait for ever."""
        found = _wait_for_workers(self._client, self._state)
        self._capacities, self._cores = set(found), sum(capacity.cores for capacity in found)
        self._next_poll = time.monotonic() + _POLL_WORKERS_EVERY
        for future, (_, needed) in self.unfinished.items():
            if not future.done() and not any(map(needed.fits_in, self._capacities)):
                future.cancel()
        return self._capacities

    def _submit(self, task: Task, key: str, inputs: list[Future]) -> Future:
        needed = smallest_reservation(task, self._capacities)
        future = self._client.submit(
            run_task, task, *inputs, key=key, priority=self._priority, resources=needed.for_dask()
        )
        self.unfinished[future] = task, needed
        future.add_done_callback(self._ended.put)
        return future

    def _wait_for_results(self) -> list[tuple[Future, TaskResult]]:
        """The tasks that have ended, after waiting up to a second for the first."""
        ended = []
        with suppress(queue.Empty):
            ended.append(self._ended.get(timeout=1))
            while True:
                ended.append(self._ended.get_nowait())
        self._state.publish_if_due()
        if self._client.status != "running" or time.monotonic() > self._next_poll:
            self.poll_workers()
        if all(future.status == "finished" for future in ended):
            with suppress(Exception):  # One request for all is faster, but does not say which task failed.
                gather = partial(self._client.gather, ended, asynchronous=True)
                results = self._client.sync(gather, callback_timeout=_GATHER_TIMEOUT)
                return list(zip(ended, results, strict=True))
            self.poll_workers()
        return [(future, _result(future)) for future in ended]

    def compute(self, targets: list[Target]) -> Iterator[tuple[Target, TaskResult]]:
        """Yield each target with its result, as it ends. Call `poll_workers` first."""
        budget, waiting = self._budget, deque(targets)
        submitted: dict[Future, Target] = {}
        budget.expect(name for target in targets for name in target.artefacts)
        while waiting or submitted:
            while waiting and len(submitted) < _WINDOW * max(2, self._cores):
                pruned = budget.reserve(waiting[0].artefacts, waiting[0].disk)
                if pruned is None and submitted:
                    break  # Disk space comes free when a case ends.
                target = waiting.popleft()
                self._priority -= 1  # Earlier cases go first, which keeps those with shared inputs together.
                self._graph.forget(pruned or ())
                submitted[self._graph.add(target, store_inputs=pruned is not None)] = target
                budget.begin(target.artefacts)
            for future, result in self._wait_for_results():
                artefact = (task := self.unfinished.pop(future)[0]).artefact
                if result.status == "fatal":
                    raise StoreError(result.reason)
                if artefact and result.status == "done":
                    self._graph.mark_stored(artefact)
                    budget.written(artefact, result.size)
                elif artefact and result.status == "lost":
                    self._graph.forget([artefact])
                elif result.size:
                    budget.written(task.spec.by_rank, result.size)
                if future in submitted:
                    budget.end(submitted[future].artefacts)
                    yield submitted.pop(future), result


def _solve_pending(state: SweepState, submitter: Submitter) -> None:
    lost: dict[str, str] = {}
    for _ in range(_ROUNDS):
        targets = plan_solves(state, submitter.poll_workers(), submitter.compute)
        for target, result in submitter.compute(targets):
            if result.status == "lost":
                lost[target.spec.key] = result.reason
            else:
                # An installed peer that fails to load can be repaired with no change of version, so retry it.
                state.record(target.spec, result, final=target.spec.solver_version in ("", "not installed"))
        if not state.pending:
            return
    for key, spec in list(state.pending.items()):
        state.record(spec, TaskResult("failed", lost.get(key, "its Dask worker died several times")))


def run_pending(state: SweepState, cluster: ClusterConfig) -> None:
    """Run the pending cases on the cluster, until each has a record."""
    remote = cluster.kind != "local"
    with connect(cluster) as client:
        if cluster.kind not in ("client", "scheduler") and find_spec("bokeh"):
            state.progress.say(f"Dask's dashboard is at {client.dashboard_link}")
        cores = [capacity.cores for capacity in _wait_for_workers(client, state)]
        # If there are fewer cases than cores, and the user gave no number of workers, share out the cores.
        share = min(1.0, sum(cores) // len(state.pending) / min(cores)) if cluster.count is None else 0.0
        run = new_run(state.sweep, state.store, share)
        submitter = Submitter(client, run, state)
        try:
            if remote:
                check_workers(client, run, state.store)
                declare_resources(client)
            _solve_pending(state, submitter)
        finally:
            with suppress(Exception):  # The cluster itself may be what failed.
                if submitter.unfinished:
                    client.cancel(list(submitter.unfinished))
                if remote:
                    client.run(stop_run, run.id, on_error="ignore")
            stop_run(run.id)
