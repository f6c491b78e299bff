"""Running a pipeline from Python."""

import os
from contextlib import suppress
from typing import TYPE_CHECKING, Any

from hhobench.runtime.pipes import survive_broken_pipes
from hhobench.store.artefacts import prune
from hhobench.store.location import StoreError
from hhobench.store.store import Store, StoreLike
from hhobench.sweep.config.cases import expand
from hhobench.sweep.config.cluster import choose_cluster
from hhobench.sweep.config.pipeline import read_pipeline
from hhobench.sweep.config.source import PipelineLike
from hhobench.sweep.driver.progress import Progress
from hhobench.sweep.driver.state import SweepState
from hhobench.sweep.units import counted

if TYPE_CHECKING:
    import xarray as xr
    from dask.delayed import Delayed

DEFAULT_STORE = "runs.zarr"


def run(
    pipeline: PipelineLike,
    store: StoreLike = DEFAULT_STORE,
    *,
    client: Any = None,
    scheduler: str | os.PathLike[str] | None = None,
    workers: int | None = None,
    memory_limit: int | str | None = None,
    progress: bool = True,
) -> "xr.Dataset":
    """Compute the cases of a pipeline that the store lacks, and return all its results.

    ``pipeline`` is a TOML file, the name of a ready-made one, or a dictionary of the same shape. The work
    goes to ``client``, to ``scheduler`` (an address or a scheduler file), or to the pipeline's ``[cluster]``,
    which by default is ``workers`` processes on this machine that share ``memory_limit``.
    """
    survive_broken_pipes()
    config = read_pipeline(pipeline)
    cluster = choose_cluster(config, client, scheduler, workers, memory_limit)
    sweep = expand(config)
    with Progress(progress) as display:
        state = SweepState(sweep, Store(store, create=True), display)
        left, total = len(state.pending), len(sweep.specs)
        display.say(f"{config.name}: {counted(total, 'case')}, {total - left:,} stored, {left:,} to compute")
        state.begin()
        try:
            if state.pending:
                # Imported late, because a finished pipeline does not need Dask.
                from hhobench.sweep.driver.submit import run_pending

                run_pending(state, cluster)
        except BaseException:
            with suppress(StoreError):
                state.end()
            raise
        if config.disk_budget is not None:
            prune(state.store, config.disk_budget)
        return state.end()


def task_graph(pipeline: PipelineLike, store: StoreLike = DEFAULT_STORE) -> "Delayed":
    """The work that a pipeline has left, as a Dask delayed object that computes to its results.

    The meshes and hierarchies are built now, on Dask's current scheduler, since they decide its shape.
    """
    from hhobench.sweep.driver.delayed import delayed_results

    survive_broken_pipes()
    return delayed_results(expand(read_pipeline(pipeline)), Store(store, create=True))
