import asyncio
import shutil
from collections import Counter
from pathlib import Path

import numpy as np
import pytest
import xarray as xr
from dask.utils import key_split

import hhobench
from hhobench import InputError
from hhobench.cli import main
from hhobench.store.artefacts import inventory
from hhobench.store.store import Store
from hhobench.sweep.driver.state import SweepState


@pytest.fixture
def finished(lab, undisturbed):
    shutil.copytree(undisturbed.store, lab.store)
    return lab


def edit(path, old, new):
    text = path.read_text(encoding="utf-8")
    assert old in text
    path.write_text(text.replace(old, new), encoding="utf-8")


def test_a_sweep_gives_what_solve_gives(undisturbed, assert_undisturbed):
    assert_undisturbed(undisturbed.open_zarr())
    for label, mesh in (
        ("cartesian2d:8", "cartesian2d:8"),
        ("my mesh é.off", undisturbed.folder / "my mesh é.off"),
    ):
        direct = hhobench.solve(mesh, degree=1, smoothing_steps=3, levels=2, solution="sin(x)*exp(y)")
        swept = undisturbed.results.sel(mesh=label, degree=1, smoothing_steps=3)
        assert swept.iterations == direct.iterations and tuple(swept.dofs) == direct.dofs
        assert swept.error_l2 == pytest.approx(direct.error_l2, rel=1e-6)
        assert swept.used_smoother == direct.settings["smoother"]
        assert (swept.seconds > 0).all() and 5e7 < swept.peak_memory < 2e9 and swept.threads == 1
        assert f"numpy {np.__version__}" in swept.libraries.item() and swept.cpu.item()


def test_the_graph_builds_what_cases_share_once(lab, assert_undisturbed):
    graph = hhobench.task_graph(lab.pipeline, lab.store)
    assert len(lab.artefacts("mesh")) == len(lab.artefacts("hierarchy")) == 2 and not lab.records()
    kinds = Counter(map(key_split, graph.dask))
    assert kinds == {"face_space": 4, "operator": 6, "transfer": 4, "solve": 24, "results": 1}
    assert_undisturbed(graph.compute(scheduler="synchronous"))
    assert len(hhobench.task_graph(lab.pipeline, lab.store).dask) == 1


def test_a_second_run_writes_nothing_and_reordering_computes_nothing(finished, assert_undisturbed):
    files = {path: path.stat().st_mtime_ns for path in finished.store.rglob("*") if path.is_file()}
    assert_undisturbed(hhobench.run(finished.pipeline, finished.store))
    assert files == {path: path.stat().st_mtime_ns for path in finished.store.rglob("*") if path.is_file()}
    before = finished.records()
    edit(finished.pipeline, "[0, 1]", "[1, 0]")
    assert_undisturbed(hhobench.run(finished.pipeline, finished.store).sortby("degree"))
    assert finished.records() == before and finished.open_zarr().degree.values.tolist() == [1, 0]


def test_a_new_value_or_a_changed_mesh_computes_only_what_is_new(finished, undisturbed):
    before, artefacts = finished.records(), finished.artefacts()
    edit(finished.pipeline, "5, 6]", "5, 6, 7]")
    finished.write_mesh("my mesh é.off", stretch=2)
    results = hhobench.run(finished.pipeline, finished.store, workers=1)
    assert before.items() <= finished.records().items() and len(finished.records()) == 24 + 2 + 14
    assert artefacts.items() <= finished.artefacts().items() and len(finished.artefacts("operator")) == 9
    assert (results.h.sel(mesh="my mesh é.off") > undisturbed.results.h.max()).all()


