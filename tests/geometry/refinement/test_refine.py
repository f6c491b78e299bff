from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest

import hhobench
from hhobench import InputError, load_mesh, refine
from hhobench.geometry.finest import finest_level
from hhobench.mesh.curved import evaluate_map
from hhobench.mesh.generators.structured import SIDES
from hhobench.problem.periodic import find_pairs
from hhobench.problem.shapes import Shapes
from tests.geometry.refinement.awkward import (
    MESHES,
    agglomerates,
    face_counts,
    is_closed,
    measures,
    stretched,
)
from tests.support import polynomial, shaken


def everywhere(mesh):
    return refine(mesh, np.arange(mesh.n_cells))


def towards(mesh, point):
    """Refine the two cells that are nearest the point, by their own shapes, and any as near."""
    level = finest_level(mesh, np.zeros(mesh.n_faces, bool))
    arms = np.pad(level.centres[:, : mesh.dimension] - point, [(0, 0), (0, 3 - mesh.dimension)])
    distances = np.linalg.norm(level.frames @ arms[..., None], axis=(1, 2))
    return refine(mesh, level.mesh_cells[distances <= 1.001 * np.sort(distances)[1]])


def tagged(mesh, rng):
    """The mesh with a tag on some cells and on some faces, inner ones too, and an array."""
    return replace(
        mesh,
        cell_tags={"steel": np.flatnonzero(rng.random(mesh.n_cells) < 0.5)},
        face_tags=mesh.face_tags | {"some": np.flatnonzero(rng.random(mesh.n_faces) < 0.3)},
        cell_arrays={"number": np.arange(mesh.n_cells) + 0.0, "pair": rng.random((mesh.n_cells, 2))},
    )


@pytest.mark.parametrize("name", MESHES)
def test_children_fill_their_cells_and_keep_their_tags(name):
    rng = np.random.default_rng(3)
    mesh = first = tagged(MESHES[name](), rng)
    volumes, areas, shapes = measures(first)
    for share in (0.5, 0.3, 0.1):
        marked = rng.random(mesh.n_cells) < share
        marked[0] = True
        mesh = refine(mesh, marked)
        assert (np.bincount(mesh.parents)[marked] > 1).all() and mesh.repairs == first.repairs
        assert is_closed(mesh)
    new_volumes, new_areas, new_shapes = measures(mesh)
    assert new_volumes.min() > 0 and new_shapes.max() < 6 * shapes.max()
    assert np.bincount(mesh.origins, new_volumes) == pytest.approx(volumes, rel=1e-10)
    assert np.array_equal(mesh.cell_arrays["number"], mesh.origins)
    assert np.array_equal(mesh.cell_arrays["pair"], first.cell_arrays["pair"][mesh.origins])
    assert np.array_equal(
        mesh.cell_tags["steel"], np.flatnonzero(np.isin(mesh.origins, first.cell_tags["steel"]))
    )
    for tag, faces in first.face_tags.items():
        assert new_areas[mesh.face_tags[tag]].sum() == pytest.approx(areas[faces].sum(), rel=1e-10)


@pytest.mark.parametrize("name", ["ragged polygons", "island", "warped", "ragged polyhedra", "ring"])
def test_the_method_stays_exact_on_polynomials(name):
    mesh = MESHES[name]()
    for _ in range(2):
        mesh = refine(mesh, np.arange(0, mesh.n_cells, 3))
    assert hhobench.solve(mesh, solution=polynomial(mesh.dimension, 2), solver="scipy").error_h1 < 1e-8


_QUICK = ("squares", "tiny edges", "thin hexagons", "ragged polygons")


@pytest.mark.parametrize(
    "name", [n if n in _QUICK else pytest.param(n, marks=pytest.mark.slow) for n in MESHES]
)
def test_shapes_and_faces_stay_bounded_over_a_hundred_rounds(name):
    mesh = MESHES[name]()
    mesh = replace(mesh, points=mesh.points - (0.77 * mesh.points.mean(axis=0) + 0.01 * mesh.points[1]))
    shape, faces, repairs = measures(mesh)[2].max(), face_counts(mesh).max(), len(mesh.repairs)
    for _ in range(130 if name == "tetrahedra" else 100):  # The nearest of those often miss the point.
        mesh = towards(mesh, 0)
    volumes, _, shapes = measures(mesh)
    assert 0 < volumes.min() < 1e-24**mesh.dimension and is_closed(mesh) and not mesh.repairs[repairs:]
    assert shapes.max() < 6 * shape
    assert face_counts(mesh).max() <= max(faces + 12, 50 * (mesh.dimension - 2))


