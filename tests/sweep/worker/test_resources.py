import pytest

from hhobench.sweep.messages import CaseSpec, Run, Task, Timing
from hhobench.sweep.worker.resources import Resources, reservation, smallest_reservation

SMALL, LARGE = Resources(100, 4), Resources(1000, 16)


def task_of(memory, **timing):
    return Task(Run("id", None, "", ""), CaseSpec("key", None, None, Timing(**timing)), None, memory)


@pytest.mark.parametrize(
    ("task", "on_large", "asked_of_dask"),
    [
        (task_of(10), (10, 1), (10, 1)),
        (task_of(100), (100, 2), (100, 2)),
        (task_of(500), (500, 8), (500, 8)),
        (task_of(10, threads=6), (10, 6), (10, 6)),
        (task_of(10, exclusive=True), LARGE, SMALL),
        (task_of(500, exclusive=True, threads=1), LARGE, LARGE),
    ],
)
def test_dask_is_asked_for_the_least_that_any_suitable_worker_reserves(task, on_large, asked_of_dask):
    assert reservation(task, LARGE) == on_large
    assert smallest_reservation(task, [SMALL, LARGE]) == asked_of_dask


def test_a_task_that_fits_no_worker_still_asks_for_all_it_needs():
    assert smallest_reservation(task_of(500, threads=2), [SMALL]) == (500, 2)
