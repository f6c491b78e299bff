"""Cells that touch without sharing their nodes. If they are not joined, the boundary comes out too large."""

import itertools

import numpy as np
import pytest
from scipy.spatial import Delaunay
from scipy.spatial.transform import Rotation

import hhobench
from hhobench.errors import InputError
from hhobench.mesh.arrays import mesh_from_arrays

CORNERS = np.array([[0, 0, 0], [1, 0, 0], [1, 1, 0], [0, 1, 0], [0, 0, 1], [1, 0, 1], [1, 1, 1], [0, 1, 1]])


def block(low, size, n):
    """A box cut `n` times along each axis, as (cell, corner, axis): no two cells share a node."""
    dimension = len(low)
    steps = np.array(list(itertools.product(range(n), repeat=dimension)))
    return low + (steps[:, None] + CORNERS[: 2**dimension, :dimension]) / n * size


def beside(dimension, x):
    return [x] + [0] * (dimension - 1)


def build(*parts, **tags):
    corners = np.concatenate(parts)
    points = corners.reshape(-1, corners.shape[2])
    return mesh_from_arrays(points, np.arange(len(points)).reshape(len(corners), -1), **tags)


def rotated(corners):
    dimension = corners.shape[2]
    axis = [0.3, 0.5, 0.7] if dimension == 3 else [0, 0, 0.7]
    return corners @ Rotation.from_rotvec(axis).as_matrix()[:dimension, :dimension]


TRANSFORMS = {
    "plain": (lambda corners: corners, 1),
    "rotated": (rotated, 1),
    "tiny": (lambda corners: rotated(corners) * 1e-6, 1e-6),
    "huge": (lambda corners: rotated(corners) * 1e6, 1e6),
    "far": (lambda corners: rotated(corners) + 1e6, 1),
    "ten decimals": (lambda corners: rotated(corners).round(10), 1),
    "single": (lambda corners: rotated(corners).astype(np.float32), 1),
    "noisy": (lambda corners: corners + np.random.default_rng(0).uniform(-1e-10, 1e-10, corners.shape), 1),
}


@pytest.mark.parametrize("transform", TRANSFORMS)
@pytest.mark.parametrize("dimension", [2, 3])
@pytest.mark.parametrize(("left", "right", "pieces"), [(2, 2, 2), (1, 2, 2), (2, 6, 6), (2, 3, 4), (5, 3, 7)])
def test_two_blocks_become_one(left, right, pieces, dimension, transform, measure):
    place, scale = TRANSFORMS[transform]
    parts = [block(beside(dimension, 0), 1, left), block(beside(dimension, 1), 1, right)]
    mesh = build(place(np.concatenate(parts)))
    volumes, boundary, _ = measure(mesh)
    assert volumes.sum() / scale**dimension == pytest.approx(2, rel=1e-5)
    assert boundary / scale ** (dimension - 1) == pytest.approx(4 * dimension - 2, rel=1e-5)
    first, second = mesh.face_cells.T
    assert ((first < len(parts[0])) & (second >= len(parts[0]))).sum() == pieces ** (dimension - 1)
    assert "Warning" not in " ".join(mesh.repairs)


@pytest.mark.parametrize("dimension", [2, 3])
def test_a_random_tree_of_boxes_with_unlisted_hanging_nodes(dimension, measure):
    rng, boxes = np.random.default_rng(1), list(block([0] * dimension, 1, 2))
    for _ in range(40):
        box = boxes.pop(rng.integers(len(boxes)))
        boxes += list(block(box[0], np.ptp(box, axis=0), 2))
    volumes, boundary, _ = measure(build(rotated(np.array(boxes))))
    assert volumes == pytest.approx([np.ptp(box, axis=0).prod() for box in boxes])
    assert boundary == pytest.approx(2 * dimension)


@pytest.mark.parametrize("dimension", [2, 3])
def test_hanging_nodes_written_with_six_digits(dimension, measure):
    parts = block(beside(dimension, 0), 1, 2), block(beside(dimension, 1), 1, 6)
    assert measure(build(rotated(np.concatenate(parts)).round(6)))[1] == pytest.approx(
        4 * dimension - 2, rel=1e-5
    )


def test_hanging_nodes_on_a_warped_face(measure):
    corners = np.concatenate([block([0, 0, 0], 1, 1), block([1, 0, 0], 1, 2)])
    corners[..., 0] += 0.3 * corners[..., 1] * corners[..., 2]
    assert measure(build(corners))[2] == 12 + 4


