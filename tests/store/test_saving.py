"""The layout of datasets with constants, axes that move together and results by tag, and saving each layout."""

import numpy as np
import pytest
import xarray as xr

import hhobench
from hhobench.cli import main
from hhobench.solvers.result import Result
from hhobench.store.dataset import DAMAGED, listed
from hhobench.store.layout import SAVES_VARIABLE_STRINGS
from hhobench.store.records import write_record
from hhobench.store.store import Store
from hhobench.sweep.config.cases import expand
from hhobench.sweep.config.pipeline import read_pipeline
from hhobench.sweep.driver.progress import Progress
from hhobench.sweep.driver.state import SweepState

MESHES = ["cartesian2d:4", "cartesian2d:8"]


def result_of(case):
    size = int(case.mesh.partition(":")[2])
    return Result(
        "converged",
        iterations=size + case.degree,
        settings={"smoothing_steps": size},
        boundary_flux={"left": -size, **({"right": 1.0} if size == 8 else {})},
        boundary_force={"top": (size, 2.0)},
        quantities={"tip": size / 2, "h": 7.0},
        errors_limited_by="solver" * (size == 8),
        solver_version="1.2",
    )


def started(path, *blocks):
    """A run whose results are made up."""
    state = SweepState(expand(read_pipeline({"cases": blocks})), Store(path, create=True), Progress(False))
    state.begin()
    for key, spec in state.pending.items():
        write_record(state.store, key, result_of(spec.case).to_dict() | {"final": True})
    return state


def run(path, *blocks):
    return started(path, *blocks).end()


def test_results_by_tag_and_quantities(tmp_path):
    results = run(tmp_path, {"mesh": MESHES})
    assert results.tag.values.tolist() == ["left", "right", "top"]
    np.testing.assert_array_equal(results.boundary_flux, [[-4, np.nan, np.nan], [-8, 1, np.nan]])
    assert results.boundary_force.sel(tag="top").values.tolist() == [[4, 2], [8, 2]]
    assert results.boundary_force.sel(tag="top", component="x").values.tolist() == [4, 8]
    assert results.attrs["quantities"] == ["tip", "quantity_h"] and results.h.isnull().all()
    assert results.tip.values.tolist() == [2, 4] and results.quantity_h.values.tolist() == [7, 7]
    assert results.errors_limited_by.values.tolist() == ["", "solver"] and results.solver_version[0] == "1.2"
    assert results.settings == ["smoothing_steps"] and results.used_smoothing_steps.values.tolist() == [4, 8]


def test_a_constant_is_a_numeric_coordinate_of_its_name(tmp_path):
    results = run(tmp_path, {"mesh": MESHES[0], "constants": {"jump": [1e2, 1e4], "phase": [0, 1], "c": 3}})
    assert results.iterations.dims == ("jump", "constant_phase") == tuple(results.swept)
    assert results.jump.dtype == float and results.jump.values.tolist() == [100, 10000] and results.c == 3
    assert results.constants == ["jump", "constant_phase", "c"]


def test_a_constant_keeps_the_name_of_a_newer_parameter_that_the_pipeline_does_not_use(tmp_path):
    constants = {"load": [1, 2], "density": [3, 4], "capacity": 5, "velocity": 6}
    results = run(tmp_path, {"mesh": MESHES[0], "constants": constants, "velocity": [1, 0]})
    assert results.iterations.dims == ("load", "density")
    assert results.constants == ["load", "density", "capacity", "constant_velocity"]


def test_axes_that_move_together_are_one_dimension(tmp_path):
    results = run(
        tmp_path, {"mesh": MESHES, "degree": [0, 1], "levels": [2, "auto"], "together": ["mesh", "levels"]}
    )
    assert results.iterations.dims == ("mesh", "degree") and results.in_pipeline.all()
    assert results.levels.dims == ("mesh",) and results.levels.values.tolist() == [2, "auto"]
    cases = hhobench.by_case(results)
    assert cases.levels.follows == "mesh" and cases.iterations.values.tolist() == [4, 5, 8, 9]


ZIPPED = {"mesh": MESHES, "levels": [2, 3], "together": ["mesh", "levels"]}
LAYOUTS = {
    "one case": [{"mesh": MESHES[1], "levels": 3}],
    "mixed labels": [{"mesh": MESHES, "levels": [3, "auto"], "diffusion": ["1 + x", 2.5]}],
    "together": [ZIPPED | {"levels": ["auto", 3], "diagnostics": [False, True]}],
    "together with repeats": [ZIPPED, {"mesh": MESHES}],
    "sparse": [
        {"mesh": MESHES, "levels": 3},
        *(
            {"mesh": MESHES[0], name: [*range(1, 9)]}
            for name in ("source", "diffusion", "damping", "solution")
        ),
    ],
}


