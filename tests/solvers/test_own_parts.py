"""A smoother or an agglomeration given as module:callable."""

import sys

import numpy as np
import pytest

import hhobench

PARTS = """
import numpy as np
from scipy.sparse import block_diag, tril
from scipy.sparse.linalg import splu

def block_jacobi(level):
    ends = zip(level.face_offsets[:-1], level.face_offsets[1:])
    return block_diag([np.linalg.inv(level.matrix[a:b, a:b].toarray()) for a, b in ends], format="csr")

def forward(level):
    return splu(tril(level.matrix, format="csc")).solve

def nothing(given):
    pass

def short(level):
    return lambda residual: residual[1:]

def quarters(cells):
    assert cells.adjacency.sum() == 2 * 112 and np.allclose(cells.volumes, 1 / 64)
    return (cells.centres > 0.5) @ [1, 2]

def few(cells):
    return np.arange(5)
"""


@pytest.fixture(autouse=True)
def folder(tmp_path, monkeypatch):
    (tmp_path / "my_parts.py").write_text(PARTS)
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr(sys, "path", [entry for entry in sys.path if entry])
    yield
    sys.modules.pop("my_parts", None)


def solve(**settings):
    return hhobench.solve("cartesian2d:8", source=1, **settings)


def test_a_copy_of_the_published_smoother_repeats_its_history():
    own = solve(preset="published", levels=3, smoother="my_parts:block_jacobi", damping=0.2)
    built_in = solve(preset="published", levels=3)
    np.testing.assert_allclose(own.residual_history, built_in.residual_history, rtol=1e-5, atol=1e-14)
    assert (own.settings["smoother"], own.work_units) == ("my_parts:block_jacobi", None)


def test_only_cg_needs_a_symmetric_smoother():
    assert solve(smoother="my_parts:forward", krylov="fgmres").status == "converged"
    with pytest.raises(hhobench.InputError, match="not symmetric"):
        solve(smoother="my_parts:forward")


def test_an_agglomeration_gives_its_labels():
    result = solve(agglomeration="my_parts:quarters")
    expected = (result.solution.centres > 0.5) @ [1, 2]
    assert (result.cells, result.settings["agglomeration"]) == ((64, 4), "my_parts:quarters")
    assert len(set(zip(result.solution.agglomerates[0], expected, strict=True))) == 4


@pytest.mark.parametrize(
    ("settings", "message"),
    [
        ({"smoother": "my_parts:nothing"}, "must return a function.*not NoneType"),
        ({"smoother": "my_parts:short"}, "vector of 224 real numbers"),
        ({"smoother": "my_parts:absent"}, "smoother 'my_parts:absent' cannot be loaded"),
        ({"smoother": "my_parts:forward", "relaxation": "additive"}, "built-in smoothers"),
        ({"smoother": len}, "module:callable"),
        ({"agglomeration": "my_absent:boxes"}, "no module 'my_absent'"),
        ({"agglomeration": "my_parts:nothing"}, "must return an array.*not NoneType"),
        ({"agglomeration": "my_parts:few"}, "my_parts:few: .*5 labels"),
    ],
)
def test_faults_are_named(settings, message):
    with pytest.raises(hhobench.InputError, match=message):
        solve(**settings)
