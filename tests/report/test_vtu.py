import meshio
import numpy as np
import pytest

import hhobench
from hhobench.report.pictures.vtu import write_vtu
from tests.report.made_up import Shear
from tests.support import finest_of

CORNER = [[0, 0, 0], [1, 0, 0], [0, 1, 0], [0, 0, 1], [1, 1, 1]]
ROOF = [[0, 0, 0], [2, 0, 0], [2, 2, 0], [0, 2, 0], [1, 1, 1], [3, 1, 1], [1, -1, 1]]
DART = [[0, 0], [2, 0], [0.5, 0.5], [0, 2], [2, 2], [3, 0], [3, 2], [4, 1]]
MESHES = {
    "polygon": lambda: "reptile:2",
    "quad": lambda: "cartesian2d:4",
    "polygon quad triangle": lambda: hhobench.mesh_from_arrays(
        DART, [[5, 7, 6], [0, 1, 2, 3], [1, 5, 6, 4], [1, 4, 3, 2]]
    ),
    "hexahedron": lambda: "cartesian3d:4",
    "tetra": lambda: hhobench.mesh_from_arrays(CORNER, [[0, 1, 2, 3], [1, 2, 3, 4]]),
    "pyramid tetra": lambda: hhobench.mesh_from_arrays(ROOF, [[1, 2, 4, 5], [0, 1, 2, 3, 4], [0, 1, 4, 6]]),
    "polyhedron": lambda: "random-voronoi3d:40",
}


def centres(mesh):
    level = finest_of(mesh)[0]
    return level.centres[np.argsort(level.mesh_cells)]


@pytest.mark.parametrize("kinds", MESHES)
def test_the_file_holds_the_mesh_and_the_fields(kinds, tmp_path):
    result, path = (
        hhobench.solve(MESHES[kinds](), solution="x*y", diffusion=2, rtol=1e-12),
        tmp_path / "é u.vtu",
    )
    write_vtu(result, path)
    mesh, read = result.solution.mesh, hhobench.load_mesh(path)
    assert (read.n_faces, read.repairs) == (mesh.n_faces, ())
    np.testing.assert_allclose(centres(read), centres(mesh), atol=1e-13)
    assert list(tmp_path.iterdir()) == [path]
    if kinds == "polyhedron":  # meshio mixes up the cell data of polyhedra.
        return
    grid, (x, y, _) = meshio.read(path), centres(mesh).T
    cell_data = {name: np.concatenate(blocks) for name, blocks in grid.cell_data.items()}
    assert {block.type for block in grid.cells} == set(kinds.split())
    np.testing.assert_allclose(grid.point_data["solution"], grid.points[:, 0] * grid.points[:, 1], atol=1e-9)
    np.testing.assert_allclose(cell_data.pop("solution"), x * y, atol=1e-9)
    np.testing.assert_allclose(cell_data.pop("flux").T, [-2 * y, -2 * x, 0 * x], atol=1e-9)
    np.testing.assert_allclose(cell_data.pop("error"), 0, atol=1e-9)
    np.testing.assert_array_equal(cell_data.pop("diffusion"), 2)
    assert list(cell_data) == [f"level_{level}" for level in range(2, len(result.cells) + 1)]
    for labels, expected in zip(cell_data.values(), result.solution.agglomerates, strict=True):
        np.testing.assert_array_equal(labels, expected)
    for block in grid.cells if mesh.dimension == 3 else ():
        first, *others = grid.points[block.data.T[[0, 1, 2, -1]]]
        assert (np.linalg.det(np.stack(others - first, axis=1)) > 0).all()


def test_vectors_and_tensors_of_any_equation_are_padded_to_3d(tmp_path):
    write_vtu(hhobench.Result("converged", solution=Shear("cartesian2d:2")), tmp_path / "u.vtu")
    grid = meshio.read(tmp_path / "u.vtu")
    x, y, zero = grid.points.T
    np.testing.assert_allclose(grid.point_data["displacement"].T, [y, -2 * x, zero])
    assert list(grid.cell_data) == ["displacement", "stress", "lame_mu"]
    np.testing.assert_array_equal(grid.cell_data["stress"][0][0], [0.25, 3, 0, 3, 4, 0, 0, 0, 0])


def test_a_result_without_a_solution_is_refused(tmp_path):
    with pytest.raises(hhobench.InputError, match="no solution"):
        write_vtu(hhobench.Result("failed"), tmp_path / "u.vtu")


@pytest.mark.parametrize(
    ("name", "volume", "error"), [("annulus:1", 3 * np.pi, 3e-4), ("ball:2", 4 * np.pi / 3, 1e-2)]
)
def test_the_file_follows_curved_faces(name, volume, error, tmp_path):
    result = hhobench.solve(name, solution="x - 2*y", rtol=1e-12)
    write_vtu(result, tmp_path / "u.vtu")
    mesh, read = result.solution.mesh, hhobench.load_mesh(tmp_path / "u.vtu")
    assert (read.n_cells, read.repairs) == (
        mesh.n_cells,
        (),
    )  # So its cells are closed, and meet face to face.
    assert finest_of(read)[0].volumes.sum() == pytest.approx(volume, rel=error)
    np.testing.assert_allclose(centres(read), centres(mesh), atol=error)
    if mesh.dimension == 2:
        grid = meshio.read(tmp_path / "u.vtu")
        np.testing.assert_allclose(grid.point_data["solution"], grid.points @ [1, -2, 0], atol=1e-7)
