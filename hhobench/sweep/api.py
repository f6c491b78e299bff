"""Running a pipeline from Python."""

import os
from contextlib import suppress
from typing import TYPE_CHECKING, Any

from hhobench.store.artefacts import prune
from hhobench.store.location import StoreError
from hhobench.store.store import Store, StoreLike
from hhobench.sweep.cases import expand
from hhobench.sweep.cluster import choose_cluster
from hhobench.sweep.ledger import Ledger
from hhobench.sweep.pipeline import read_pipeline
from hhobench.sweep.progress import Progress
from hhobench.sweep.source import PipelineLike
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
    described = read_pipeline(pipeline)
    cluster = choose_cluster(described, client, scheduler, workers, memory_limit)
    sweep = expand(described)
    with Progress(progress) as shown:
        ledger = Ledger(sweep, Store(store, create=True), shown)
        left, total = len(ledger.pending), len(sweep.subjects)
        shown.say(f"{described.name}: {counted(total, 'case')}, {total - left:,} stored, {left:,} to compute")
        ledger.begin()
        try:
            if left:
                shown.expect(left)
                ledger.settle_impossible()
            if ledger.pending:
                from hhobench.sweep.driver import (
                    drive,
                )  # imports Dask, which a finished pipeline does not need

                drive(ledger, cluster)
        except BaseException:
            with suppress(StoreError):
                ledger.end()
            raise
        if described.disk_budget is not None:
            prune(ledger.store, described.disk_budget)
        return ledger.end()


def task_graph(pipeline: PipelineLike, store: StoreLike = DEFAULT_STORE) -> "Delayed":
    """The work that a pipeline has left, as a Dask delayed object that computes to its results.

    The meshes and hierarchies are built now, on Dask's present scheduler, since they decide its shape.
    """
    from hhobench.sweep.lazy import delayed_results

    return delayed_results(expand(read_pipeline(pipeline)), store)
