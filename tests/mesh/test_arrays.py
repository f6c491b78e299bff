"""The checks and repairs of single cells, which files go through as well."""

import numpy as np
import pytest
import scipy.io

from hhobench.errors import InputError
from hhobench.mesh.arrays import mesh_from_arrays
from hhobench.mesh.load import load_mesh

STRIP = np.array([[0, 0], [1, 0], [2, 0], [0, 1], [1, 1], [2, 1]], float)
SQUARES = [[0, 1, 4, 3], [1, 2, 5, 4]]
CUBE = np.array(
    [[0, 0, 0], [1, 0, 0], [1, 1, 0], [0, 1, 0], [0, 0, 1], [1, 0, 1], [1, 1, 1], [0, 1, 1]], float
)
SIDES = [[3, 2, 1, 0], [4, 5, 6, 7], [0, 1, 5, 4], [1, 2, 6, 5], [2, 3, 7, 6], [3, 0, 4, 7]]


def plus(points, *more):
    return np.vstack([points, more])


@pytest.mark.parametrize(
    ("points", "cells", "volumes", "interior", "repair"),
    [
        (STRIP, SQUARES, [1, 1], 1, None),
        (STRIP, np.array(SQUARES, float), [1, 1], 1, None),
        (STRIP, [[0, 1, 4], [1, 2, 5, 4], [0, 4, 3]], [0.5, 1, 0.5], 2, None),
        (np.c_[STRIP, np.zeros(6)], np.array(SQUARES, np.uint8), [1, 1], 1, None),
        (np.c_[STRIP, np.full(6, 3)], SQUARES, [1, 1], 1, "constant z = 3"),
        (STRIP, [SQUARES[0], SQUARES[1][::-1]], [1, 1], 1, "1 clockwise cell."),
        (plus(STRIP, [9, 9]), SQUARES, [1, 1], 1, "1 unused node"),
        (plus(STRIP, [1, -0.0], [1, 1]), [SQUARES[0], [6, 2, 5, 7]], [1, 1], 1, "2 duplicated nodes"),
        (STRIP, [[0, 1, 4, 3, 0], [1, 2, 2, 5, 4]], [1, 1], 1, "repeated nodes of 2 cells"),
        (plus(STRIP, [1 + 2e-16, 1]), [[0, 1, 6, 4, 3], SQUARES[1]], [1, 1], 1, "1 duplicated node"),
        (plus(STRIP, [1, 0.2]), [[0, 1, 2, 5, 6, 3], [3, 6, 5, 4]], [1.2, 0.8], 2, None),
        (plus(STRIP, [1, 0.5]), [[0, 1, 6, 1, 2, 5, 4, 3]], [2], 0, "same cell on both sides"),
        (STRIP * [1, 1e-8], SQUARES, [1e-8, 1e-8], 1, None),
        (STRIP, [[0, 1, 3], [1, 2, 5]], [0.5, 0.5], 0, "2 separate parts"),
        (CUBE, [range(8)], [1], 0, None),
        (CUBE, np.array([SIDES]), [1], 0, None),
        (CUBE, [[4, 5, 6, 7, 0, 1, 2, 3]], [1], 0, "1 inside-out cell"),
        (CUBE, [[0, 1, 2, 4, 5, 6], [0, 2, 3, 3, 4, 6, 7, 7]], [0.5, 0.5], 1, "repeated nodes of 1 cell"),
        (
            plus(CUBE, [0.5, 0.5, 2], [0.5, -1, 2]),
            [[4, 5, 6, 7, 8], SIDES, [4, 5, 8, 9]],
            [1 / 3, 1, 1 / 4],
            2,
            None,
        ),
        (CUBE, [[side[::-1] for side in SIDES[:2]] + SIDES[2:]], [1], 0, "2 face loops"),
        (
            plus(CUBE, [0.5, 0, 1]),
            [[*SIDES[:1], [4, 8, 6, 7], [6, 5, 8], *SIDES[2:]]],
            [1],
            0,
            "1 hanging node",
        ),
        (plus(CUBE, [0.5, 0, 1]), [[*SIDES[:1], [4, 8, 5, 6, 7], [4, 5, 8], *SIDES[2:]]], [1], 0, "no area"),
        (plus(CUBE[:7], [0, 1, 1.4]), [range(8)], [1.1], 0, None),
    ],
)
def test_valid_and_repairable_cells(points, cells, volumes, interior, repair, measure):
    before = points.copy()
    mesh = mesh_from_arrays(points, cells)
    found, _, inner = measure(mesh)
    assert found == pytest.approx(volumes, rel=1e-12)
    assert inner == interior
    assert repair in " ".join(mesh.repairs) if repair else not mesh.repairs
    assert np.array_equal(points, before)


