from dataclasses import replace

import numpy as np
import pytest

import hhobench
from hhobench.geometry.quality import cell_quality
from hhobench.multigrid.smoothers.lines import line_patches
from tests.support import dense, shaken, with_strengths


def squeezed(mesh, factor):
    return replace(mesh, points=mesh.points * [*[1] * (mesh.dimension - 1), factor])


@pytest.mark.parametrize("spec", ["cartesian2d:4", "cartesian3d:3"])
def test_thinness_is_one_where_the_tensor_undoes_the_squeeze(spec):
    mesh = squeezed(hhobench.load_mesh(spec), 0.1)
    tensor = np.diag([*[1] * (mesh.dimension - 1), 0.01])
    np.testing.assert_allclose(cell_quality(*with_strengths(mesh, tensor))[0], 1)
    assert cell_quality(*with_strengths(mesh))[0].min() > 3


def test_stacked_thin_cells_make_lines_and_round_cells_none():
    mesh = hhobench.load_mesh("cartesian2d:8")
    assert not len(line_patches(*with_strengths(mesh)).faces)
    # A column's 7 faces between its cells, and the 8 on each side of it that are not on the boundary.
    assert sorted(np.diff(line_patches(*with_strengths(squeezed(mesh, 0.05))).offsets)) == [15] * 2 + [23] * 6


def test_a_tiny_cell_gets_a_patch():
    corners = np.array([[-1.0, -1], [1, -1], [1, 1], [-1, 1]])
    around = [[i, (i + 1) % 4, 4 + (i + 1) % 4, 4 + i] for i in range(4)]
    level, strengths = with_strengths(
        hhobench.mesh_from_arrays(np.vstack([corners, 0.05 * corners]), [*around, [4, 5, 6, 7]])
    )
    tiny = level.volumes.argmin()
    assert cell_quality(level, strengths)[0].max() < 1.55
    assert (
        sorted(line_patches(level, strengths).faces)
        == np.flatnonzero((level.face_cells == tiny).any(axis=1)).tolist()
    )


@pytest.mark.parametrize(("spec", "degree"), [("voronoi:7", 2), ("cartesian3d:4", 1)])
def test_band_solves_are_plain_patch_solves(spec, degree):
    settings = {"precision": "double", "smoother": "auto", "coarse_space": "cell"}
    solver = hhobench.setup(squeezed(shaken(spec), 0.1), degree=degree, **settings)
    finest, matrix, rhs = solver._finest, solver.matrix().toarray(), solver.rhs()
    lines, offsets = line_patches(finest.level, finest.equation.strengths), finest.operator.face_offsets
    expected, x = np.zeros_like(rhs), np.zeros_like(rhs)
    for faces in np.split(lines.faces, lines.offsets[1:-1]):
        dofs = np.concatenate([np.arange(offsets[face], offsets[face + 1]) for face in faces])
        expected[dofs] += np.linalg.solve(matrix[np.ix_(dofs, dofs)], rhs[dofs] - matrix[dofs] @ expected)
    solver._levels.cycle.smoother.lines.sweep(rhs, x, 1, False)
    np.testing.assert_allclose(x, expected, atol=1e-10 * np.abs(expected).max())
    residual = np.empty_like(rhs)
    solver._levels.cycle.smoother.presmooth(rhs, x, residual, 2)
    np.testing.assert_allclose(residual, rhs - matrix @ x, atol=1e-10 * np.abs(rhs).max())
    cycle = dense(solver.preconditioner())
    np.testing.assert_allclose(cycle, cycle.T, atol=1e-10 * np.abs(cycle).max())
