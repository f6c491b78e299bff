"""A store written by release 0.1.0 opens whole, and new runs can add to it. The store is never regenerated."""

import shutil
from pathlib import Path

import pytest
import xarray as xr
from scipy.sparse.linalg import norm

import hhobench
from hhobench.cli import main
from hhobench.store.artefacts import read_artefact
from hhobench.store.store import Store

pytestmark = pytest.mark.filterwarnings("ignore:The results of 'release' come from code version")
PIPELINE, MESH = Path(__file__).with_name("release-0.1.0.toml"), "release-0.1.0.msh"
# As the release itself read them from this store.
VERSION, ITERATIONS, DOFS, NORMS = "a5d0808e28cf", 6, [132, 10], [478.9799438636057, 39.89890698829267]


@pytest.fixture
def store(tmp_path):
    shutil.unpack_archive(PIPELINE.with_suffix(".zip"), tmp_path)
    return tmp_path / "release.zarr"


def artefact_names(store):
    return {f"{path.parent.name}/{path.name}" for path in store.glob("artefacts/*/*") if path.is_dir()}


def assert_are_the_released_results(results):
    assert results.version == VERSION and results.solver.values.tolist() == ["multigrid", "scipy"]
    assert results.status.values.tolist() == ["converged"] * 2
    assert results.iterations[0] == ITERATIONS and results.dofs[0].values.tolist() == DOFS


def test_its_results_open_with_and_without_hhobench(store):
    with pytest.warns(UserWarning, match=f"come from code version {VERSION}"):
        assert_are_the_released_results(hhobench.open_results(store))
    assert_are_the_released_results(xr.open_zarr(store, group="results/release", consolidated=False))


@pytest.mark.parametrize(("solver", "level"), [("multigrid", 1), ("multigrid", 2), ("scipy", 1)])
@pytest.mark.parametrize("mesh", [MESH, PIPELINE.with_name(MESH)], ids=["by name", "by content"])
def test_its_operators_load(store, mesh, solver, level):
    matrix = hhobench.load_operator(store, mesh, degree=1, level=level, solver=solver)
    assert matrix.shape == (DOFS[level - 1],) * 2
    assert norm(matrix) == pytest.approx(NORMS[level - 1], rel=1e-12)


def test_each_of_its_artefacts_loads(store):
    values = {name: read_artefact(Store(store), name).value for name in sorted(artefact_names(store))}
    by_kind = {name.split("/")[0]: value for name, value in values.items()}
    assert {kind: type(value).__name__ for kind, value in by_kind.items()} == {
        "file": "dict",
        "mesh": "Mesh",
        "geometry": "Level",
        "hierarchy": "Hierarchy",
        "outline": "Outline",
        "operator": "Operator",
        "transfer": "Transfer",
        "load": "Load",
    }
    mesh = by_kind["mesh"]
    assert by_kind["file"][MESH].tobytes().splitlines() == PIPELINE.with_name(MESH).read_bytes().splitlines()
    assert (mesh.n_cells, len(mesh.cell_tags["sand"]), len(mesh.face_tags["inlet"])) == (36, 18, 6)
    assert by_kind["geometry"].volumes.sum() == pytest.approx(36)
    assert by_kind["hierarchy"].coarse[0].volumes.sum() == pytest.approx(36)
    assert by_kind["outline"].survey.anisotropic and by_kind["load"].rhs.shape == (DOFS[0],)


def test_status(store, capsys):
    assert main(["status", str(store)]) == 0
    printed = capsys.readouterr().out
    assert "release: 2 cases: 2 converged" in printed and f"code version {VERSION}" in printed


def test_its_report_draws_the_stored_hierarchy(store, tmp_path):
    assert main(["report", str(store), "--output", str(tmp_path / "report.html")]) == 0
    page = (tmp_path / "report.html").read_text("utf-8")
    assert f'<img alt="The levels of {MESH}' in page and "Not drawn" not in page
    assert "<h2>Iterations</h2>" in page and "not current" in page


def test_a_new_run_adds_to_it_and_keeps_the_old_results(store, capsys):
    def files(*folders):
        paths = (path for folder in folders for path in (store / folder).rglob("*") if path.is_file())
        return {path: path.read_bytes() for path in paths}

    before = files("artefacts", "cases", "pipelines")
    results = hhobench.run(PIPELINE, store, workers=1, progress=False)
    assert results.current and results.status.values.tolist() == ["converged"] * 2
    assert before.items() < files("artefacts", "cases", "pipelines").items()
    assert_are_the_released_results(hhobench.open_results(store, version=VERSION))
    assert_are_the_released_results(
        xr.open_zarr(store, group=f"history/release/{VERSION}", consolidated=False)
    )
    assert all(read_artefact(Store(store), name) for name in artefact_names(store))
    matrix = hhobench.load_operator(store, MESH, degree=1, solver="scipy")
    assert norm(matrix) == pytest.approx(NORMS[0], rel=1e-10)
    main(["compare", str(store)])
    assert "2 cases compared" in capsys.readouterr().out
