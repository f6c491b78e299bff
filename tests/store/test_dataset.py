import itertools

import numpy as np
import pytest
import xarray as xr

from hhobench import InputError
from hhobench.solvers.result import Result
from hhobench.store.dataset import by_case
from hhobench.store.keys import code_version
from hhobench.store.records import Manifest, read_records, unsolved, write_manifest, write_record
from hhobench.store.results import list_results, open_results, publish
from hhobench.store.store import Store


def solved(iterations):
    result = Result(
        "converged",
        iterations=iterations,
        residual_history=(1.0,) * (iterations + 1),
        dofs=(40, 4),
        seconds={"solve": 0.5},
        settings={"levels": 2, "smoother": "face"},
        diagnostics={"contraction": 0.1},
        threads=1,
    )
    return result.to_dict() | {"final": True}


def fill(path, axes, positions, records, name="study", version=None, started="1"):
    store = Store(path, create=True)
    keys = [f"{version}-{index}" for index in range(len(positions))]
    manifest = Manifest(
        name, version or code_version(), "0", "c0", started, axes, {"rtol": 0.1}, keys, positions
    )
    for key, record in zip(keys, records, strict=False):
        write_record(store, key, record)
    write_manifest(store, manifest)
    publish(store, f"results/{name}", manifest, read_records(store, keys))


def plain(path):
    return xr.open_zarr(path, group="results/study", consolidated=False).load()


@pytest.mark.filterwarnings("error")
def test_a_case_without_a_result_is_nan_and_has_a_status(tmp_path):
    axes = {"mesh": ["a<é>.msh", "b"], "levels": [2, "auto"]}
    fill(tmp_path, axes, [[0, 0], [0, 1], [1, 0]], [solved(3), unsolved("failed", "boom")])
    results = open_results(tmp_path)
    for found in (results, plain(tmp_path)):
        np.testing.assert_array_equal(found.iterations, [[3, np.nan], [np.nan, np.nan]])
        assert found.status.values.tolist() == [["converged", "failed"], ["not_run", "not_run"]]
        assert found.reason.values.tolist() == [["", "boom"], ["not run yet", "not in the pipeline"]]
    case = results.sel(mesh="a<é>.msh", levels=2)
    assert (case.used_smoother, case.contraction, case.dofs.sel(level=2), case.rtol) == ("face", 0.1, 4, 0.1)
    assert case.seconds.sel(phase="solve") == 0.5 and case.residual_history.size == 4
    assert results.status.sel(mesh="a<é>.msh", levels="auto") == "failed"
    assert plain(tmp_path).iterations.sel(mesh="a<é>.msh", levels="2") == 3
    assert by_case(results).levels.values.tolist() == [2, "auto", 2]
    assert set(xr.open_datatree(tmp_path, engine="zarr", consolidated=False)["results"]) == {"study"}


def test_one_case_has_no_dimension_of_its_own(tmp_path):
    fill(tmp_path, {}, [[]], [solved(5)])
    assert plain(tmp_path).iterations.item() == 5 and plain(tmp_path).status.item() == "converged"
    assert by_case(open_results(tmp_path)).iterations.values.tolist() == [5]


def test_a_large_sparse_grid_becomes_a_list_of_cases(tmp_path):
    names = ["damping", "levels", "smoothing_steps", "max_iterations", "tau", "coarse_degree"]
    positions = [
        [at * (name == other) for other in names] for name, at in itertools.product(names, range(1, 10))
    ]
    fill(tmp_path, {name: ["default", *range(1, 10)] for name in names}, positions, map(solved, range(54)))
    results = open_results(tmp_path)
    assert results.iterations.size == plain(tmp_path).iterations.size == by_case(results).sizes["case"] == 54
    assert results.iterations.sel(levels=3).item() == 11


def test_the_published_dataset_is_rewritten_only_if_it_differs(tmp_path):
    arguments = tmp_path, {"degree": [0, 1]}, [[0], [1]], [solved(3), solved(4)]
    fill(*arguments)
    chunk = tmp_path / "results/study/iterations/c/0"
    written = chunk.stat().st_mtime_ns
    fill(*arguments)
    assert chunk.stat().st_mtime_ns == written
    chunk.write_bytes(chunk.read_bytes()[:-3])
    fill(*arguments)
    assert plain(tmp_path).iterations.values.tolist() == [3, 4]


def test_results_of_other_code_are_marked_as_not_current(tmp_path):
    fill(tmp_path, {}, [[]], [solved(9)], version="0ld")
    with pytest.warns(UserWarning, match="code version 0ld"):
        assert not open_results(tmp_path).current
    fill(tmp_path, {}, [[]], [solved(7)], started="2")
    assert (open_results(tmp_path).iterations, open_results(tmp_path, version="0l").iterations) == (7, 9)
    assert [run["current"] for run in list_results(tmp_path)] == [False, True]
    with pytest.raises(InputError, match="several versions"):
        open_results(tmp_path, version="c0")
    fill(tmp_path, {}, [[]], [], name="other")
    with pytest.raises(InputError, match="Name one: other, study"):
        open_results(tmp_path)
