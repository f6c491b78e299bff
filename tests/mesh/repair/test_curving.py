"""High-order cells keep their shape through the repairs, and tangled ones are refused."""

from pathlib import Path

import numpy as np
import pytest

from hhobench import InputError, load_mesh, refine, solve
from hhobench.mesh import elements
from hhobench.mesh.elements import Elements, table_block
from hhobench.mesh.layouts import gmsh_layout, vtk_layout
from hhobench.mesh.repair.build import build_mesh

FILES = Path(__file__).parents[1] / "files"
X = np.array([1, 0, 0])
SQUARE = np.array([[0, 0, 0], [1, 0, 0], [1, 1, 0], [0, 1, 0]], float)
CUBE = np.r_[SQUARE, SQUARE + np.array([0, 0, 1])]
HEX27 = vtk_layout(elements.HEXAHEDRON, 27) @ CUBE
QUAD9 = np.r_[vtk_layout(elements.QUADRILATERAL, 8) @ SQUARE, [SQUARE.mean(axis=0)]]
TRI6 = vtk_layout(elements.TRIANGLE, 6) @ SQUARE[[0, 1, 3]]
TET10 = vtk_layout(elements.TETRAHEDRON, 10) @ CUBE[[0, 1, 3, 4]]
SHAPES = {6: elements.TRIANGLE, 10: elements.TETRAHEDRON, 20: elements.HEXAHEDRON, 27: elements.HEXAHEDRON}


def mesh_of(*cells):
    """Each cell is the table of its own nodes."""
    firsts = np.cumsum([0, *map(len, cells)])
    blocks = [
        table_block(
            SHAPES.get(len(cell), elements.QUADRILATERAL), np.r_[at], first + np.arange(len(cell))[None]
        )
        for at, (cell, first) in enumerate(zip(cells, firsts, strict=False))
    ]
    return build_mesh(Elements(np.vstack(cells), blocks, len(cells)))


def moved(points, node, shift):
    points = points.copy()
    points[node] += shift
    return points


@pytest.mark.parametrize(("scale", "offset"), [(1, 0), (1e-6, 0), (1, 1e3)])
@pytest.mark.parametrize(
    ("points", "n_curved", "gain"),
    [
        (moved(QUAD9, 4, [0, -0.1, 0]), 1, 0.2 / 3),
        (
            moved(QUAD9, 4, [0, 0.9, 0]),
            1,
            -0.6,
        ),  # The centre's node is now outside, but only the edges matter.
        (moved(QUAD9, 4, [0, -np.pi * 1e-7, 0]), 1, np.pi * 2e-7 / 3),
        (moved(QUAD9, 4, [-0.25, 0, 0]), 0, 0),  # A quarter point
        (moved(QUAD9, 8, [2, 0.1, 0]), 0, 0),
        (QUAD9[[0, 1, 2, 3, 8]], 0, 0),
        (moved(HEX27[:20], 8, [0, 0.1, 0]), 2, -0.1 / 3),  # It stays in the bottom face, as at a hole.
        (moved(HEX27, 24, [0, 0, -0.1]), 1, 0.4 / 9),
        (moved(HEX27, 24, [0, 0, 0.9]), 1, -0.4),
        (moved(HEX27, 24, [0.1, 0.1, 0]), 0, 0),
        (moved(HEX27, 26, [2, 0, 0]), 0, 0),
    ],
)
def test_the_volume_that_a_moved_node_adds(points, n_curved, gain, scale, offset, curved_volumes):
    mesh = mesh_of(scale * points + [offset, 0, 0])
    assert len(mesh.curved.faces if mesh.curved else ()) == n_curved
    assert curved_volumes(mesh) / scale**mesh.dimension == pytest.approx([1 + gain], abs=1e-12)


@pytest.mark.parametrize("rounded", [lambda at: at.round(5), lambda at: at.astype(np.float32)])
def test_rounded_nodes_are_not_curved(rounded):
    turn = np.linalg.qr(np.random.default_rng(0).normal(size=(3, 3)))[0]
    assert mesh_of(rounded(HEX27 @ turn * np.linalg.det(turn) + 3)).curved is None


@pytest.mark.parametrize(
    "name", ["hybrid_order3.msh.gz", "hybrid_order4.msh.gz", "hybrid_order6.msh.gz", "second_order.unv"]
)
def test_straight_cells_of_every_shape(name):
    mesh = load_mesh(FILES / name)
    assert mesh.curved is None
    assert any("straight already" in note for note in mesh.repairs)


def sheared(points):
    """It keeps volumes."""
    x, y, z = points.T
    return np.c_[x + 0.3 * y * (y + z), y + 0.2 * z**2, z]


