"""Finding boundary faces that face each other, and cells that overlap. Both need only the boundary faces."""

from typing import NamedTuple

import numpy as np

from hhobench.errors import InputError
from hhobench.mesh.elements import grouped
from hhobench.mesh.messages import point_text
from hhobench.mesh.repair.boxes import boxes_of, intersecting_pairs
from hhobench.mesh.repair.loops import Loops, dots, fan_vectors, geometry_of, norms
from hhobench.mesh.repair.state import RepairState
from hhobench.runtime.arrays import Flags, Floats, Indices, owners_of, take_lists

# A gap is narrow below this fraction of the smaller face's size. Meshing one curve twice leaves such gaps.
NARROW = 0.1
_OPPOSED = -0.8  # Two faces face each other if the cosine between their normals is below this.
# Cells overlap if one enters the other by this many times the tolerance. With less, they only touch.
_DEPTH = 2


class Contacts(NamedTuple):
    """Pairs of boundary faces that cover each other, at least in part, across a narrow gap or none."""

    large: Indices  # the larger face of each pair
    small: Indices
    apart: Floats  # the farthest that a node of either lies from the plane of the large one
    nested: Flags  # whether the small face's centre lies on the large face, to within their warp


def _projections_overlap(
    large: Floats, small: Floats, normals: Floats, tolerance: Floats
) -> tuple[Flags, Flags]:
    """Project pairs of faces along the normals, and test them by the separating axis theorem.

    Returns whether the projections overlap, and whether the large one contains the origin. Each face's corners have
    the shape (nodes, pairs, dimension).
    """
    if normals.shape[1] == 2:
        axes = (normals[:, ::-1] * [1, -1])[None]
        contains_origin = dots(large[0], large[1]) < 0
    else:
        axes = np.cross(np.concatenate([np.roll(one, -1, 0) - one for one in (large, small)]), normals)
        node_vectors = large - dots(large, normals)[..., None] * normals
        angles = np.arctan2(
            2 * dots(fan_vectors(node_vectors), normals), dots(node_vectors, np.roll(node_vectors, -1, 0))
        )
        contains_origin = angles.sum(axis=0) > np.pi / 2
    overlap = np.ones(len(normals), bool)
    for axis in axes:
        one, other = dots(large, axis), dots(small, axis)
        common = np.minimum(one.max(0), other.max(0)) - np.maximum(one.min(0), other.min(0))
        overlap &= common >= tolerance * norms(axis)
    return overlap, contains_origin


def contacts_of(state: RepairState, boundary: Loops) -> Contacts:
    """Find the contacts. Candidates have intersecting bounding boxes and opposed normals."""
    points, (centres, vectors, _) = state.points, geometry_of(state.points, boundary)
    measures, owners = norms(vectors), owners_of(boundary.offsets)
    normals, sizes = vectors / measures[:, None], measures ** (1 / (points.shape[1] - 1))
    heights = abs(dots(points[boundary.nodes] - centres[owners], normals[owners]))
    warps, thickness = np.maximum.reduceat(heights, boundary.offsets[:-1]), state.thickness[boundary.cells]
    rank = np.argsort(np.argsort(measures, kind="stable"))
    found = [Contacts(owners[:0], owners[:0], np.empty(0), np.empty(0, bool))]
    for i, j in intersecting_pairs(
        boxes_of(points, boundary.offsets, boundary.nodes, state.tolerance(thickness)),
        boxes_of(points, boundary.offsets, boundary.nodes, NARROW * sizes),
    ):
        kept = (rank[i] > rank[j]) & (dots(normals[i], normals[j]) < _OPPOSED)
        i, j = i[kept], j[kept]
        thinner = np.minimum(thickness[i], thickness[j])
        tolerance, gaps = state.tolerance(thinner), dots(centres[j] - centres[i], normals[i])
        allowance = tolerance + np.minimum(warps[i] + warps[j], thinner)
        # A clearly negative gap is no contact: the faces are the two sides of a thin solid.
        near = np.flatnonzero(
            (gaps >= -allowance - _DEPTH * tolerance) & (gaps <= allowance + NARROW * sizes[j])
        )
        near = near[(boundary.cells[i] != boundary.cells[j])[near]]
        counts = boundary.sizes
        for _, members in grouped(counts[i[near]] << 32 | counts[j[near]]):
            pair = near[members]
            a, b = i[pair], j[pair]
            large, small = (
                points[boundary.nodes[boundary.offsets[k] + np.arange(counts[k[0]])[:, None]]] - centres[b]
                for k in (a, b)
            )
            least = np.minimum(tolerance[pair], 1e-3 * sizes[b]) / 10
            overlap, contains_origin = _projections_overlap(large, small, normals[a], least)
            apart = np.maximum(abs(dots(small, normals[a]) + gaps[pair]).max(axis=0), warps[a])
            nested = contains_origin & (abs(gaps[pair]) <= allowance[pair])
            found.append(Contacts(a[overlap], b[overlap], apart[overlap], nested[overlap]))
    return Contacts(*map(np.concatenate, zip(*found, strict=True)))


