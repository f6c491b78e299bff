import csv
from pathlib import Path

import numpy as np
import pytest

from hhobench.mesh.load import load_mesh
from hhobench.mesh.spec import parse_family

REFERENCE = Path(__file__).parents[2] / "reference"


def finest_counts():
    files = (file for file in REFERENCE.glob("*.csv") if file.name != "vector_errors.csv")
    rows = [row for file in files for row in csv.DictReader(file.read_text().splitlines())]
    return sorted(
        {
            (row["mesh"], int(row["dofs"]))
            for row in rows
            if ":" in row["mesh"] and row["degree"] == "0" and row.get("level", "1") == "1" and "dofs" in row
        }
    )


@pytest.mark.parametrize(("text", "dofs"), finest_counts())
def test_interior_faces_are_the_published_unknowns(text, dofs):
    mesh, family = load_mesh(text), parse_family(text)
    assert (mesh.face_cells[:, 1] >= 0).sum() == dofs
    assert (mesh.n_cells, mesh.n_faces, mesh.family) == (family.n_cells, family.n_faces, family.name)


@pytest.mark.parametrize(
    "text",
    [
        f"{name}:{size}"
        for name in (
            "cartesian2d",
            "cartesian3d",
            "voronoi",
            "reptile",
            "graded2d",
            "graded3d",
            "random-tetrahedra",
        )
        for size in (1, 2, 5)
    ],
)
def test_cells_fill_the_box_and_its_sides_are_tagged(text, measure):
    mesh = load_mesh(text)
    volumes, boundary, _ = measure(mesh)
    expected = (1.5, 5) if mesh.family == "reptile" else (1, 2 * mesh.dimension)
    assert (volumes.sum(), boundary) == pytest.approx(expected)
    assert sorted(np.concatenate(list(mesh.face_tags.values()))) == list(
        np.flatnonzero(mesh.face_cells[:, 1] < 0)
    )
    for side, name in enumerate(["left", "right", "bottom", "top", "back", "front"][: 2 * mesh.dimension]):
        on_side = mesh.points[mesh.face_nodes.reshape(mesh.n_faces, -1)[mesh.face_tags[name]], side // 2]
        assert (on_side == (side % 2) * mesh.points[:, side // 2].max()).all()


def cell_means(mesh):
    middles = mesh.points[mesh.face_nodes].reshape(mesh.n_faces, -1, mesh.dimension).mean(axis=1)
    return np.array([middles[(mesh.face_cells == c).any(axis=1)].mean(axis=0) for c in range(mesh.n_cells)])


def test_cells_are_numbered_with_x_fastest():
    assert np.floor(cell_means(load_mesh("cartesian3d:3")) * 3) @ [1, 3, 9] == pytest.approx(range(27))
    assert np.round(cell_means(load_mesh("voronoi:4")) * 4) @ [1, 5] == pytest.approx(range(25))


def test_a_box_has_its_own_cells_and_length_along_each_axis():
    mesh, family = load_mesh("box:4x2x3:8x1x0.3"), parse_family("box:4x2x3:8x1x0.3")
    assert (mesh.n_cells, mesh.n_faces) == (family.n_cells, family.n_faces) == (24, 98)
    assert np.floor(cell_means(mesh) / [2, 0.5, 0.1]) @ [1, 4, 8] == pytest.approx(range(24))
    assert [len(mesh.face_tags[side]) for side in ("right", "top", "front")] == [6, 12, 8]


def test_graded_cells_grow_a_thousandfold():
    widths = np.diff(np.unique(load_mesh("graded2d:4").points[:, 1]))
    assert widths / widths[0] == pytest.approx([1, 10, 100, 1000])


def test_four_consecutive_tiles_make_their_parent():
    fine, coarse = load_mesh("reptile:3"), load_mesh("reptile:2")

    def contacts(cells):
        pairs, counts = np.unique(np.sort(cells[cells[:, 0] != cells[:, 1]]), axis=0, return_counts=True)
        return pairs.tolist(), counts.tolist()

    assert contacts(fine.face_cells // 4) == contacts(np.tile(coarse.face_cells, (2, 1)))
