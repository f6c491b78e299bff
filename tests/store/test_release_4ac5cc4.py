"""A store written by commit 4ac5cc4 opens whole, and new runs can add to it. The store is never regenerated."""

import tarfile
from pathlib import Path

import numpy as np
import pytest
import xarray as xr
from scipy.sparse.linalg import norm

import hhobench
from hhobench.cli import main
from hhobench.store.artefacts import read_artefact
from hhobench.store.store import Store

pytestmark = pytest.mark.filterwarnings("ignore:The results of 'release' come from code version")
PIPELINE, MESH = Path(__file__).with_name("release-4ac5cc4.toml"), "release-0.1.0.msh"
# As the release itself read them from this store.
VERSION, ITERATIONS, DOFS = "eac45f4e7568", [6, 5, np.nan], [[120, 22], [120, 36], [120, np.nan]]
NORMS = {
    "polynomial": [337.8810605436643, 64.34780114532268],
    "cell-vertex": [337.8810605436643, 205.15198961495648],
}


@pytest.fixture
def store(tmp_path):
    with tarfile.open(PIPELINE.with_suffix(".tar.xz")) as archive:
        archive.extractall(tmp_path, filter="data")
    return tmp_path / "release.zarr"


def assert_are_the_released_results(results):
    cases = hhobench.by_case(results)
    assert results.version == VERSION and cases.status.values.tolist() == ["converged"] * 3
    np.testing.assert_array_equal(cases.iterations, ITERATIONS)
    np.testing.assert_array_equal(cases.dofs, DOFS)


def test_its_results_have_all_that_the_release_published(store):
    results = hhobench.open_results(store)
    assert_are_the_released_results(results)
    assert results.levels.values.tolist() == [2, "auto"]
    published = xr.open_zarr(store, group="results/release", consolidated=False)
    for name, variable in published.data_vars.items():
        assert results[name].dims == variable.dims
        np.testing.assert_array_equal(results[name].values, variable.values.astype(results[name].dtype))
    assert all(results.attrs[name] == value for name, value in published.attrs.items())


@pytest.mark.parametrize("mesh", [MESH, PIPELINE.with_name(MESH)], ids=["by name", "by content"])
@pytest.mark.parametrize("space", NORMS)
def test_its_operators_load(store, mesh, space):
    matrices = [hhobench.load_operator(store, mesh, 1, level, coarse_space=space) for level in (1, 2)]
    assert list(map(norm, matrices)) == pytest.approx(NORMS[space], rel=1e-12)


def test_each_of_its_artefacts_loads(store):
    folders = [path for path in store.glob("artefacts/*/*") if path.is_dir()]
    values = {
        at.parent.name: read_artefact(Store(store), f"{at.parent.name}/{at.name}").value for at in folders
    }
    assert set(values) == {
        *("file", "mesh", "geometry", "equation", "survey", "hierarchy", "outline"),
        *("face_space", "operator", "transfer", "cell_levels", "vertex_levels"),
    }
    assert values["mesh"].n_cells == values["outline"].cells[0] == 36
    assert values["geometry"].volumes.sum() == pytest.approx(36) and values[
        "survey"
    ].contrast == pytest.approx(10)


def test_status_and_report(store, tmp_path, capsys):
    assert main(["status", str(store)]) == 0
    assert "release: 3 cases: 3 converged" in capsys.readouterr().out
    assert main(["report", str(store), "--output", str(tmp_path / "report.html")]) == 0
    assert f'alt="The levels of {MESH}' in (tmp_path / "report.html").read_text("utf-8")


@pytest.mark.slow
def test_a_new_run_adds_to_it_and_keeps_the_old_results(store):
    results = hhobench.run(PIPELINE, store, workers=1, progress=False)
    assert results.current and hhobench.by_case(results).status.values.tolist() == ["converged"] * 3
    assert_are_the_released_results(hhobench.open_results(store, version=VERSION))
    assert_are_the_released_results(
        xr.open_zarr(store, group=f"history/release/{VERSION}", consolidated=False)
    )