@pytest.mark.parametrize("layout", LAYOUTS)
@pytest.mark.filterwarnings(
    f"{'error' if SAVES_VARIABLE_STRINGS else 'ignore'}::zarr.errors.UnstableSpecificationWarning"
)
def test_every_layout_selects_and_saves(tmp_path, layout):
    results = run(tmp_path / "runs.zarr", *LAYOUTS[layout])
    assert ("case" in results.dims) == (layout == "sparse")
    chosen = {name: at for name, at in (("mesh", MESHES[1]), ("levels", 3)) if name in results.indexes}
    assert set(results.iterations.sel(chosen).values.ravel()) == {9}
    for number, data in enumerate((results, hhobench.by_case(results), results.iterations)):
        data.to_netcdf(tmp_path / f"{number}.nc")
        with xr.open_dataset(tmp_path / f"{number}.nc") as saved:
            copies = [saved.load()]
        if number == 0:
            data.to_zarr(tmp_path / "saved.zarr", consolidated=False)
            copies.append(xr.open_zarr(tmp_path / "saved.zarr", consolidated=False, chunks=None))
            for copy in copies:
                assert listed(copy, "swept") == results.swept
                for name in ("status", "in_pipeline", "boundary_force", "seconds"):
                    np.testing.assert_array_equal(copy[name], results[name])
        for copy in copies:
            np.testing.assert_array_equal(copy.iterations, data if number == 2 else data.iterations)
            assert list(map(str, copy.levels.values.flat)) == list(map(str, data.levels.values.flat))


def names(store):
    return {entry["name"]: entry["replaced_by"] for entry in hhobench.list_results(store)}


def test_a_second_pipeline_of_one_name_keeps_the_first_and_says_so(tmp_path, capsys):
    first, second = {"mesh": MESHES}, {"mesh": MESHES[0], "degree": 2}
    run(tmp_path, {"mesh": MESHES[0]})
    run(tmp_path, first)
    assert names(tmp_path) == {"sweep": ""} and not capsys.readouterr().err
    run(tmp_path, second)
    assert "That one is now named 'sweep.1'" in capsys.readouterr().err
    assert hhobench.open_results(tmp_path).iterations == 6
    assert hhobench.open_results(tmp_path, "sweep.1").iterations.values.tolist() == [5, 9]
    assert xr.open_zarr(tmp_path, group="results/sweep.1", consolidated=False).iterations[1] == 9
    run(tmp_path, first)
    run(tmp_path, second)
    assert names(tmp_path) == {"sweep": "", "sweep.1": "sweep", "sweep.2": "sweep"}
    assert main(["status", str(tmp_path)]) == 0
    assert "It was named 'sweep', until another" in capsys.readouterr().out


def test_a_pipeline_whose_name_is_taken_during_its_run_is_kept(tmp_path, capsys):
    slow = SweepState(
        expand(read_pipeline({"cases": [{"mesh": MESHES}]})), Store(tmp_path, create=True), Progress(False)
    )
    slow.begin()
    run(tmp_path, {"mesh": MESHES[0], "degree": 2})
    for key, spec in slow.pending.items():
        write_record(slow.store, key, result_of(spec.case).to_dict() | {"final": True})
    assert slow.end().name == "sweep.1" and "This one is now 'sweep.1'" in capsys.readouterr().err
    assert hhobench.open_results(tmp_path, "sweep.1").iterations.values.tolist() == [5, 9]
    assert xr.open_zarr(tmp_path, group="results/sweep", consolidated=False).iterations == 6


@pytest.mark.parametrize(
    ("pattern", "noun"),
    [
        ("cases/*/zarr.json", "result document"),
        ("pipelines/sweep/*/zarr.json", "result document"),
        ("results/sweep/iterations/c/0", "dataset"),
    ],
)
def test_status_reports_damage_until_a_run_repairs_it(tmp_path, capsys, pattern, noun):
    run(tmp_path, {"mesh": MESHES})
    victim = next(tmp_path.glob(pattern))
    victim.write_bytes(victim.read_bytes().replace(b"2", b"3") if "json" in pattern else b"\0" * 9 + b"1")
    assert main(["status", str(tmp_path)]) == 1
    printed = capsys.readouterr().out
    assert f"1 damaged {noun}." in printed and "/".join(victim.relative_to(tmp_path).parts[:2]) in printed
    if pattern.startswith("cases"):
        assert sorted(hhobench.open_results(tmp_path).reason.values) == ["", DAMAGED]
    if pattern.startswith("pipelines"):
        with pytest.raises(hhobench.InputError, match="cases of 'sweep' is damaged"):
            hhobench.open_results(tmp_path)
    run(tmp_path, {"mesh": MESHES})
    assert main(["status", str(tmp_path)]) == 0 and "damaged" not in capsys.readouterr().out
