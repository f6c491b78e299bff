"""A small sweep, its graph and its store."""

import itertools
import tempfile
from functools import cache
from pathlib import Path

import hhobench

LARGEST = "cartesian2d:128"
PIPELINE = {
    "name": "small",
    "threads": 1,
    "cases": [{"mesh": ["voronoi:40", LARGEST], "degree": [0, 1], "smoother": ["face", "cell"], "levels": 4}],
}
_numbers = itertools.count()


@cache
def scratch():
    """A folder that goes when the process ends."""
    return tempfile.TemporaryDirectory(prefix="hhobench-")


def new_store():
    return Path(scratch().name, f"{next(_numbers)}.zarr")


def run(store, **changes):
    results = hhobench.run(PIPELINE | changes, store, workers=1, progress=False)
    if not (results.status == "converged").all():
        raise RuntimeError(f"Some cases did not converge: {set(results.reason.values.flat)}")
    return store


@cache
def finished_store():
    return run(new_store())


def track_tasks():
    return len(hhobench.task_graph(PIPELINE, new_store()).dask)


track_tasks.unit = "tasks"


class Sweep:
    number = 1
    repeat = (2, 20, 1.0)
    warmup_time = 0

    def setup(self):
        self.store = finished_store()

    def time_sweep(self):
        """From an empty store: starts a cluster, and writes every operator."""
        run(new_store())

    def time_store_write(self):
        """Under a new name every case is already solved, and only the results are written."""
        run(self.store, name=f"copy{next(_numbers)}")

    def time_store_read(self):
        hhobench.open_results(self.store, PIPELINE["name"]).load()

    def time_operator_read(self):
        hhobench.load_operator(self.store, LARGEST, 1)
