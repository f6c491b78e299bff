"""A store in format 1, from before release 0.1.0. It is never regenerated: every release must read it as it is."""

import shutil
from pathlib import Path

import numpy as np
import pytest
import xarray as xr

import hhobench
from hhobench.store.artefacts import read_artefact
from hhobench.store.store import Store

pytestmark = pytest.mark.filterwarnings("ignore:The results of 'fixture' come from code version")


@pytest.fixture
def store(tmp_path):
    shutil.unpack_archive(Path(__file__).with_name("format1.zip"), tmp_path)
    return tmp_path / "format1.zarr"


def test_its_results_open_with_and_without_hhobench(store):
    results = hhobench.open_results(store)
    assert results.levels.values.tolist() == [2, "auto", 9]
    for found in (results, xr.open_zarr(store, group="results/fixture", consolidated=False)):
        assert found.status.values.tolist() == [["not_converged", "converged"]] * 2 + [["not_run"] * 2]
        np.testing.assert_array_equal(found.iterations, [[2, 7], [2, 7], [np.nan, np.nan]])
        assert found.dofs[0, 0].values.tolist() == [48, 8]


@pytest.mark.parametrize("level", [1, 2])
def test_its_operators_load(store, level):
    stored = hhobench.load_operator(store, "cartesian2d:4", degree=1, level=level)
    built = hhobench.setup("cartesian2d:4", preset="published", levels=2).matrix(level)
    # Eigenvalues depend on neither the numbering nor the choice of orthonormal basis.
    np.testing.assert_allclose(*(np.linalg.eigvalsh(matrix.toarray()) for matrix in (stored, built)))


def test_each_of_its_artefacts_loads(store):
    names = [f"{path.parent.name}/{path.name}" for path in store.glob("artefacts/*/*") if path.is_dir()]
    values = {name.split("/")[0]: read_artefact(Store(store), name).value for name in names}
    assert set(values) == {"mesh", "geometry", "hierarchy", "outline", "operator", "transfer", "load"}
    assert values["outline"].cells[0] == values["mesh"].n_cells == 16