@pytest.mark.parametrize(
    ("spec", "finer"),
    [
        ("cartesian2d:3", "cartesian2d:6"),
        ("box:2x1x3:1x1e-3x9", "box:4x2x6:1x1e-3x9"),
        ("lshape:1", "lshape:2"),
    ],
)
def test_a_grid_becomes_the_grid_of_half_the_step(spec, finer):
    mesh, expected = everywhere(load_mesh(spec)), load_mesh(finer)
    assert (mesh.n_cells, mesh.n_faces, mesh.family) == (expected.n_cells, expected.n_faces, "")
    assert np.unique(mesh.points.round(12), axis=0) == pytest.approx(
        np.unique(expected.points.round(12), axis=0)
    )


@pytest.mark.parametrize("name", ["triangles", "slivers"])
def test_simplices_stay_simplices(name):
    first = MESHES[name]()
    mesh, d = everywhere(everywhere(first)), first.dimension
    assert mesh.n_cells == 4**d * first.n_cells and set(face_counts(mesh)) == {d + 1}


@pytest.mark.parametrize(
    ("spec", "count", "seed"),
    [("cartesian3d:5", 3, 6), ("random-tetrahedra:2", 4, 6), ("random-tetrahedra:2", 4, 8)],
)
def test_cells_that_touch_themselves_or_have_teeth_are_cut_without_slivers(spec, count, seed):
    first = agglomerates(spec, count, seed)
    mesh = everywhere(everywhere(first))
    assert not mesh.repairs and is_closed(mesh) and measures(mesh)[2].max() < 6 * measures(first)[2].max()


def test_a_square_beside_a_thin_cell_gains_few_faces():
    mesh = hhobench.mesh_from_arrays(
        [[-1, 0], [0, 0], [1e3, 0], [-1, 1], [0, 1], [1e3, 1]], [[0, 1, 4, 3], [1, 2, 5, 4]]
    )
    for _ in range(8):
        at_wall = (mesh.points[mesh.face_nodes.reshape(-1, 2), 0] == 0).all(axis=1)
        mesh = refine(mesh, mesh.face_cells[at_wall].max(axis=1))
    assert face_counts(mesh).max() <= 6


def test_rounded_coordinates_leave_no_slivers():
    mesh = stretched(load_mesh("cartesian3d:2"), 1.3)
    mesh = everywhere(everywhere(replace(mesh, points=(mesh.points + 3).astype(np.float32).astype(float))))
    areas = measures(mesh)[1]
    assert mesh.n_cells == 512 and areas.min() > 0.3 * areas.max()


def test_it_stops_where_the_digits_run_out():
    mesh = load_mesh("cartesian2d:2")
    with pytest.raises(InputError, match=r"too small for the digits.*One is at \(0\.3"):
        for _ in range(60):
            mesh = towards(mesh, 0.3)
    assert 1e-23 < measures(mesh)[0].min() < 1e-20
    assert "too small for the digits" in everywhere(mesh).repairs[-1]


@pytest.mark.parametrize(
    ("marked", "message"),
    [
        ([4], "the cell 4, and the mesh's cells are 0 to 3"),
        ([-1], "the cell -1"),
        ([True, False], r"4 flags, not one of bool with the shape \(2,\)"),
        ([0.5], "not one of float64"),
        ("all", "array of cell numbers"),
        ([[0], [1, 2]], "array of cell numbers"),
        ([0, 1, 1, 0], "astype"),
    ],
)
def test_bad_marks_are_refused(marked, message):
    with pytest.raises(InputError, match=message):
        refine("cartesian2d:2", marked)


def test_marks_are_numbers_or_flags():
    counts = [refine("cartesian2d:2", each).n_cells for each in ([], 1, {1, 2}, [1, 1], range(4), [True] * 4)]
    assert counts == [4, 7, 10, 7, 16, 16]


def test_arrays_of_the_coarse_mesh_still_apply():
    first, rng = shaken("cartesian2d:3"), np.random.default_rng(0)
    mesh, (k, f, c) = refine(refine(first, [0, 4]), [1, 7]), 1 + rng.random((3, 9))
    labels = np.arange(9) // 3

    def solved(take):
        data = {"diffusion": take(k), "source": take(f), "reaction": take(c), "fields": {"g": take(c)}}
        return hhobench.solve(mesh, dirichlet="g", agglomeration=take(labels), **data).solution.unknowns

    assert np.array_equal(solved(lambda values: values), solved(lambda values: values[mesh.origins]))
    with pytest.raises(InputError, match=f"has 8 values for {mesh.n_cells} cells"):
        hhobench.solve(mesh, diffusion=k[1:])