def _simplices(points: Floats, boundary: Loops, centres: Floats) -> tuple[Indices, Floats]:
    """Split the boundary into segments or triangles. Returns each face's offset, and (corner, simplex, axis)."""
    if points.shape[1] == 2:
        return boundary.offsets // 2, points[boundary.nodes.reshape(-1, 2).T]
    corners = [points[boundary.nodes], points[boundary.next_nodes()], centres[owners_of(boundary.offsets)]]
    return boundary.offsets, np.stack(corners)


def _crossings(corners: Floats) -> Floats:
    """+1 where the ray from the origin along x leaves through a simplex, -1 where it enters, else 0."""
    if len(corners) == 2:
        weights = np.stack([corners[1, :, 1], -corners[0, :, 1]])
    else:
        b, c = np.roll(corners, -1, axis=0), np.roll(corners, -2, axis=0)
        weights = b[..., 1] * c[..., 2] - b[..., 2] * c[..., 1]
    signs = (weights > 0).all(axis=0).astype(float) - (weights < 0).all(axis=0)
    return signs * (signs * (weights * corners[..., 0]).sum(axis=0) > 0)


def refuse_overlaps(state: RepairState, boundary: Loops) -> None:
    """Raise if cells overlap.

    The winding number of the boundary about a point is the number of cells that contain the point. It is computed
    by ray casting at probe points just inside every boundary face, and must be 0 or 1.
    """
    # The mesh is moved to the origin only as far as it must be, which keeps the digits of tiny cells there.
    shift = np.clip(0.0, *(end(state.points[boundary.nodes], axis=0) for end in (np.min, np.max)))
    points = state.points - shift
    centres, vectors, _ = geometry_of(points, boundary)
    offsets, corners = _simplices(points, boundary, centres)
    faces = owners_of(offsets)
    # Probes lie near each node and each face centre. The odd weights keep them off the lines of regular grids.
    if points.shape[1] == 2:
        weights = np.array([[0.9871093, 0.0128907], [0.4812793, 0.5187207], [0.0137291, 0.9862709]])
        probes, owners = np.tensordot(weights, corners, 1).reshape(-1, 2), np.tile(faces, 3)
    else:
        folded = dots(fan_vectors(corners - corners[2])[0], vectors[faces]) <= 0
        star_shaped = np.bincount(faces, folded) == 0
        by_nodes = np.tensordot([0.9712793, 0.0118907, 0.01683], corners, 1)[star_shaped[faces]]
        by_middles = np.tensordot([0.1312793, 0.0918907, 0.77683], corners[:, offsets[:-1][star_shaped]], 1)
        probes = np.concatenate([by_nodes, by_middles])
        owners = np.r_[faces[star_shaped[faces]], np.flatnonzero(star_shaped)]
    depths = _DEPTH * state.tolerance(state.thickness[boundary.cells]) / norms(vectors)
    probes -= (depths[:, None] * vectors)[owners]
    low, high = boxes_of(points, boundary.offsets, boundary.nodes, np.zeros(len(centres)))
    windings = np.zeros(len(probes))
    for i, j in intersecting_pairs((probes[:, 1:], probes[:, 1:]), (low[:, 1:], high[:, 1:])):
        ahead = high[j, 0] >= probes[i, 0]
        listed, simplices = take_lists(offsets, j[ahead])
        i = i[ahead][owners_of(listed)]
        np.add.at(windings, i, _crossings(corners[:, simplices] - probes[i]))
    wrong = np.flatnonzero((windings > 1) | (windings < 0))
    if len(wrong):
        where = point_text(probes[wrong[0]] + shift)
        raise InputError(
            f"{state.name(boundary.cells[owners[wrong[0]]])} overlaps another cell near {where}. If two parts "
            "meet there, mesh them so that they share their nodes."
        )
