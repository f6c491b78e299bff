"""A mesh's cells as the arrays of a VTK unstructured grid, in the mesh's order."""

import numpy as np

from hhobench.mesh.mesh import Mesh
from hhobench.report.outlines import next_in_loop, outlines
from hhobench.runtime.arrays import Indices, offsets_of, owners_of, take_lists

_TRIANGLE, _POLYGON, _QUAD, _TETRAHEDRON, _HEXAHEDRON, _POLYHEDRON = 5, 7, 9, 10, 12, 42


def _polygons(mesh: Mesh) -> dict[str, Indices]:
    offsets, nodes = outlines(mesh, np.arange(mesh.n_cells))
    following, sizes = next_in_loop(offsets), np.diff(offsets)
    edges = mesh.points[nodes[following]] - mesh.points[nodes]
    turns = edges[:, 0] * edges[following, 1] - edges[:, 1] * edges[following, 0]
    convex = np.minimum.reduceat(turns, offsets[:-1]) > 0  # VTK takes that for granted of a quad.
    types = np.select([sizes == 3, (sizes == 4) & convex], [_TRIANGLE, _QUAD], _POLYGON)
    return {"connectivity": nodes, "offsets": offsets[1:], "types": types}


def _outward_loops(mesh: Mesh) -> tuple[Indices, Indices, Indices]:
    """The faces of each cell in turn, anticlockwise from outside: their cells, offsets and nodes."""
    sides = np.flatnonzero(mesh.face_cells.ravel() >= 0)
    sides = sides[np.argsort(mesh.face_cells.ravel()[sides], kind="stable")]
    offsets, positions = take_lists(mesh.face_offsets, sides // 2)
    owners = owners_of(offsets)
    mirrored = positions[offsets[owners] + offsets[owners + 1] - 1 - np.arange(len(owners))]
    nodes = mesh.face_nodes[np.where(sides[owners] % 2, mirrored, positions)]
    return mesh.face_cells.ravel()[sides], offsets, nodes


def _corners(loops: Indices) -> Indices:
    """A base, anticlockwise from inside, and the node across from each of its nodes. (cells, faces, nodes)."""
    base = loops[:, 0, ::-1]
    tails, heads = (each.reshape(len(loops), -1) for each in (loops, np.roll(loops, 1, axis=2)))
    leaving = (heads[:, :, None] != base[:, None, :]).all(axis=2)
    edges = (leaving[:, :, None] & (tails[:, :, None] == base[:, None, :])).argmax(axis=1)
    return np.hstack([base, np.take_along_axis(heads, edges, axis=1)])


def _polyhedra(mesh: Mesh) -> dict[str, Indices]:
    cells, offsets, nodes = _outward_loops(mesh)
    face_counts, sizes, count = np.bincount(cells), np.diff(offsets), mesh.n_cells
    keys = np.sort(np.repeat(cells.astype(np.int64), sizes) * len(mesh.points) + nodes)
    firsts = np.flatnonzero(np.diff(keys, prepend=-1))
    # One kind for the whole file, because meshio reads no mixture with polyhedra.
    for kind, faces, size, corners in ((_TETRAHEDRON, 4, 3, 4), (_HEXAHEDRON, 6, 4, 8)):
        if (face_counts == faces).all() and (sizes == size).all() and len(firsts) == corners * count:
            connectivity = _corners(nodes.reshape(count, faces, size))[:, :corners].ravel()
            ends = corners * np.arange(1, count + 1)
            return {"connectivity": connectivity, "offsets": ends, "types": np.full(count, kind)}
    owners, connectivity = np.divmod(keys[firsts], len(mesh.points))
    # For each cell its number of faces, and then for each face its number of nodes and the nodes.
    cell_offsets = (offsets + np.arange(len(offsets)))[offsets_of(face_counts)]
    stream = np.insert(np.insert(nodes, offsets[:-1], sizes), cell_offsets[:-1], face_counts)
    return {
        "connectivity": connectivity,
        "offsets": np.cumsum(np.bincount(owners)),
        "types": np.full(count, _POLYHEDRON),
        "faces": stream,
        "faceoffsets": cell_offsets[1:] + np.arange(1, count + 1),
    }


def vtk_cells(mesh: Mesh) -> dict[str, Indices]:
    """By their names in a VTU file."""
    arrays = _polygons(mesh) if mesh.dimension == 2 else _polyhedra(mesh)
    return {name: array.astype(np.uint8 if name == "types" else np.int64) for name, array in arrays.items()}