@pytest.mark.parametrize(("cell", "volume"), [(QUAD9, 1), (HEX27, 1), (HEX27[:20], 1)])
def test_curves_survive_the_repairs(cell, volume, curved_volumes):
    """A mirrored cell, one whose nodes are a little off, and one pinched to nothing, each with nodes of its own."""
    cells = cell, cell * [-1, 1, 1], cell + (1 + 1e-9) * X, cell * [0, 1, 1]
    mesh = mesh_of(*map(sheared, cells))
    assert all(word in " ".join(mesh.repairs) for word in ("pinched", "Reversed", "nearly duplicated"))
    assert (mesh.face_cells[mesh.curved.faces, 1] >= 0).sum() == 2
    assert curved_volumes(mesh) == pytest.approx([volume] * 3, abs=1e-8)


def test_a_tilted_plane(curved_volumes):
    turn = np.linalg.qr(np.random.default_rng(0).normal(size=(3, 3)))[0]
    assert curved_volumes(mesh_of(moved(QUAD9, 4, [0, -0.3, 0]) @ turn + 5)) == pytest.approx([1.2])


@pytest.mark.parametrize(("shift", "message"), [([0, 0, 0.1], "a surface in 3D"), ([1e200, 0, 0], "limits")])
def test_the_other_nodes_are_checked_like_the_corners(shift, message):
    with pytest.raises(InputError, match=message):
        mesh_of(moved(QUAD9, 4, shift))


def test_a_collapsed_hexahedron(curved_volumes):
    wedge = HEX27[:20].copy()
    wedge[:, 0] *= 1 - wedge[:, 1]
    assert curved_volumes(mesh_of(sheared(wedge))) == pytest.approx([0.5])


def test_a_linear_cell_follows_its_neighbour(curved_volumes):
    mesh = mesh_of(moved(QUAD9, 5, [0.3, 0, 0]), SQUARE + X)
    assert curved_volumes(mesh) == pytest.approx([1.2, 0.8])


def test_a_warped_face_is_bilinear_on_the_boundary(curved_volumes):
    mesh = mesh_of(vtk_layout(elements.HEXAHEDRON, 20) @ moved(CUBE, 6, [0, 0, 0.4]))
    assert (len(mesh.curved.faces), *curved_volumes(mesh)) == pytest.approx((1, 1.1))


def test_thin_twisted_layers(curved_volumes):
    x, y, z = HEX27[:20].T
    mesh = mesh_of(*(np.c_[x, y, 0.01 * (z + layer) + 0.2 * x * y] for layer in range(3)))
    assert curved_volumes(mesh) == pytest.approx([0.01] * 3)


def test_a_curved_edge_with_a_hanging_node_is_straightened():
    mesh = mesh_of(moved(QUAD9, 5, [0.1, 0, 0]), SQUARE / 2 + [1, 0, 0], SQUARE / 2 + [1, 0.5, 0])
    assert mesh.curved is None
    assert any(note.startswith("Warning: straightened 1 curved edge") for note in mesh.repairs)


def test_neighbours_must_agree():
    with pytest.raises(InputError, match=r"cell 1 .* and its neighbour .* are 0.1 apart"):
        mesh_of(moved(QUAD9, 5, [0.1, 0, 0]), QUAD9 + X)


@pytest.mark.parametrize("stretch", [[1, 1, 1], [1e-3, 1e-6, 1e-3]])
@pytest.mark.parametrize(
    ("points", "node", "direction", "valid", "tangled"),
    [
        (QUAD9, 4, [0, 1, 0], 0.99, 1.01),
        (TRI6, 3, [0, 1, 0], 0.24, 0.26),  # At 1/4 the edge leaves its corner along the next edge.
        (TRI6, 3, [0, 1, 0], -2, 0.9),
        (TET10, 4, [0, 1, 1], 0.124, 0.17),
        (HEX27, 24, [0, 0, 1], 0.99, 1.15),
        (HEX27[:20], 8, [0, 1, 0], 0.9, 1.15),
    ],
)
def test_a_cell_is_tangled_once_its_faces_cross(points, node, direction, valid, tangled, stretch):
    assert mesh_of(moved(points, node, valid * np.array(direction)) * stretch).curved
    with pytest.raises(InputError, match=r"cell 0 .* is tangled"):
        mesh_of(moved(points, node, tangled * np.array(direction)) * stretch)


@pytest.mark.parametrize("cell", [QUAD9, HEX27])
def test_a_thin_cell_may_bend_by_far_more_than_its_thickness(cell, curved_volumes):
    x, y, z = cell.T
    mesh = mesh_of(np.c_[x, 1e-4 * y + x * (1 - x) + z * (1 - z), z])
    assert curved_volumes(mesh) == pytest.approx([1e-4])


