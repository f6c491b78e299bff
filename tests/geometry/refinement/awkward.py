"""Meshes that are hard to refine, and measures of a mesh."""

from dataclasses import replace

import numpy as np
from scipy.sparse import coo_array
from scipy.sparse.csgraph import connected_components

from hhobench.geometry.finest import finest_level
from hhobench.mesh.load import load_mesh
from hhobench.runtime.arrays import owners_of, take_lists
from tests.support import shaken, simplices


def merged(spec, labels):
    """The mesh whose cells are the connected sets of cells with one label."""
    mesh = load_mesh(spec)
    a, b = mesh.face_cells.T
    inside = (b >= 0) & (labels[a] == labels[b])
    count, cells = connected_components(
        coo_array((a[inside] + 1, (a[inside], b[inside])), (mesh.n_cells,) * 2)
    )
    offsets, entries = take_lists(mesh.face_offsets, kept := np.flatnonzero(~inside))
    return replace(
        mesh,
        face_offsets=offsets,
        face_nodes=mesh.face_nodes[entries],
        face_cells=np.append(cells, -1).astype(np.int32)[mesh.face_cells[kept]],
        n_cells=count,
        face_tags={name: np.searchsorted(kept, faces) for name, faces in mesh.face_tags.items()},
        family="",
    )


def agglomerates(spec, count, seed=0):
    """Ragged cells, grown from random ones."""
    mesh, rng = load_mesh(spec), np.random.default_rng(seed)
    labels, pairs = np.full(mesh.n_cells, -1), mesh.face_cells[mesh.face_cells[:, 1] >= 0]
    labels[rng.choice(mesh.n_cells, count, replace=False)] = np.arange(count)
    while (labels < 0).any():
        for a, b in rng.permuted(rng.permutation(pairs)[: len(pairs) // 4], axis=1):
            labels[b] = labels[a] if labels[b] < 0 else labels[b]
    return merged(spec, labels)


def stretched(mesh, factor):
    """The mesh squashed along its last axis, and then turned."""
    d = mesh.dimension
    turn = np.linalg.qr(np.random.default_rng(1).normal(size=(d, d)))[0]
    turn[0] *= np.linalg.det(turn)
    return replace(mesh, points=mesh.points * [*[1] * (d - 1), 1 / factor] @ turn, family="")


MESHES = {
    "squares": lambda: load_mesh("cartesian2d:3"),
    "triangles": lambda: simplices(2, 3),
    "quadrilaterals": lambda: shaken("cartesian2d:4", 0.3),
    "rep-tiles": lambda: load_mesh("reptile:1"),
    "hexagons": lambda: load_mesh("voronoi:4"),
    "tiny edges": lambda: load_mesh("random-voronoi2d:40"),
    "layers": lambda: load_mesh("graded2d:4"),
    "thin hexagons": lambda: stretched(load_mesh("voronoi:3"), 1000),
    "ragged squares": lambda: agglomerates("cartesian2d:12", 6),
    "ragged polygons": lambda: agglomerates("random-voronoi2d:150", 7),
    "island": lambda: merged("cartesian2d:3", np.arange(9) == 4),
    "cubes": lambda: load_mesh("cartesian3d:2"),
    "tetrahedra": lambda: simplices(3, 1),
    "slivers": lambda: load_mesh("random-tetrahedra:2"),
    "polyhedra": lambda: load_mesh("random-voronoi3d:12"),
    "warped": lambda: shaken("cartesian3d:2"),
    "thin boxes": lambda: stretched(load_mesh("cartesian3d:2"), 1000),
    "thin polyhedra": lambda: stretched(load_mesh("random-voronoi3d:8"), 100),
    "ragged cubes": lambda: agglomerates("cartesian3d:4", 4),
    "ragged polyhedra": lambda: agglomerates("random-voronoi3d:40", 4),
    "cavity": lambda: merged("cartesian3d:3", np.arange(27) == 13),
    "ring": lambda: merged("box:3x3x3:1x1x3", np.arange(27) % 9 == 4),
}


def measures(mesh):
    """The cells' volumes, the faces' areas, and the cells' diameter^d / volume."""
    level = finest_level(mesh, np.zeros(mesh.n_faces, bool))
    cells, faces = np.argsort(level.mesh_cells), np.argsort(level.mesh_faces)
    return level.volumes[cells], level.areas[faces], (level.diameters**mesh.dimension / level.volumes)[cells]


def face_counts(mesh):
    return np.bincount(mesh.face_cells[mesh.face_cells >= 0])


def is_closed(mesh):
    """Whether each cell's faces run along each edge (in 2D, to and from each node) as often one way as the other."""
    faces, a = owners_of(mesh.face_offsets), mesh.face_nodes
    b = np.roll(a, -1)
    b[mesh.face_offsets[1:] - 1] = a[mesh.face_offsets[:-1]]
    if mesh.dimension == 2:
        a, b = np.where(np.arange(len(a)) % 2, -1, a), np.where(np.arange(len(a)) % 2, a, -1)
    cells = mesh.face_cells[faces]
    edges = np.concatenate([np.column_stack([cells[:, 0], a, b]), np.column_stack([cells[:, 1], b, a])])
    edges = edges[edges[:, 0] >= 0]
    reverses = edges[:, [0, 2, 1]]
    return (edges[np.lexsort(edges.T)] == reverses[np.lexsort(reverses.T)]).all()
