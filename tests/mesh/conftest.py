import numpy as np
import pytest

from hhobench.mesh.curved import evaluate_map


def _face_vectors(mesh):
    """Each face's area vector and the flux of x through it, from a fan about its mean point."""
    counts = np.diff(mesh.face_offsets)
    owner = np.repeat(np.arange(mesh.n_faces), counts)
    at = (mesh.points - mesh.points.mean(axis=0))[mesh.face_nodes]
    middle = np.add.reduceat(at, mesh.face_offsets[:-1]) / counts[:, None]
    if mesh.dimension == 2:
        vectors = (at[1::2] - at[::2])[:, ::-1] * [1, -1]
    else:
        after = np.arange(len(at)) + 1
        after[mesh.face_offsets[1:] - 1] = mesh.face_offsets[:-1]
        fans = np.cross(at - middle[owner], at[after] - middle[owner]) / 2
        vectors = np.add.reduceat(fans, mesh.face_offsets[:-1])
    return vectors, (vectors * middle).sum(axis=1)


def _check(mesh):
    for array, dtype in [
        (mesh.points, np.float64),
        (mesh.face_offsets, np.int64),
        (mesh.face_nodes, np.int32),
        (mesh.face_cells, np.int32),
    ]:
        assert array.dtype == dtype
        assert array.flags.c_contiguous
        assert array.flags.writeable
    assert np.array_equal(np.unique(mesh.face_nodes), np.arange(len(mesh.points)))
    owner = np.repeat(np.arange(mesh.n_faces), np.diff(mesh.face_offsets))
    assert len(np.unique(owner * len(mesh.points) + mesh.face_nodes)) == len(owner)
    first, second = mesh.face_cells.T
    assert (first >= 0).all()
    assert (first != second).all()
    vectors, fluxes = _face_vectors(mesh)
    areas = np.linalg.norm(vectors, axis=1)
    assert (areas > 0).all()

    def by_cell(values, sign=-1):
        size = mesh.n_cells + 1
        return (np.bincount(first + 1, values, size) + sign * np.bincount(second + 1, values, size))[1:]

    for component in vectors.T:
        assert (abs(by_cell(component)) <= 1e-7 * by_cell(areas, 1)).all()
    volumes = by_cell(fluxes) / mesh.dimension
    assert (volumes > 0).all()
    return volumes, areas[second < 0].sum(), int((second >= 0).sum())


def _curved_volumes(mesh):
    """By the divergence theorem, with a Gauss rule on each curved face that is exact for it."""
    fluxes, (first, second) = _face_vectors(mesh)[1], mesh.face_cells.T
    for corners, faces, nodes in mesh.curved.by_shape() if mesh.curved else ():
        t, weights = np.polynomial.legendre.leggauss(2 * mesh.curved.order)
        places, weights = (t[:, None] + 1) / 2, weights / 2
        if corners > 2:
            u, v = (each.ravel() for each in np.meshgrid(places, places))
            widths = 1 - u * (corners == 3)
            places, weights = np.c_[u, v * widths], np.outer(weights, weights).ravel() * widths
        at, normals = evaluate_map(corners, mesh.curved.order, nodes - mesh.points.mean(axis=0), places)
        fluxes[faces] = (at * normals).sum(axis=2) @ weights
    size = mesh.n_cells + 1
    return (np.bincount(first + 1, fluxes, size) - np.bincount(second + 1, fluxes, size))[1:] / mesh.dimension


@pytest.fixture(scope="session")
def curved_volumes():
    """A function that gives the volumes of a mesh's cells, within their curved faces."""
    return _curved_volumes


@pytest.fixture(scope="session")
def measure():
    """A function that checks a mesh's invariants.

    It returns the cell volumes, the measure of the boundary and the number of interior faces.
    """
    return _check
