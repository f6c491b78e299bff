import csv
from pathlib import Path

import numpy as np
import pytest
from scipy.cluster import hierarchy

from hhobench.geometry.agglomeration.graph import components
from hhobench.geometry.agglomeration.linkage import complete_linkage, level_sizes, linkage
from hhobench.mesh.load import load_mesh

PUBLISHED = Path(__file__).parents[2] / "reference" / "published_dofs.csv"
CLOUDS = {
    "square": lambda random: random.random((2500, 2)),
    "cube": lambda random: random.random((2000, 3)),
    "graded": lambda random: random.normal(size=(1500, 2)) * 10 ** random.uniform(-8, 0, (1500, 1)),
    "line": lambda random: random.random((1200, 1)) * [1.0, 0.0],
    "flat": lambda random: random.random((1500, 3)) * [1.0, 1.0, 0.0],
    "far and small": lambda random: 1e3 + 1e-3 * random.random((1500, 2)),
    "two": lambda random: random.random((2, 2)),
}


@pytest.mark.parametrize("cloud", CLOUDS)
def test_every_cut_of_the_tree_matches_scipy(cloud):
    points = CLOUDS[cloud](np.random.default_rng(1))
    merges = complete_linkage(points)
    tree = hierarchy.linkage(points, "complete")
    assert len(merges) == len(points) - 1
    for size in np.unique(np.geomspace(1, len(points), 25).astype(int)):
        ours = components(len(points), merges[: len(points) - size])
        theirs = hierarchy.fcluster(tree, size, "maxclust")
        assert len(set(ours)) == len(set(theirs)) == len(set(zip(ours, theirs, strict=True))) == size


def test_equal_points_merge_first():
    points = np.tile(np.random.default_rng(2).random((40, 2)), (3, 1))
    labels = components(120, complete_linkage(points)[:80])
    assert labels.tolist() == list(range(40)) * 3


def test_level_sizes():
    assert level_sizes(101**2, 2) == [1296, 169, 25, 4, 1]
    assert level_sizes(20**3, 3) == [343, 27, 8, 1]
    assert level_sizes(1, 2) == []


def lowest_order_unknowns(mesh, labels):
    """One for a straight interface between two agglomerates, two for a bent one."""
    inner = mesh.face_cells[:, 1] >= 0
    sides = np.sort(labels[mesh.face_cells[inner]], axis=1)
    between = sides[:, 0] != sides[:, 1]
    ends = mesh.points[mesh.face_nodes.reshape(-1, 2)[inner][between]]
    tangents = ends[:, 1] - ends[:, 0]
    tangents /= np.linalg.norm(tangents, axis=1, keepdims=True)
    _, first, interface = np.unique(sides[between], axis=0, return_index=True, return_inverse=True)
    turn = np.abs(np.linalg.det(np.stack([tangents, tangents[first][interface]], axis=1)))
    return len(first) + len(np.unique(interface[turn > 1e-8]))


@pytest.mark.parametrize("name", ["voronoi:100", "voronoi:140", "voronoi:200"])
def test_unknowns_are_near_the_published_counts(name):
    with PUBLISHED.open() as file:
        rows = [row for row in csv.DictReader(file) if row["mesh"] == name and row["degree"] == "0"]
    mesh = load_mesh(name)
    levels = linkage(mesh, np.zeros(mesh.n_cells, np.int32))
    for labels, row in zip(levels, rows[1:], strict=True):
        if int(row["dofs"]) > 100:
            assert lowest_order_unknowns(mesh, labels) == pytest.approx(int(row["dofs"]), rel=0.15)
