"""The sets of faces that a smoother solves for together."""

from collections.abc import Callable
from typing import TYPE_CHECKING

import numpy as np

from hhobench.geometry.level import Level
from hhobench.geometry.periodic import joined, node_numbers
from hhobench.linalg.cliques import Cliques
from hhobench.runtime.arrays import Indices, owners_of

if TYPE_CHECKING:
    from scipy.sparse import csr_array


def _incidence(rows: Indices, columns: Indices, shape: tuple[int, int]) -> "csr_array":
    from scipy.sparse import csr_array

    matrix = csr_array((np.ones(len(rows), np.int32), (rows, columns)), shape=shape)
    matrix.data[:] = 1
    return matrix


def _skeleton_edges(level: Level) -> tuple["csr_array", "csr_array"]:
    """The faces and the nodes of each edge in 3D: an edge is all segments where the same faces meet."""
    starts, ends = level.facets.ravel(), np.roll(level.facets, 1, axis=1).ravel()
    n_nodes = len(level.points)
    keys = np.minimum(starts, ends).astype(np.int64) * n_nodes + np.maximum(starts, ends)
    keys, segments = np.unique(keys, return_inverse=True)
    faces = _incidence(segments, np.repeat(owners_of(level.face_facets), 3), (len(keys), level.n_faces))
    shared = np.flatnonzero(np.diff(faces.indptr) > 1)
    faces, keys = faces[shared], keys[shared]
    # Each face gets a random 64-bit number, and a set of faces is identified by the sum of its numbers.
    names = np.random.default_rng(0).integers(0, 2**64, level.n_faces, np.uint64)
    _, firsts, edges = np.unique(faces.astype(np.uint64) @ names, return_index=True, return_inverse=True)
    nodes = _incidence(np.tile(edges, 2), np.concatenate(np.divmod(keys, n_nodes)), (len(firsts), n_nodes))
    return faces[firsts], nodes


def _vertex_faces(level: Level) -> "csr_array":
    """(vertices, faces): which touch. A vertex is a node where faces meet in 2D, and where edges meet in 3D."""
    facet_faces = np.repeat(owners_of(level.face_facets), level.dimension)
    faces = _incidence(level.facets.ravel(), facet_faces, (len(level.points), level.n_faces))
    meeting = np.diff(faces.indptr) if level.dimension == 2 else _skeleton_edges(level)[1].sum(axis=0)
    return faces[np.flatnonzero(meeting > 1)]


def _star_patches(level: Level, entity_faces: "csr_array") -> Cliques:
    """For each entity, the free faces all of whose cells touch it."""
    from scipy.sparse import vstack

    face_cells = _incidence(level.cell_faces, owners_of(level.cell_offsets), (level.n_faces, level.n_cells))
    touching = entity_faces @ face_cells
    touching.data[:] = 1
    patches = touching @ face_cells[: level.n_free].T
    patches.data[patches.data < np.diff(face_cells.indptr)[patches.indices]] = 0
    patches.eliminate_zeros()
    lone = np.flatnonzero(np.bincount(patches.indices, minlength=level.n_free) == 0)
    own = _incidence(np.arange(len(lone)), lone, (len(lone), level.n_free))
    patches = vstack([patches[np.flatnonzero(np.diff(patches.indptr))], own], format="csr")
    patches.sort_indices()
    patches = patches[np.argsort(patches.indices[patches.indptr[1:] - 1], kind="stable")]
    return Cliques(patches.indptr.astype(np.int64), patches.indices.astype(np.int32))


def cell_patches(level: Level) -> Cliques:
    free = level.cell_faces < level.n_free
    return Cliques(np.unique(np.append(0, np.cumsum(free))[level.cell_offsets]), level.cell_faces[free])


def face_patches(level: Level) -> Cliques:
    return Cliques(np.arange(level.n_free + 1), np.arange(level.n_free, dtype=np.int32))


def _with_joined_nodes(level: Level) -> Level:
    """So that a star reaches across periodic faces."""
    return joined(level)._replace(facets=node_numbers(level)[level.facets]) if len(level.periods) else level


def _edge_patches(level: Level) -> Cliques:
    level = _with_joined_nodes(level)
    return _star_patches(level, _skeleton_edges(level)[0])


def _vertex_patches(level: Level) -> Cliques:
    level = _with_joined_nodes(level)
    return _star_patches(level, _vertex_faces(level))


# Each gives patches that cover all the free faces, in an order that follows the faces' own.
PATCHES: dict[str, Callable[[Level], Cliques]] = {
    "face": face_patches,
    "cell": lambda level: cell_patches(joined(level)),
    "edge": _edge_patches,
    "vertex": _vertex_patches,
}
