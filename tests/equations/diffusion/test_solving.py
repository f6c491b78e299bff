"""Problems from end to end. Exact solutions that are not given as `solution` check the signs independently."""

from dataclasses import replace

import numpy as np
import pytest

import hhobench
from hhobench.errors import InputError

TENSOR = {2: [[3, 1], [1, 2]], 3: [[3, 1, 0.5], [1, 2, -0.5], [0.5, -0.5, 1]]}
SMOOTH = {2: "exp(x)*sin(2*y)", 3: "exp(x)*sin(2*y)*cos(z)"}
POINTS = np.random.default_rng(0).random((50, 3))


def solve(mesh, **parameters):
    result = hhobench.solve(mesh, **{"rtol": 1e-12, "threads": 1, **parameters})
    assert result.status == "converged"
    return result


def variants(d):
    return {
        "tensor": {"diffusion": TENSOR[d]},
        "jumps": {"diffusion": {"x < 0.5": TENSOR[d], "default": 100}},
        "varying": {"diffusion": "1 + x*y"},
        "mixed": {"diffusion": TENSOR[d], "neumann": "right, top"},
        "one side": {"dirichlet": "left"},
        "pure neumann": {"diffusion": TENSOR[d], "neumann": "solution"},
    }


@pytest.mark.parametrize("variant", variants(2))
@pytest.mark.parametrize(("d", "degree", "size"), [(2, 0, 16), (2, 2, 8), (3, 1, 4)])
def test_errors_keep_their_orders(d, degree, size, variant):
    coarse, fine = (
        solve(f"cartesian{d}d:{n}", degree=degree, solution=SMOOTH[d], **variants(d)[variant])
        for n in (size, 2 * size)
    )
    assert np.log2(coarse.error_l2 / fine.error_l2) > degree + 2 - 0.25
    assert np.log2(coarse.error_h1 / fine.error_h1) == pytest.approx(degree + 1, abs=0.25)


@pytest.mark.parametrize("mesh", ["random-voronoi2d:60", "random-voronoi3d:40"])
def test_polynomials_are_exact_for_any_cellwise_tensor(mesh):
    mesh = hhobench.load_mesh(mesh)
    halves = np.random.default_rng(0).normal(size=(mesh.n_cells, mesh.dimension, mesh.dimension))
    tensors = halves @ halves.transpose(0, 2, 1) + np.eye(mesh.dimension)
    result = solve(mesh, solution=lambda x, y, z=0: x * y + (x - z) ** 2, diffusion=tensors, neumann="x == 1")
    assert result.error_h1 < 1e-9
    assert any("flux of the solution jumps" in note for note in result.notes)


@pytest.mark.parametrize("d", [2, 3])
@pytest.mark.parametrize(
    "solution",
    [
        "where(x < 0.5, x^2, 0.25 + 3*y*(x - 0.5))",
        {"x < 0.5": "x^2", "default": lambda x, y, z=0: 0.25 + 3 * y * (x - 0.5)},
        "abs(x - 0.5)*y + max(y, 0.25)",
    ],
)
def test_kinks_along_faces_are_exact(d, solution):
    assert (
        solve(f"cartesian{d}d:4", solution=solution, diffusion="1 + 9*(y > 0.5)", neumann="top").error_h1
        < 1e-9
    )


@pytest.mark.parametrize("d", [2, 3])
def test_flow_through_two_layers(d):
    result = solve(
        f"cartesian{d}d:4", diffusion={"x < 0.5": 1, "x > 0.5": 4}, dirichlet={"left": 0, "right": 1}
    )
    x = POINTS[:, 0]
    assert result.error_l2 is None
    np.testing.assert_allclose(result.solution(POINTS[:, :d]), np.minimum(1.6 * x, 0.6 + 0.4 * x), atol=1e-9)
    np.testing.assert_allclose(result.solution.flux(POINTS[:, :d]) + 1.6 * np.eye(d)[0], 0, atol=1e-9)


