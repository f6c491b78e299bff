"""A sweep as Dask delayed objects, for users who inspect the graph or compute it themselves."""

from collections.abc import Iterable
from contextlib import suppress
from functools import partial

import dask
import xarray as xr
from dask.delayed import Delayed
from distributed import get_client

from hhobench.store.location import StoreError
from hhobench.store.store import Store
from hhobench.sweep.config.cases import Sweep
from hhobench.sweep.driver.cluster import worker_capacities
from hhobench.sweep.driver.graph import Graph, new_run
from hhobench.sweep.driver.planning import Target, plan_solves
from hhobench.sweep.driver.progress import Progress
from hhobench.sweep.driver.state import SweepState
from hhobench.sweep.messages import Run, Task, TaskResult
from hhobench.sweep.worker.task import machine_capacity, run_task, stop_run


def _run_or_raise(task: Task, *inputs: TaskResult) -> TaskResult:
    result = run_task(task, *inputs)
    if result.status == "fatal":
        raise StoreError(result.reason)
    return result


def _node(task: Task, key: str, inputs: list[Delayed]) -> Delayed:
    # The partial stops Dask searching the task's fields for other delayed objects.
    return dask.delayed(partial(_run_or_raise, task))(*inputs, dask_key_name=key)


def _collect(sweep: Sweep, run: Run, keys: list[str], *results: TaskResult) -> xr.Dataset:
    stop_run(run.id)
    state = SweepState(sweep, Store(run.store), Progress(False))
    for key, result in zip(keys, results, strict=True):
        if key in state.pending:
            state.record(state.pending[key], result)
    return state.end()


def delayed_results(sweep: Sweep, store: Store) -> Delayed:
    state = SweepState(sweep, store, Progress(False))
    state.begin()
    capacities = [machine_capacity()]
    with suppress(ValueError):  # There is no default client.
        capacities = worker_capacities(get_client()) or capacities

    def compute(targets: list[Target]) -> Iterable[tuple[Target, TaskResult]]:
        run = new_run(sweep, store)
        results = dask.compute(*map(Graph(run, store, _node).add, targets))
        stop_run(run.id)
        return zip(targets, results, strict=True)

    targets, run = plan_solves(state, capacities, compute), new_run(sweep, store)
    collect = dask.delayed(partial(_collect, sweep, run, [target.spec.key for target in targets]))
    return collect(*map(Graph(run, store, _node).add, targets), dask_key_name=f"results-{run.id}")
