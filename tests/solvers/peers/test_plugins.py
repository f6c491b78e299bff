import sys

import numpy as np
import pytest

from hhobench.errors import InputError
from hhobench.solvers.peers import check_solver_name, run_peer, solver_version

SOLVERS = """
import numpy as np
from scipy.sparse.linalg import cg, spsolve
from hhobench.solvers.peers import Answer

number = 3

def vector(system):
    import my_helper
    solution = spsolve(system.matrix, system.rhs)
    system.matrix.data[:] = system.rhs[:] = 0
    return solution

def answer(system):
    return Answer(vector(system)[:, None], np.int64(7), 1, 2, np.array([1, 0.5]))

def pair(system):
    return cg(system.matrix, system.rhs)

def short(system):
    return system.rhs[1:]

def nothing(system):
    pass
"""


@pytest.fixture
def folder(tmp_path, monkeypatch):
    """The current folder, which is not on the path, with a user's solvers in it."""
    (tmp_path / "my_solvers.py").write_text(SOLVERS)
    (tmp_path / "my_helper.py").write_text("STEPS = 1\n")
    (tmp_path / "my_broken.py").write_text("import my_absent_library\n")
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr(sys, "path", [entry for entry in sys.path if entry])
    yield tmp_path
    for module in ("my_solvers", "my_helper"):
        sys.modules.pop(module, None)


def test_a_solver_may_return_a_vector_and_overwrite_its_input(folder, make_system):
    system = make_system()
    answer = run_peer("my_solvers:vector", system)
    assert np.allclose(system.matrix @ answer.solution, make_system().rhs)
    assert (answer.iterations, answer.setup_seconds) == (None, 0)
    assert answer.solve_seconds > 0


def test_an_entry_point_gives_a_name(folder, make_system, monkeypatch):
    installed = folder / "my_plugin-1.0.dist-info"
    installed.mkdir()
    (installed / "METADATA").write_text("Metadata-Version: 2.1\nName: my-plugin\nVersion: 1.0\n")
    (installed / "entry_points.txt").write_text("[hhobench.solvers]\nMine = my_solvers:answer\n")
    monkeypatch.syspath_prepend(folder)
    assert check_solver_name("MINE") == "mine"
    assert solver_version("mine").startswith("my_solvers:answer ")
    system = make_system()
    answer = run_peer("mine", system)
    assert np.allclose(system.matrix @ answer.solution, system.rhs)
    assert (answer.iterations, answer.solve_seconds, answer.residual_history) == (7, 2, (1, 0.5))
    with pytest.raises(InputError, match="Did you mean 'mine'"):
        check_solver_name("mines")


def test_the_version_follows_the_solver_and_what_it_imports(folder):
    versions = []
    for edited in ("my_broken.py", "my_broken.py", "my_helper.py", "my_solvers.py"):
        with (folder / edited).open("a") as file:
            file.write("STEPS = 2\n")
        versions.append(solver_version("my_solvers:vector"))
    assert versions[0] == versions[1]
    assert len(set(versions)) == 3


def test_comments_and_layout_do_not_change_the_version(folder):
    before = solver_version("my_solvers:vector")
    edited = '"""My solvers."""\n' + SOLVERS.replace("number = 3", "number=3  # three\n\n")
    (folder / "my_solvers.py").write_text(edited)
    assert solver_version("my_solvers:vector") == before


@pytest.mark.parametrize(
    ("name", "cause"),
    [
        ("my_solvers.py:vector", "write mine:solve"),
        ("my_solvers:", "not module:callable"),
        ("my_absent:solve", "no module 'my_absent'"),
        ("my_broken:solve", "cannot be loaded.*my_absent_library"),
        ("my_solvers:vectr", "cannot be loaded.*vectr"),
        ("my_solvers:number", "cannot be called"),
        ("my_solvers:pair", "not tuple"),
        ("my_solvers:short", r"1152 real numbers, not float64 values of shape \(1151,\)"),
        ("my_solvers:nothing", "not NoneType"),
    ],
)
def test_errors_name_the_mistake(name, cause, folder, make_system):
    with pytest.raises(InputError, match=cause):
        run_peer(name, make_system())