def test_editing_code_recomputes_its_dependents_but_editing_a_comment_does_not(finished, assert_undisturbed):
    package = shutil.copytree(Path(hhobench.__file__).parent, finished.folder / "code/hhobench")
    before, artefacts = finished.records(), finished.artefacts()
    for addition, count in (("\n# A comment.\n", 24), ("\nCHANGED = 1\n", 48)):
        with (package / "solvers/steps.py").open("a") as source:
            source.write(addition)
        run = finished.command("run", "study.toml", "--workers", "1", PYTHONPATH=str(package.parent))
        assert run.wait() == 0, run.log.read_text()
        assert len(finished.records()) == count and before.items() <= finished.records().items()
    assert finished.artefacts() == artefacts
    old, new = hhobench.list_results(finished.store)
    assert (old["current"], new["current"], finished.open_zarr().version) == (True, False, new["version"])
    assert_undisturbed(
        xr.open_zarr(finished.store, group=f"history/study/{old['version']}", consolidated=False)
    )


def test_damaged_artefacts_and_records_are_rebuilt(finished, assert_undisturbed):
    for folder in finished.artefacts():
        victim = max(folder.glob("*/c.*"), key=lambda path: path.stat().st_size, default=folder / "zarr.json")
        victim.write_bytes(victim.read_bytes()[:-5])
    for path in finished.store.glob("cases/*/zarr.json"):
        edit(path, '"iterations": ', '"iterations": 1')
    assert_undisturbed(hhobench.run(finished.pipeline, finished.store, workers=1))


def test_an_operator_loads_back_until_it_is_pruned(finished, assert_undisturbed, capsys):
    solver = hhobench.setup("my mesh é.off", degree=1, levels=2)
    for level in (1, 2):
        stored = hhobench.load_operator(finished.store, "my mesh é.off", 1, level)
        np.testing.assert_allclose(stored.toarray(), solver.matrix(level).toarray(), atol=1e-12)
    with pytest.raises(InputError, match="No solved case"):
        hhobench.load_operator(finished.store, "cartesian2d:8", 1, level=3)
    assert main(["prune", str(finished.store)]) == 0 and "now take 0 B" in capsys.readouterr().out
    with pytest.raises(InputError, match="pruned"):
        hhobench.load_operator(finished.store, "cartesian2d:8", 1)
    assert_undisturbed(hhobench.run(finished.pipeline, finished.store))
    assert not finished.artefacts("operator")


def test_load_operator_asks_which_of_several_matrices_is_meant(lab):
    hhobench.run({"cases": [{"mesh": "cartesian2d:4", "diffusion": [1, 10]}]}, lab.store, workers=1)
    with pytest.raises(InputError, match="Choose by diffusion"):
        hhobench.load_operator(lab.store, "cartesian2d:4", 1)
    one, ten = (hhobench.load_operator(lab.store, "cartesian2d:4", 1, diffusion=value) for value in (1, 10))
    np.testing.assert_allclose(ten.toarray(), 10 * one.toarray(), atol=1e-10)


def test_a_disk_budget_holds_during_the_run(lab, monkeypatch):
    sizes, record = [], SweepState.record

    def measuring(state, *arguments, **options):
        sizes.append(sum(inventory(Store(lab.store)).values()))
        record(state, *arguments, **options)

    monkeypatch.setattr(SweepState, "record", measuring)
    meshes = ["cartesian2d:40", "cartesian2d:41", "cartesian2d:42", "cartesian2d:43", "cartesian2d:100"]
    pipeline = {"disk_budget": "6 MB", "cases": [{"mesh": meshes, "degree": [0, 1]}]}
    assert (hhobench.run(pipeline, lab.store, workers=1).status == "converged").all()
    assert 2e6 < max(sizes) <= 6e6


def test_invalid_cases_do_not_fail_the_run(lab, capsys):
    lab.pipeline.write_text('[[cases]]\nmesh = "cartesian2d:4"\nlevels = [2, 30]\nthreads = [1, 1000]')
    assert main(["run", "study.toml", "--workers", "1"]) == 0
    assert "1 converged, 0 not converged, 0 failed, 3 not run" in capsys.readouterr().out
    case = lab.open_zarr().sel(levels=30, threads=1)
    assert case.status == "not_run" and np.isnan(case.iterations) and "levels" in case.reason.item()
    assert "needs 1,000 threads" in lab.open_zarr().reason.sel(levels=2, threads=1000).item()


