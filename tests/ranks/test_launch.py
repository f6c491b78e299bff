"""`ranks` as a user meets it: starting the processes, using given ones, and what a failure leaves behind."""

import json
import os
import pickle
import shutil
import signal
import subprocess
import sys
import time
from pathlib import Path

import numpy as np
import psutil
import pytest

import hhobench
from hhobench.cli import main
from hhobench.errors import InputError, RanksDied
from hhobench.runtime import launch
from hhobench.runtime.cores import shared_cores

pytest.importorskip("mpi4py")
MPIEXEC = shutil.which("mpiexec", path=Path(sys.executable).parent) or shutil.which("mpiexec")
ENVIRONMENT = os.environ | {"PYTHONPATH": str(Path(hhobench.__file__).parents[1])}
COMMAND = [sys.executable, "-c", "import sys; from hhobench.cli import main; sys.exit(main())"]
CASE = {"mesh": "voronoi:12", "solution": "300 + sin(2*x)*exp(y)", "solver": "multigrid"}
POINTS = np.random.default_rng(0).uniform(-0.1, 1.1, (20, 10, 2))


def gone(pids, seconds=10):
    def is_alive(pid):
        try:
            return psutil.Process(pid).status() != psutil.STATUS_ZOMBIE
        except psutil.NoSuchProcess:
            return False

    deadline = time.monotonic() + seconds
    while any(map(is_alive, pids)) and time.monotonic() < deadline:
        time.sleep(0.05)
    return not any(map(is_alive, pids))


def pids_in(folder):
    return [int(path.stem) for path in folder.glob("*.pid")]


def faulty(folder, fault):
    """Work in which the last rank has a fault, while the others compute and never look up."""

    def work(world):
        (folder / f"{os.getpid()}.pid").touch()
        world.Barrier()
        if world.Get_rank() == world.Get_size() - 1:
            fault()
        time.sleep(300)

    return work


@pytest.fixture(scope="module")
def pair():
    return hhobench.solve(**CASE, threads=1), hhobench.solve(**CASE, ranks=3)


def test_the_solution_of_three_ranks_is_whole(pair):
    one, three = pair
    assert (three.status, three.ranks, three.notes, three.dofs[0]) == ("converged", 3, (), one.dofs[0])
    assert three.error_l2 == pytest.approx(one.error_l2, rel=1e-3)
    assert np.isnan(one.solution(POINTS)).any()
    for solution in (three.solution, pickle.loads(pickle.dumps(three.solution))):
        np.testing.assert_allclose(solution(POINTS), one.solution(POINTS), rtol=0, atol=1e-6)
        np.testing.assert_allclose(solution.flux(POINTS), one.solution.flux(POINTS), rtol=0, atol=1e-4)
    np.testing.assert_allclose(three.solution.centres, one.solution.centres, atol=1e-14)
    assert np.array_equal(three.solution.mesh.points, one.solution.mesh.points)
    with pytest.raises(InputError, match="ranks = 1"):
        _ = three.solution.indicators


@pytest.mark.slow
def test_it_is_a_field_of_another_problem(pair):
    found = [
        hhobench.solve(CASE["mesh"], source="T", fields={"T": each.solution}, threads=1).solution(POINTS)
        for each in pair
    ]
    np.testing.assert_allclose(*found, rtol=1e-6, atol=1e-6)


