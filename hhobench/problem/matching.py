"""Matching two sets of boundary faces node by node, under a translation that is found from the faces."""

from typing import NamedTuple

import numpy as np

from hhobench.errors import InputError
from hhobench.mesh.curved import evaluate_map, lattice
from hhobench.mesh.mesh import Mesh
from hhobench.mesh.messages import counted, point_text
from hhobench.problem.regions import Items
from hhobench.problem.shapes import SINGLE_NOISE, Faces, Shapes, face_shapes, round_off
from hhobench.runtime.arrays import Flags, Floats, Indices, owners_of, take_lists

_MOST = 0.1  # No node is taken for another that is further off than this share of its face or its cell.


class Matched(NamedTuple):
    faces: Indices  # (pairs, 2)
    shift: Floats  # (d,)
    nodes: Indices  # (corners, 2): the nodes of each first face in turn, with their images
    tolerance: float

    def only(self, kept: Flags, mesh: Mesh) -> "Matched":
        corners = np.repeat(kept, np.diff(mesh.face_offsets)[self.faces[:, 0]])
        return self._replace(faces=self.faces[kept], nodes=self.nodes[corners])


def _are_turned(here: Faces, there: Faces) -> bool:
    """Whether the faces have the same sizes, but do not face each other."""
    if len(here.areas) != len(there.areas) or not np.allclose(
        np.sort(here.areas), np.sort(there.areas), 1e-3, 0
    ):
        return False
    return bool(
        np.linalg.norm(here.normals @ here.areas + there.normals @ there.areas) > 1e-3 * here.areas.sum()
    )


def _opposite_corners(mesh: Mesh, first: Indices, second: Indices, shift: Floats) -> Indices:
    """`Matched.nodes`. The two loops run in opposite senses, so it is enough to find where the second starts."""
    (offsets, own), (starts, other) = (take_lists(mesh.face_offsets, faces) for faces in (first, second))
    nodes, candidates, pairs = mesh.face_nodes[own], mesh.face_nodes[other], owners_of(offsets)
    expected = mesh.points[nodes[offsets[:-1]]] + shift
    distances = np.linalg.norm(mesh.points[candidates] - expected[owners_of(starts)], axis=1)
    nearest = np.lexsort((distances, owners_of(starts)))[starts[:-1]] - starts[:-1]
    along = (nearest[pairs] - (np.arange(len(nodes)) - offsets[pairs])) % np.diff(starts)[pairs]
    return np.column_stack([nodes, candidates[starts[pairs] + along]])


def _map_nodes(mesh: Mesh, faces: Indices, corners: int) -> Floats:
    """(faces, nodes, d): those of the maps of a curved mesh, for faces with this many corners, even straight ones."""
    curved = mesh.curved
    assert curved is not None
    loops = mesh.face_nodes[
        mesh.face_offsets[faces, None] + np.array([0, 1, 3, 2] if corners == 4 else range(corners))
    ]
    nodes = evaluate_map(corners, 1, mesh.points[loops], lattice(corners, curved.order) / curved.order)[0]
    rows = np.searchsorted(curved.faces, faces[listed := np.isin(faces, curved.faces)])
    nodes[listed] = curved.nodes[curved.offsets[rows, None] + np.arange(nodes.shape[1])]
    return nodes


def _gaps_between_curves(mesh: Mesh, first: Indices, second: Indices, shift: Floats) -> Floats:
    """For each pair, how far any node of the first face's map is from those of the second's."""
    gaps, sizes = np.zeros(len(first)), np.diff(mesh.face_offsets)
    if mesh.curved is not None:
        is_curved = np.isin([first, second], mesh.curved.faces).any(axis=0) & (sizes[first] == sizes[second])
        for corners in np.unique(sizes[first[is_curved]]).tolist():
            chosen = is_curved & (sizes[first] == corners)
            here, there = (_map_nodes(mesh, faces[chosen], corners) for faces in (first, second))
            gaps[chosen] = (
                np.linalg.norm(here[:, None] + shift - there[:, :, None], axis=3).min(axis=1).max(axis=1)
            )
    return gaps


def match_faces(shapes: Shapes, items: Items, first: Indices, second: Indices, name: str) -> Matched:
    """Raises, and says where, unless the ``second`` faces are the ``first`` ones translated."""
    from scipy.spatial import KDTree

    mesh, sizes = shapes.mesh, np.diff(shapes.mesh.face_offsets)

    def described(faces: Indices) -> str:
        return items.describe(np.isin(np.arange(mesh.n_faces), faces))

    if len(both := np.intersect1d(first, second)):
        raise InputError(f"{name}: both sides hold {described(both)}.")
    if not len(first) or not len(second):
        raise InputError(f"{name}: nothing lies opposite {described(np.append(first, second))}.")
    here, there = face_shapes(mesh, first), face_shapes(mesh, second)
    ends = [mesh.points[mesh.face_nodes[take_lists(mesh.face_offsets, each)[1]]] for each in (first, second)]
    shift = (ends[1].min(axis=0) - ends[0].min(axis=0) + (ends[1].max(axis=0) - ends[0].max(axis=0))) / 2
    partners = KDTree(there.centres.T).query(here.centres.T + shift)[1]
    nodes = _opposite_corners(mesh, first, second[partners], shift)
    steps = mesh.points[nodes[:, 1]] - mesh.points[nodes[:, 0]]

    arithmetic = float(round_off(shapes.box.ravel()))
    tolerance = SINGLE_NOISE * shapes.length + 4 * float(np.linalg.norm(shapes.rounding))
    smallest = np.minimum(here.widths, shapes.thickness[mesh.face_cells[first, 0]])
    gaps = np.maximum.reduceat(np.linalg.norm(steps - shift, axis=1), here.offsets[:-1])
    gaps = np.maximum(gaps, _gaps_between_curves(mesh, first, second[partners], shift))
    fits = gaps <= np.minimum(tolerance, _MOST * smallest) + arithmetic
    fits &= (sizes[first] == sizes[second[partners]]) & (
        np.sum(here.normals * there.normals[:, partners], 0) < 0
    )
    fits &= np.bincount(partners, fits)[partners] == 1
    if fits.all() and len(first) == len(second):
        faces = np.column_stack([first, second[partners]])
        return Matched(faces, np.median(steps, axis=0), nodes, tolerance + arithmetic)
    if _are_turned(here, there):
        raise InputError(
            f"{name}: the two sides are turned or mirrored against each other, as at {described(first[:1])}. "
            "Rotational periodicity is not supported, only a translation."
        )
    lonely = np.setdiff1d(second, second[partners]) if fits.all() else first[~fits]
    raise InputError(
        f"{name}: the two sides do not match. They have {len(first):,} and {counted(len(second), 'face')}, and "
        f"under the translation {point_text(np.where(np.abs(shift) > tolerance, shift, 0.0))} there is no partner for "
        f"{described(lonely)}. Mesh both sides alike, as Gmsh's Periodic command does."
    )