def test_a_bare_dirichlet_side_leaves_the_rest_insulated():
    x = POINTS[:, 0]
    result = solve("voronoi:4", source=2, dirichlet="left")
    np.testing.assert_allclose(result.solution(POINTS[:, :2]), x * (2 - x), atol=1e-9)


def test_functions_as_data():
    result = solve(
        "voronoi:4",
        diffusion=lambda x, y: [[2, 1], [1, 3]],
        source=lambda x, y: -6,
        dirichlet=lambda x, y: x * x + x * y,
        neumann={"right": lambda x, y: 5 * x + 2 * y},
    )
    x, y, _ = POINTS.T
    np.testing.assert_allclose(result.solution(POINTS[:, :2]), x * x + x * y, atol=1e-9)


@pytest.mark.parametrize("mesh", ["voronoi:6", "cartesian3d:4"])
def test_pure_neumann_has_zero_mean_or_is_refused(mesh):
    solution = solve(mesh, source=-2, neumann={"right": 2, "default": 0}).solution
    np.testing.assert_allclose(
        solution(POINTS[:, : solution.mesh.dimension]), POINTS[:, 0] ** 2 - 1 / 3, atol=1e-9
    )
    with pytest.raises(InputError, match="incompatible"):
        solve(mesh, source=-2, neumann={"right": 2.001, "default": 0})


def test_a_corner_singularity_has_its_order():
    def error(n):
        square = hhobench.load_mesh(f"cartesian2d:{n}")
        x, y = square.points.T
        # Three quarters of a turn, with round-off that puts the first edge on the wrong side of the cut.
        radius, angle = np.maximum(x, y), 1.5 * np.pi * np.arctan2(y, x) / (np.pi / 2)
        points = np.column_stack([radius * np.cos(angle), radius * np.sin(angle) - 1e-17 * radius])
        solution = "hypot(x, y)^(2/3)*cos(2/3*mod(atan2(y, x), 2*pi))"
        return solve(hhobench.mesh_from_arrays(points, triangles(n)), solution=solution).error_h1

    def triangles(n):
        corners = (np.arange(n)[:, None] * (n + 1) + np.arange(n)).ravel()[:, None]
        return np.vstack([corners + np.array([0, 1, n + 2]), corners + np.array([0, n + 2, n + 1])])

    assert np.log2(error(8) / error(16)) == pytest.approx(2 / 3, abs=0.1)


def test_a_mesh_far_from_the_origin_has_the_same_default_errors():
    square = hhobench.load_mesh("voronoi:6")
    moved = replace(square, points=square.points * 1e3 + 1e7)
    assert solve(moved, neumann="top").error_h1 == pytest.approx(
        solve(square, neumann="top").error_h1, rel=1e-6
    )


GMSH = """$MeshFormat\n2.2 0 8\n$EndMeshFormat
$PhysicalNames\n4\n1 1 "inlet"\n1 2 "far end"\n2 3 "sand"\n2 4 "clay"\n$EndPhysicalNames
$Nodes\n6\n1 0 0 0\n2 1 0 0\n3 2 0 0\n4 0 1 0\n5 1 1 0\n6 2 1 0\n$EndNodes
$Elements\n5\n1 1 2 1 1 1 4\n2 1 2 2 2 3 6\n3 3 2 3 1 1 2 5 4\n4 2 2 4 2 2 3 6\n5 2 2 4 2 2 6 5\n$EndElements
"""


def test_tags_from_a_file(tmp_path):
    path = tmp_path / "layers.msh"
    path.write_text(GMSH)
    given = solve(path, diffusion={"sand": 4, 4: 1}, dirichlet={"inlet": 1}, neumann={"2": 8})
    np.testing.assert_allclose(given.solution([[0.5, 0.3], [1.5, 0.3]]), [2, 7])
    exact = {"sand": "2*x", "clay": "8*x - 6"}
    derived = solve(path, diffusion={"sand": 4, "clay": 1}, solution=exact, neumann="far end")
    assert derived.error_h1 < 1e-10
