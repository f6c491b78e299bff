import numpy as np
import pytest
from scipy.spatial import KDTree

from hhobench.mesh.generators.random_voronoi import random_sites
from hhobench.mesh.load import load_mesh


@pytest.mark.parametrize("dimension", [2, 3])
@pytest.mark.parametrize(("cells", "seed"), [(1, 0), (2, 0), (3, 1), (17, 2), (3000, 0)])
def test_cells_are_the_voronoi_cells_of_their_sites(dimension, cells, seed, measure):
    mesh = load_mesh(f"random-voronoi{dimension}d:{cells}:{seed}")
    volumes, boundary, _ = measure(mesh)
    assert (len(volumes), volumes.sum(), boundary) == pytest.approx((cells, 1, 2 * dimension), rel=1e-12)
    assert sum(map(len, mesh.face_tags.values())) == (mesh.face_cells[:, 1] < 0).sum()
    # Every node of a face is as near to the sites of both its cells as to any, which also makes it planar.
    sites, at = random_sites(cells, dimension, seed), mesh.points[mesh.face_nodes]
    nearest, _ = KDTree(sites).query(at)
    for owner in np.repeat(mesh.face_cells, np.diff(mesh.face_offsets), axis=0).T:
        assert abs(np.linalg.norm(at - sites[owner], axis=1) - nearest)[owner >= 0].max(initial=0) < 1e-12


def test_the_seed_decides_the_mesh():
    plain, same, other = (load_mesh(f"random-voronoi2d:50{seed}").points for seed in ("", ":0", ":1"))
    assert np.array_equal(plain, same)
    assert not np.array_equal(plain, other)