def test_edge_patches_on_a_2d_file_are_a_mistake(finished, capsys):
    finished.pipeline.write_text('[[cases]]\nmesh = "my mesh é.off"\nsmoother = ["face", "edge"]', "utf-8")
    assert main(["run", "study.toml"]) == 2
    assert "line 3, [[cases]] block 1: smoother 'edge' needs a 3D mesh" in capsys.readouterr().err
    assert len(finished.records()) == 24


def test_dry_run_and_status_write_nothing(finished, capsys):
    edit(finished.pipeline, '"cartesian2d:8"', '"cartesian2d:8", "cartesian3d:200"')
    assert main(["run", "study.toml", "--dry-run"]) == 0
    printed = capsys.readouterr().out
    assert "36 cases: 24 stored, 12 to run" in printed and "GB for the largest case" in printed
    assert main(["run", "study.toml", "--dry-run", "--store", "new.zarr"]) == 0
    assert not Path("new.zarr").exists()
    assert main(["status", "runs.zarr"]) == 0
    assert "24 cases: 24 converged, 0 not converged, 0 failed, 0 not run, 0 left" in capsys.readouterr().out


def test_a_run_works_inside_an_event_loop_as_in_a_notebook(lab):
    async def cell():
        return hhobench.run({"cases": [{"mesh": "cartesian2d:4"}]}, lab.store)

    assert asyncio.run(cell()).status == "converged"


def test_peak_memory_is_per_case_and_includes_a_solver_s_processes(lab):
    solvers = ["trial_solvers:starts_a_process", "trial_solvers:works"]
    results = hhobench.run({"cases": [{"mesh": "cartesian2d:4", "solver": solvers}]}, lab.store, workers=1)
    assert results.peak_memory[0] - results.peak_memory[1] == pytest.approx(3e8, rel=0.2)


@pytest.mark.slow
def test_a_sweep_runs_from_a_script_without_a_main_guard(lab, shared_meshes):
    meshes = ["cartesian2d:64", "voronoi:100", str(shared_meshes / "arcanefem/L-shape.msh")]
    lab.pipeline.write_text(f"[[cases]]\nmesh = {meshes}\ndegree = [0, 1, 2]")
    (lab.folder / "script.py").write_text("import hhobench\nprint('once')\nhhobench.run('study.toml')")
    script = lab.start("script.py")
    assert script.wait() == 0, script.log.read_text()
    assert script.log.read_text().count("once") == 1
    results = lab.open_zarr()
    assert results.status.shape == (3, 3) and (results.status == "converged").all()
    assert (results.residual <= 1e-8).all()
    assert results.dofs.sel(mesh="voronoi:100", level=1).values.tolist() == [30200, 60400, 90600]


def test_algebraic_levels_are_stored_once_and_load(lab):
    problem = {"mesh": "voronoi:24", "source": 1, "diffusion": "1e4^sin(900*x*x + 7001*y)"}
    axes = {"coarse_space": ["cell", "cell-vertex"], "smoother": ["auto", "incomplete-cholesky"]}
    blocks = [problem | axes, problem | {"coarse_space": "cell", "levels": 9}]
    results = hhobench.run({"name": "study", "cases": blocks}, lab.store, workers=1)
    assert [len(lab.artefacts(kind)) for kind in ("cell_levels", "vertex_levels", "hierarchy")] == [1, 1, 0]
    chosen = {"coarse_space": "cell-vertex", "smoother": "incomplete-cholesky"}
    solver, swept = hhobench.setup(**problem, **chosen), results.sel(levels="default", **chosen)
    assert (swept.residual, swept.used_levels) == (
        solver.solve().residual,
        solver.levels,
    ) and solver.levels == 3
    for level in (1, 2, 3):
        stored = hhobench.load_operator(lab.store, "voronoi:24", degree=1, level=level)
        assert (stored != solver.matrix(level)).nnz == 0
    too_deep = results.sel(levels=9, coarse_space="cell", smoother="default")
    assert too_deep.status == "not_run" and "levels = 9 is more than" in too_deep.reason.item()
    assert main(["report", str(lab.store)]) == 0