def test_a_tangled_cell_has_the_file_s_number_and_can_be_read_straight(tmp_path):
    nodes = "".join(f"{at} {x} {y} 0\n" for at, (x, y, _) in enumerate(moved(TRI6, 3, [0, 0.6, 0]), 1))
    (path := tmp_path / "a.msh").write_text(
        f"$MeshFormat\n2.2 0 8\n$EndMeshFormat\n$Nodes\n6\n{nodes}$EndNodes\n"
        "$Elements\n1\n77 9 0 1 2 3 4 5 6\n$EndElements\n"
    )
    with pytest.raises(InputError, match=r'element 77 is tangled.*geometry = "straight"'):
        load_mesh(path)
    assert load_mesh(path, geometry="straight").curved is None


def test_tetrahedra_with_a_positive_jacobian_are_not_tangled():
    """A quadratic map is one to one if its Jacobian is positive on a convex set."""
    random, cells = np.random.default_rng(0), []
    places = np.array([each for each in np.ndindex(9, 9, 9) if sum(each) <= 8]) / 8
    while len(cells) < 60:
        terms = random.normal(0, 0.4, (3, 3, 3))
        jacobians = np.linalg.det(np.eye(3) + np.einsum("ijk,nk->nij", terms + terms.swapaxes(1, 2), places))
        nodes = TET10 + np.einsum("ijk,nj,nk->ni", terms, TET10, TET10)
        if jacobians.min() > 0.05 * jacobians.max():
            cells.append(nodes * [1, 1, 10.0 ** -(len(cells) % 3)] + 9 * len(cells) * X)
    block = table_block(elements.TETRAHEDRON, np.arange(60), np.arange(600).reshape(60, 10))
    assert len(build_mesh(Elements(np.vstack(cells), [block], 60)).curved.faces) == 240


def swept(points, height):
    """It keeps volumes."""
    return points + height * points[:, :1] * (1 - points[:, :1]) * [0, 1, 0]


@pytest.mark.parametrize("mirror", [1, -1])
@pytest.mark.parametrize("shape", ["triangles", "quadrilaterals", "tetrahedra"])
def test_valid_cells_whose_corners_are_inverted_or_twisted(shape, mirror, curved_volumes):
    a, b, c, d, e, top = (
        np.array([[0, 0, 0], [2, 0, 0], [1, 0.2, 0], [1, -4, 0], [0.2, 0.2, 0], [1, 0, 2]]) / 2
    )
    corners, layout, volumes = {
        "triangles": ([[a, b, c], [a, d, b]], vtk_layout(elements.TRIANGLE, 6), [0.05, 1]),
        "quadrilaterals": ([[a, b, c, e]], vtk_layout(elements.QUADRILATERAL, 8), [0.07]),
        "tetrahedra": (
            [[a, b, c, top], [a, d, b, top]],
            vtk_layout(elements.TETRAHEDRON, 10),
            [0.05 / 3, 1 / 3],
        ),
    }[shape]
    mesh = mesh_of(*(swept(layout @ each, -0.6) * [mirror, 1, 1] for each in corners))
    assert any("only with their curves" in note for note in mesh.repairs)
    if shape != "quadrilaterals":
        assert (mesh.face_cells[:, 1] >= 0).sum() == 1
    assert curved_volumes(mesh) == pytest.approx(volumes)
    assert solve(mesh, solution="(x + y / 2)^2").error_h1 < 1e-10
    with pytest.raises(InputError, match="cannot be 'straight'"):
        load_mesh(mesh, "straight")
    with pytest.raises(InputError, match="no cut of them gave valid cells"), np.errstate(all="raise"):
        refine(mesh, [0])


def test_curves_do_not_excuse_an_overlap():
    with pytest.raises(InputError, match="overlap"):
        mesh_of(swept(QUAD9, 0.3), swept(QUAD9 * [1, 0.5, 1], 0.3))
    with pytest.raises(InputError, match="overlap"):
        mesh_of(swept(QUAD9, 0.3), swept(QUAD9 + 0.4 * X, 0.3))


@pytest.mark.parametrize(("turn", "warned"), [(1, False), (1.5, True)])
def test_an_edge_of_over_half_a_turn_gets_a_warning(turn, warned):
    layout = gmsh_layout(elements.QUADRILATERAL, 32, False)
    x, y, _ = (layout @ SQUARE).T
    points = (2 - y[:, None]) * np.c_[np.cos(turn * np.pi * x + 0.1), np.sin(turn * np.pi * x + 0.1)]
    block = table_block(elements.QUADRILATERAL, np.r_[0], np.arange(32)[None], layout)
    mesh = build_mesh(Elements(points, [block], 1))
    assert any("over half a turn" in note for note in mesh.repairs) == warned
    assert warned or solve(mesh, degree=3, solution="(x + y / 2)^4").error_h1 < 1e-9
