"""Feeding the graph to a Dask cluster, a window of cases at a time, so that its cost per case stays flat."""

import queue
from collections import deque
from collections.abc import Callable, Iterator
from contextlib import suppress

from distributed import Client, Future, KilledWorker

from hhobench.store.location import StoreError
from hhobench.store.store import Store
from hhobench.sweep.budget import Budget
from hhobench.sweep.graph import Goal, Graph
from hhobench.sweep.jobs import Job, Receipt, Run
from hhobench.sweep.tasks import misfit, run_job
from hhobench.sweep.workers import Workers

_WINDOW = 48  # cases for each core


def _receipt(future: Future) -> Receipt:
    try:
        return future.result()
    except KilledWorker:
        return Receipt("lost", "its Dask worker died, several times over")
    except BaseException as error:
        if isinstance(error, KeyboardInterrupt):
            raise
        return Receipt("lost", f"Dask gave up its task: {type(error).__name__}: {error}")


class Dispatcher:
    def __init__(
        self, workers: Workers, run: Run, store: Store, budget: Budget | None, tick: Callable[[], None]
    ) -> None:
        self._client: Client = workers.client
        self._workers, self._budget, self._tick = workers, budget, tick
        self._graph = Graph(run, store, self._submit)
        self._ended: queue.SimpleQueue[Future] = queue.SimpleQueue()
        self._running: dict[Future, Job] = {}
        self._pinned: dict[Future, list[str]] = {}
        self._priority = 0

    def _submit(self, job: Job, key: str, inputs: list[Future]) -> Future:
        capacities = self._workers.capacities
        able = [
            at for at in capacities if not misfit(job.memory, job.subject.timing.threads, [capacities[at]])
        ]
        pinned = able if 0 < len(able) < len(capacities) else None
        future = self._client.submit(run_job, job, *inputs, key=key, priority=self._priority, workers=pinned)
        self._running[future] = job
        if pinned:
            self._pinned[future] = pinned
        future.add_done_callback(self._ended.put)
        return future

    def _await_some(self) -> list[tuple[Future, Receipt]]:
        ended = []
        with suppress(queue.Empty):
            ended.append(self._ended.get(timeout=1))
            while True:
                ended.append(self._ended.get_nowait())
        self._tick()
        self._workers.refresh()
        for future, addresses in list(self._pinned.items()):
            if future.done() or not any(address in self._workers.capacities for address in addresses):
                del self._pinned[future]
                if not future.done():  # or it would wait for ever for a worker that is gone
                    future.cancel()
        if all(future.status == "finished" for future in ended):
            with suppress(Exception):
                return list(zip(ended, self._client.gather(ended), strict=True))
        return [(future, _receipt(future)) for future in ended]

    def _has_room(self, goal: Goal) -> bool:
        removed = self._budget.reserve(goal.inputs, goal.disk) if self._budget else []
        self._graph.forget(removed or ())
        return removed is not None

    def _note(self, job: Job, receipt: Receipt) -> None:
        if receipt.outcome == "fatal":
            raise StoreError(receipt.reason)
        if job.name and receipt.outcome == "done":
            self._graph.mark_stored(job.name)
            if self._budget:
                self._budget.written(job.name, receipt.size)
        elif job.name and receipt.outcome == "lost":
            self._graph.forget([job.name])

    def reach(self, goals: list[Goal]) -> Iterator[tuple[Goal, Receipt]]:
        """Yield each goal as it ends."""
        budget, waiting = self._budget, deque(goals)
        begun: dict[Future, Goal] = {}
        if budget:
            budget.expect([name for goal in goals for name in goal.inputs])
        while waiting or begun:
            while waiting and len(begun) < _WINDOW * max(2, self._workers.cores):
                keep = self._has_room(waiting[0])
                if not keep and begun:
                    break
                goal = waiting.popleft()
                self._priority -= 1
                begun[self._graph.add(goal, keep)] = goal
                if budget:
                    budget.begin(goal.inputs)
            for future, receipt in self._await_some():
                self._note(self._running.pop(future), receipt)
                if future in begun:
                    if budget:
                        budget.end(begun[future].inputs)
                    yield begun.pop(future), receipt

    def cancel(self) -> None:
        running = list(self._running)
        if running:
            self._client.cancel(running)