def test_paraview_reads_the_pieces(pair, tmp_path):
    readers = pytest.importorskip("vtkmodules.vtkIOXML")
    from vtkmodules.util.numpy_support import vtk_to_numpy

    def cell_data(reader, result, name):
        hhobench.write_vtu(result, tmp_path / name)
        reader.SetFileName(str(tmp_path / name))
        reader.Update()
        data = reader.GetOutput().GetCellData()
        return {
            data.GetArrayName(at): vtk_to_numpy(data.GetArray(at)) for at in range(data.GetNumberOfArrays())
        }

    one = cell_data(readers.vtkXMLUnstructuredGridReader(), pair[0], "one.vtu")
    whole = cell_data(readers.vtkXMLUnstructuredGridReader(), pair[1], "whole.vtu")
    pieces = cell_data(readers.vtkXMLPUnstructuredGridReader(), pair[1], "a & b.pvtu")
    assert len(list(tmp_path.glob("a & b_*.vtu"))) == 3
    order = np.argsort(pieces.pop("cell"))
    assert set(pieces) == set(whole)
    for name in [name for name in one if not name.startswith("level_")]:
        np.testing.assert_allclose(whole[name], one[name], rtol=0, atol=1e-4)
        np.testing.assert_allclose(pieces[name][order], whole[name], rtol=1e-12)


@pytest.mark.slow
def test_one_rank_imports_no_mpi():
    program = (
        "import sys; sys.modules['mpi4py'] = None; import hhobench; "
        "assert hhobench.solve('voronoi:12', ranks=1, threads=1).status == 'converged'; "
        "hhobench.solve('voronoi:12', ranks=2)"
    )
    ended = subprocess.run([sys.executable, "-c", program], env=ENVIRONMENT, capture_output=True, text=True)
    assert ended.stderr.endswith("More than one rank needs MPI: pip install 'hhobench[mpi]'.\n")


@pytest.mark.parametrize(
    ("flags", "message"),
    [
        (["--ranks", "0"], "ranks must be"),
        (["--ranks", "1000000"], "before they solve anything"),
        (["--ranks", "2", "--source", "sin("], "source"),
        (["--ranks", "2", "--export-system", "a.npz"], "one process"),
    ],
)
def test_bad_input_starts_no_process(flags, message, monkeypatch, capsys):
    monkeypatch.setattr(subprocess, "Popen", lambda *_, **__: pytest.fail("it started one"))
    assert main(["solve", "voronoi:12", *flags]) == 2
    assert message in capsys.readouterr().err


def test_what_cannot_be_spread_is_solved_here_with_a_note():
    result = hhobench.solve("voronoi:12", solver="scipy", ranks=2, threads=1)
    assert (result.status, result.ranks) == ("converged", 1)
    assert "cannot be spread: solver = 'scipy'" in result.notes[-1]


@pytest.mark.parametrize(
    ("fault", "kind", "message"),
    [
        (lambda: 1 / 0, ZeroDivisionError, "division by zero"),
        pytest.param(lambda: bytearray(2**60), MemoryError, None, marks=pytest.mark.slow),
        (lambda: os.kill(os.getpid(), signal.SIGKILL), RanksDied, "One of the 2 ranks was killed"),
        pytest.param(lambda: os._exit(0), RanksDied, "One of the 2 ranks died", marks=pytest.mark.slow),
    ],
)
def test_a_fault_of_one_rank_ends_all(fault, kind, message, tmp_path, capfd):
    import cloudpickle

    cloudpickle.register_pickle_by_value(sys.modules[__name__])
    with pytest.raises(kind, match=message):
        launch.run_on_ranks(2, faulty(tmp_path, fault))
    assert len(pids_in(tmp_path)) == 2 and gone(pids_in(tmp_path), 2)
    assert capfd.readouterr() == ("", "")


WAITING = """
import os, time
from hhobench.runtime.launch import run_on_ranks
run_on_ranks(3, lambda world: (open(f"{os.getpid()}.pid", "w"), time.sleep(300)))
"""


@pytest.mark.parametrize("how", [signal.SIGKILL, pytest.param(signal.SIGINT, marks=pytest.mark.slow)])
def test_the_ranks_end_with_their_parent(how, tmp_path):
    (scratch := tmp_path / "scratch").mkdir()
    parent = subprocess.Popen(
        [sys.executable, "-c", WAITING],
        cwd=tmp_path,
        env=ENVIRONMENT | {"TMPDIR": str(scratch)},
        preexec_fn=lambda: signal.signal(signal.SIGINT, signal.SIG_DFL),
    )
    while len(pids_in(tmp_path)) < 3:
        assert parent.poll() is None
        time.sleep(0.05)
    family = [each.pid for each in psutil.Process(parent.pid).children(recursive=True)]
    parent.send_signal(how)
    parent.wait()
    assert gone(family) and not list(scratch.glob("hhobench*"))