@pytest.mark.parametrize("dimension", [2, 3])
def test_a_small_block_on_part_of_a_tagged_face(dimension, measure):
    side = [1, 2] if dimension == 2 else [1, 2, 6, 5]
    parts = block([0] * dimension, 1, 1), block([1, 0.2, 0.35][:dimension], 0.4, 2)
    mesh = build(*parts, face_tags={"side": [side]})
    assert measure(mesh)[1] == pytest.approx(2 * dimension + (2 * dimension - 2) * 0.4 ** (dimension - 1))
    x = mesh.points[mesh.face_nodes, 0]
    on_side = np.logical_and.reduceat(x == 1, mesh.face_offsets[:-1])
    assert mesh.face_tags["side"].tolist() == np.flatnonzero(on_side).tolist()


@pytest.mark.parametrize("seed", range(4))
def test_separately_meshed_tetrahedra_are_joined(seed, measure):
    rng, parts = np.random.default_rng(seed), []
    for x in (0, 1):
        on_interface = np.c_[np.full(25, 1 - x), rng.random((25, 2))]
        points = np.vstack([CORNERS, on_interface, rng.uniform(0.2, 0.8, (9, 3))]) + beside(3, x)
        corners = points[Delaunay(points).simplices]
        parts.append(corners[abs(np.linalg.det(corners[:, 1:] - corners[:, :1])) > 1e-12])
    volumes, boundary, _ = measure(build(rotated(np.concatenate(parts))))
    assert (volumes.sum(), boundary) == pytest.approx((2, 10))


@pytest.mark.parametrize("dimension", [2, 3])
@pytest.mark.parametrize("gap", [-3e-5, 1e-6, 1e-2])
def test_a_narrow_gap_is_kept_and_reported(dimension, gap, measure):
    mesh = build(block(beside(dimension, 0), 1, 2), block(beside(dimension, 1 + gap), 1, 2))
    assert measure(mesh)[1] == pytest.approx(4 * dimension)
    assert any("Warning" in sentence and "inner wall" in sentence for sentence in mesh.repairs)


@pytest.mark.parametrize("dimension", [2, 3])
def test_what_does_not_touch_is_left_alone(dimension, measure):
    holed = np.delete(block([0] * dimension, 1, 3), 3**dimension // 2, axis=0)
    thin = block([0] * dimension, [1e-7, 1, 1][:dimension], 2)
    for corners, parts in ((holed, 0), (thin, 0), (np.concatenate([holed, holed + 1]), 1)):
        mesh = build(corners)
        measure(mesh)
        assert ["separate" in sentence for sentence in mesh.repairs[1:]] == [True] * parts


@pytest.mark.parametrize("dimension", [2, 3])
@pytest.mark.parametrize(("low", "size"), [(0.4, 0.05), (0.9, 1), (0.25, 1), (-1, 3)])
def test_overlapping_blocks_are_refused(dimension, low, size):
    with pytest.raises(InputError, match=r"cell \d+ .* overlap"):
        build(block([0] * dimension, 1, 2), block([low] * dimension, size, 2))


def test_two_meshes_of_one_curve_give_a_warning_or_an_error():
    def ring(inner, outer, n):
        radii, angles = block([inner, 0], [outer - inner, 2 * np.pi], n).transpose(2, 0, 1)
        return np.stack([radii * np.cos(angles), radii * np.sin(angles)], axis=2)

    assert any("inner wall" in sentence for sentence in build(ring(1, 2, 12), ring(2, 3, 24)).repairs)
    with pytest.raises(InputError, match="overlap"):
        build(ring(1, 2, 17), ring(2, 3, 24))


def test_a_contact_that_cannot_be_joined_is_refused():
    base = np.array([[0, 0], [2, 0], [2, 1], [1, 1], [1, 2], [0, 2]])
    points = np.vstack([np.c_[base, np.zeros(6)], np.c_[base, np.ones(6)], block([0.3, 0.3, 1], 1.5, 1)[0]])
    walls = [[i, (i + 1) % 6, (i + 1) % 6 + 6, i + 6] for i in range(6)]
    with pytest.raises(InputError, match=r"cell 0 .* and cell 1 .* touch without sharing"):
        mesh_from_arrays(points, [[range(6), range(6, 12), *walls], range(12, 20)])


@pytest.mark.parametrize("dimension", [2, 3])
@pytest.mark.parametrize("right", [3, 4])
def test_the_solution_passes_through_a_joined_interface(dimension, right):
    # The data equal the harmonic x² - y² on the outer boundary alone, so a boundary at x = 1 would give an error.
    parts = block(beside(dimension, 0), 1, 2), block(beside(dimension, 1), 1, right)
    bubble = "x*(2-x)*y*(1-y)" + "*z*(1-z)" * (dimension == 3)
    result = hhobench.solve(
        build(*parts), degree=1, solution="x^2 - y^2", dirichlet=f"x^2 - y^2 + {bubble}", rtol=1e-12
    )
    assert result.error_l2 < 1e-10