@pytest.mark.parametrize(
    ("points", "cells", "message"),
    [
        (STRIP, [SQUARES[0], [1, 2, 6, 4]], "cell 1 .* index 6, which is out of range"),
        (STRIP, [[0, 1, -1]], "cell 0 .* index -1"),
        (STRIP, [[0, 1, 2**32 + 4]], "out of range"),
        (STRIP, [[0, 1, 3.5]], "whole numbers"),
        (plus(STRIP[:5], [np.nan, 1]), SQUARES, "node 5 .*NaN"),
        (STRIP, [SQUARES[0], [0, 1, 2]], "cell 1 .* no area"),
        (STRIP, [SQUARES[0], []], "cell 1 .* no area"),
        (STRIP, [[0, 0, 0]], "cell 0 .* no area"),
        (STRIP, [[0, 1, 3, 4]], "edges of cell 0 .* cross"),
        (STRIP, [[0, 2, 3, 4]], "edges of cell 0 .* cross"),
        (STRIP, [*SQUARES, [1, 5, 4]], "three cells"),
        (STRIP, [*SQUARES, SQUARES[0][::-1]], "cell 2 .* is a duplicate of cell 0"),
        (STRIP, [[0, 1, 4], [0, 1, 3]], "cell 0 .* and cell 1 .* overlap"),
        (np.c_[STRIP, STRIP[:, 0]], [[0, 1, 4], [0, 4, 3]], "surface in 3D"),
        (CUBE, SIDES, "cell 0 .* no volume.*surface in 3D"),
        (CUBE, [[0, 1, 2, 3], [0, 1, 3, 4]], "cell 0 .* no volume"),
        (CUBE, [[0, 1, 3, 2, 4, 5, 7, 6]], "a face of cell 0 .* cross"),
        (CUBE, [SIDES[1:]], "cell 0 .* not closed"),
        (CUBE, [range(7)], "7 nodes"),
        (STRIP, [[[0, 1, 4], [0, 4, 3]]], "only 2 coordinates"),
        (STRIP * 1e200, SQUARES, "limits"),
        (STRIP, [], "no cells"),
        (STRIP, [0, 1, 4], "list of cells"),
        (STRIP, None, "list of cells"),
        (STRIP.T, SQUARES, r"shape .* not \(2, 6\)"),
        (STRIP * 1j, SQUARES, "real numbers"),
    ],
)
def test_refusals_name_the_cause(points, cells, message):
    with pytest.raises(InputError, match=message):
        mesh_from_arrays(points, cells)


@pytest.mark.parametrize(("scale", "shift"), [(1, 0), (1e-6, 0), (1e6, 0), (1, 1e6)])
def test_polyhedra_with_duplicated_nodes_and_flipped_faces_are_repaired(scale, shift, measure):
    mesh, rng = load_mesh("random-voronoi3d:150"), np.random.default_rng(0)
    points, cells = [], [[] for _ in range(mesh.n_cells)]
    for loop, pair in zip(np.split(mesh.face_nodes, mesh.face_offsets[1:-1]), mesh.face_cells, strict=True):
        for cell in pair[pair >= 0]:
            cells[cell].append(len(points) + np.arange(len(loop))[:: rng.choice([-1, 1])])
            points.extend(mesh.points[loop])
    rebuilt = mesh_from_arrays(np.array(points) * scale + shift, cells)
    assert measure(rebuilt)[0] == pytest.approx(measure(mesh)[0] * scale**3, rel=1e-7)
    assert sorted(rebuilt.face_cells.tolist()) == sorted(mesh.face_cells.tolist())


def test_a_sliver_folded_over_the_boundary_is_detached_and_reported(measure):
    points = [[0, 0], [1, -0.01], [2, 0], [1, 1], [-1, 1], [3, 1]]
    mesh = mesh_from_arrays(points, [[0, 1, 3], [1, 2, 3], [0, 2, 1], [0, 3, 4], [2, 5, 3]])
    assert measure(mesh)[2] == 3
    assert any("Warning" in sentence and "cell 2" in sentence for sentence in mesh.repairs)


@pytest.mark.parametrize("labels", [["7", "8"], [7.0, 8.0], {7: [0], "8": [False, True]}])
def test_tags(labels):
    mesh = mesh_from_arrays(
        STRIP, SQUARES, cell_tags=labels, face_tags={"end": [[5, 2], [0, 5]], 1: [(1, 4)]}
    )
    assert {tag: cells.tolist() for tag, cells in mesh.cell_tags.items()} == {"7": [0], "8": [1]}
    edges = np.sort(mesh.face_nodes.reshape(-1, 2))
    assert {tag: edges[faces].tolist() for tag, faces in mesh.face_tags.items()} == {
        "end": [[2, 5]],
        "1": [[1, 4]],
    }
    assert mesh.repairs == ("Ignored 1 element of the tag 'end': no cell has such a face.",)


@pytest.mark.parametrize(
    "tags",
    [{"cell_tags": [1]}, {"cell_tags": {"a": [2]}}, {"face_tags": {"a": [[0, 9]]}}, {"face_tags": [[0, 1]]}],
)
def test_bad_tags(tags):
    with pytest.raises(InputError, match="tag"):
        mesh_from_arrays(STRIP, SQUARES, **tags)


def test_a_column_of_cells_from_matlab(tmp_path, measure):
    column = np.empty((2, 1), object)
    column[:, 0] = [np.array([[0, 1, 4, 3]]), np.array([[1, 2, 4]])]
    scipy.io.savemat(tmp_path / "a.mat", {"cells": column})
    points = [[0, 0], [1, 0], [2, 0], [0, 1], [1, 1]]
    mesh = mesh_from_arrays(points, scipy.io.loadmat(tmp_path / "a.mat")["cells"])
    assert measure(mesh)[0] == pytest.approx([1, 0.5])