@pytest.mark.parametrize(
    ("launcher", "kind", "message"),
    [
        (["no such program; touch made"], InputError, "cannot be run: No such file"),
        (["sh", "-c", "echo no nodes are free; exit 3"], RanksDied, r"\(status 3\). no nodes are free"),
        (["env", "COUNT={ranks}"], InputError, "was to start 2 ranks, but MPI joins 1"),
    ],
)
def test_a_wrong_launcher_is_named(launcher, kind, message):
    with pytest.raises(kind, match=message):
        launch.run_on_ranks(2, repr, launcher)


def test_the_fullest_machine_says_whether_ranks_share_cores():
    assert shared_cores([("a", [0]), ("a", [1]), ("b", [0, 1, 2, 3])]) == 1
    assert shared_cores([("a", [0, 1])] * 3 + [("b", [0, 1])]) == 1.5


@pytest.mark.slow
def test_an_error_in_the_user_s_function_on_one_rank_is_the_one_message(capfd):
    def source(x, y):
        if np.min(x) > 0.4 or np.min(y) > 0.4:
            raise ValueError("no data here")
        return 0 * x

    with pytest.raises(InputError, match="no data here"):
        hhobench.solve("cartesian2d:8", source=lambda x, y, f=source: f(x, y), ranks=2)
    assert "Traceback" not in capfd.readouterr().err


@pytest.mark.slow
@pytest.mark.parametrize(
    ("prefix", "flags"),
    [([], ["--ranks", "2"]), ([MPIEXEC, "-n", "2"], []), ([MPIEXEC, "-n", "2"], ["--ranks", "2"])],
)
def test_the_command_prints_one_result(prefix, flags, pair, tmp_path):
    words = ["solve", CASE["mesh"], "--solution", CASE["solution"], "--json", "--output", "u.pvtu", *flags]
    printed = subprocess.check_output([*prefix, *COMMAND, *words], cwd=tmp_path, env=ENVIRONMENT, timeout=600)
    result = json.loads(printed)
    assert result["ranks"] == 2 and result["error_l2"] == pytest.approx(pair[0].error_l2, rel=1e-3)
    assert sorted(path.name for path in tmp_path.iterdir()) == ["u.pvtu", "u_0.vtu", "u_1.vtu"]


@pytest.mark.slow
def test_under_mpiexec_bad_input_gets_one_message():
    words = [MPIEXEC, "-n", "3", *COMMAND, "solve", "voronoi:12", "--diffusion", "0.9 - x"]
    ended = subprocess.run(words, env=ENVIRONMENT, capture_output=True, text=True, timeout=600)
    assert ended.returncode == 2 and ended.stderr.count("hhobench: diffusion") == 1, ended.stderr


@pytest.mark.slow
def test_under_mpiexec_each_process_of_a_script_gets_the_whole_solution(pair, tmp_path):
    program = (
        f"import os, hhobench, numpy as np, psutil; result = hhobench.solve(**{CASE}, ranks=3); "
        "assert result.ranks == 2 and 'gave 2 processes' in result.notes[-1] and not psutil.Process().children(); "
        "np.save(str(os.getpid()), result.solution(np.load('../points.npy')))"
    )
    np.save(tmp_path / "points.npy", POINTS)
    (folder := tmp_path / "found").mkdir()
    subprocess.check_call([MPIEXEC, "-n", "2", sys.executable, "-c", program], cwd=folder, env=ENVIRONMENT)
    found = [np.load(path) for path in folder.iterdir()]
    np.testing.assert_allclose(found, [pair[0].solution(POINTS)] * 2, rtol=0, atol=1e-6)
