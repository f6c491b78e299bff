import csv
from pathlib import Path

import pytest

from hhobench.mesh.load import load_mesh

ERRORS = Path(__file__).parents[2] / "reference" / "errors.csv"
ROWS = [
    row
    for row in csv.DictReader(ERRORS.read_text().splitlines())
    if row["degree"] == "0" and "/" in row["mesh"]
]


@pytest.mark.parametrize("row", ROWS, ids=lambda row: row["mesh"])
def test_cells_and_interior_faces_match_the_reference(row, shared_meshes, measure):
    mesh = load_mesh(shared_meshes / row["mesh"])
    assert (mesh.n_cells, measure(mesh)[2]) == (int(row["cells"]), int(row["dofs"]))


@pytest.mark.parametrize(
    ("name", "cells", "volume"),
    [
        ("arcane/cross_a_2x1x1.vtu", 2, 2 * 100**3),
        ("arcane/faultx4_3x3x2.vtk", 18, 18 * 100**3),
        ("hardcore3d/tet-hexa.1.msh", 1326, 3 * 3 * 2),
        ("porepy/single_subdomain_2d_polytop_grid.vtu", 4, 1),
        ("porepy/single_subdomain_3d_polytop_grid.vtu", 5, 1),
    ],
)
def test_files_with_no_reference_fill_their_domain(name, cells, volume, shared_meshes, measure):
    mesh = load_mesh(shared_meshes / name)
    assert (mesh.n_cells, measure(mesh)[0].sum()) == pytest.approx((cells, volume))
    assert all(sentence.startswith("Reversed") for sentence in mesh.repairs)
