"""A sweep as Dask delayed objects, for users who look at the graph or compute it themselves."""

from contextlib import suppress
from typing import Any

import dask
import xarray as xr
from dask.delayed import Delayed
from distributed import get_client

from hhobench.store.location import Location, StoreError
from hhobench.store.store import Store, StoreLike
from hhobench.sweep.cases import Sweep
from hhobench.sweep.graph import Goal, Graph, new_run
from hhobench.sweep.jobs import Job, Receipt
from hhobench.sweep.ledger import Ledger
from hhobench.sweep.progress import Progress
from hhobench.sweep.stages import plan_cases
from hhobench.sweep.tasks import machine_capacity, run_job, stop
from hhobench.sweep.workers import Workers


class _Opaque:
    """Keeps Dask from searching a large argument for tasks."""

    def __init__(self, value: Any) -> None:
        self.value = value


def _run_job(job: _Opaque, *inputs: Receipt) -> Receipt:
    receipt = run_job(job.value, *inputs)
    if receipt.outcome == "fatal":
        raise StoreError(receipt.reason)
    return receipt


def _node(job: Job, key: str, inputs: list[Delayed]) -> Delayed:
    return dask.delayed(_run_job)(_Opaque(job), *inputs, dask_key_name=key)


def _results(context: _Opaque, *receipts: Receipt) -> xr.Dataset:
    sweep: Sweep
    location: Location
    sweep, location, token, keys = context.value
    stop(token)
    ledger = Ledger(sweep, Store(location), Progress(False))
    for key, receipt in zip(keys, receipts, strict=True):
        if key in ledger.pending:
            ledger.settle(ledger.pending[key], receipt)
    return ledger.end()


def delayed_results(sweep: Sweep, where: StoreLike) -> Delayed:
    store = Store(where, create=True)
    ledger = Ledger(sweep, store, Progress(False))
    ledger.begin()
    ledger.settle_impossible()
    capacities = [machine_capacity()]
    with suppress(ValueError):  # there is no default client
        workers = Workers(get_client(), ledger.progress, None)
        workers.refresh()
        capacities = list(workers.capacities.values()) or capacities
    first, second = new_run(sweep, store), new_run(sweep, store)

    def build(goals: list[Goal]) -> dict[str, Receipt]:
        graph = Graph(first, store, _node)
        receipts = dask.compute(*(graph.add(goal) for goal in goals))
        stop(first.token)
        return {goal.outline: receipt for goal, receipt in zip(goals, receipts, strict=True)}

    goals = plan_cases(ledger, capacities, build)
    graph = Graph(second, store, _node)
    context = _Opaque((sweep, store.location, second.token, [goal.subject.key for goal in goals]))
    return dask.delayed(_results)(context, *map(graph.add, goals), dask_key_name=f"results-{second.token}")