def bent_grid(spec, inner, order=3):
    """A quarter of a ring or a pipe, of outer radius 1."""
    grid = load_mesh(spec)
    x, y, *z = grid.points.T
    radii, angles = inner + (1 - inner) * x, np.pi / 2 * y
    grid = replace(grid, points=np.column_stack([radii * np.cos(angles), radii * np.sin(angles), *z]))
    return hhobench.fit_mesh(grid, {"left": f"x^2 + y^2 - {inner}^2", "right": "x^2 + y^2 - 1"}, order)


CURVED = {
    "disc": (lambda: load_mesh("disc:1"), "outer"),
    "thin ring": (lambda: bent_grid("box:1x2:1x1", 0.99), "right"),
    "ball": (lambda: load_mesh("ball:2"), "outer"),
    "pipe": (lambda: bent_grid("box:1x2x1:1x1x1", 0.5), "right"),
    "thin pipe": (lambda: bent_grid("box:1x2x1:1x1x1", 0.98), "right"),
}


@pytest.mark.parametrize(
    "name",
    [n if n in ("disc", "thin ring", "pipe") else pytest.param(n, marks=pytest.mark.slow) for n in CURVED],
)
def test_children_of_a_curved_face_lie_on_its_map(name):
    make, tag = CURVED[name]
    mesh = first = make()
    volumes, areas, shapes = measures(first)
    for step in (1, 3, 5, 7):
        mesh = refine(mesh, np.arange(0, mesh.n_cells, step))
    new_volumes, new_areas, new_shapes = measures(mesh)
    assert mesh.repairs == first.repairs and is_closed(mesh) and new_shapes.max() < 4 * shapes.max()
    assert np.bincount(mesh.origins, new_volumes) == pytest.approx(volumes, rel=1e-6)
    assert new_areas[mesh.face_tags[tag]].sum() == pytest.approx(areas[first.face_tags[tag]].sum(), rel=1e-6)

    def misfit(each):
        """The largest distance of the tagged faces from the unit circle, cylinder or sphere."""
        places = np.random.default_rng(0).random((500, each.dimension - 1)) / (each.dimension - 1)
        found = [
            evaluate_map(corners, each.curved.order, nodes[np.isin(numbers, each.face_tags[tag])], places)[0]
            for corners, numbers, nodes in each.curved.by_shape()
        ]
        points = np.concatenate(found)
        assert len(points) == len(each.face_tags[tag])
        return abs(np.linalg.norm(points[..., : 3 if name == "ball" else 2], axis=2) - 1).max()

    assert misfit(mesh) < 1.5 * misfit(first)


@pytest.mark.slow
def test_shapes_level_off_under_faces_that_each_span_an_octant():
    """The flat faces of such a cell have bent maps too, which flatten the children that lie between them."""
    mesh, worst = load_mesh("ball:1"), []
    volumes, _, shapes = measures(mesh)
    for _ in range(12):
        mesh = refine(mesh, shapes.argsort()[-3:])
        new_volumes, _, shapes = measures(mesh)
        worst.append(shapes.max())
    assert not mesh.repairs and np.bincount(mesh.origins, new_volumes) == pytest.approx(volumes, rel=1e-10)
    assert worst[-1] < min(1.01 * worst[-2], 400)


def test_a_curved_mesh_that_was_moved_is_refined_where_it_now_is():
    mesh = refine("disc:1", [0])
    moved = replace(mesh, points=2 * mesh.points, curved=replace(mesh.curved, nodes=2 * mesh.curved.nodes))
    assert measures(everywhere(moved))[0].sum() == pytest.approx(4 * measures(mesh)[0].sum(), rel=1e-9)


@pytest.mark.parametrize("spec", ["voronoi:3", "cartesian2d:1", "cartesian3d:1", "cartesian3d:2"])
def test_periodic_faces_are_split_alike(spec):
    mesh, rng = load_mesh(spec), np.random.default_rng(2)
    periodic = dict(zip(SIDES[: 2 * mesh.dimension : 2], SIDES[1::2], strict=False))
    for _ in range(4):
        mesh = refine(mesh, rng.integers(mesh.n_cells, size=2), periodic)
    pairs = find_pairs(Shapes(mesh), periodic)
    assert 2 * len(pairs.faces) == (mesh.face_cells[:, 1] < 0).sum() and is_closed(mesh)
    sizes = measures(mesh)[0][mesh.face_cells[pairs.faces, 0]]
    assert (sizes.max(axis=1) / sizes.min(axis=1)).max() < 1.5 * 2**mesh.dimension


def test_the_links_of_a_file_are_kept():
    mesh = load_mesh(Path(__file__).parents[2] / "mesh" / "files" / "periodic2_41.msh")
    before = len(find_pairs(Shapes(mesh), "file").faces)
    for _ in range(3):
        mesh = refine(mesh, mesh.face_cells[next(iter(mesh.periodic_links.values()))[:2], 0])
    assert len(find_pairs(Shapes(mesh), "file").faces) > before + 3
