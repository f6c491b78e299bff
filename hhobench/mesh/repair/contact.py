"""Boundary faces that face each other, and cells that overlap. Both show on the boundary alone."""

from typing import NamedTuple

import numpy as np

from hhobench.errors import InputError
from hhobench.mesh.elements import grouped
from hhobench.mesh.messages import point_text
from hhobench.mesh.repair.boxes import boxes_of, meeting
from hhobench.mesh.repair.loops import Loops, dots, fan_vectors, geometry_of, norms
from hhobench.mesh.repair.state import RepairState
from hhobench.runtime.arrays import Flags, Floats, Indices, owners_of, take_lists

# A gap is narrow below this share of the smaller face's size. Two meshes of one curve leave such gaps.
NARROW = 0.1
_OPPOSED = -0.8
# Cells overlap if one enters the other by this many times the slack. Any less is a contact.
_DEPTH = 2


class Contacts(NamedTuple):
    """Pairs of boundary faces that cover each other, at least in part, across a narrow gap or none."""

    large: Indices
    small: Indices
    apart: Floats  # the farthest that a node of either lies from the plane of the large one
    nested: Flags  # the small face's middle lies on the large one, as nearly as its warp can tell


def _shadows(large: Floats, small: Floats, normals: Floats, slack: Floats) -> tuple[Flags, Flags]:
    """Seen along the large face's normal: whether the two overlap, and whether it holds the origin."""
    if normals.shape[1] == 2:
        axes = (normals[:, ::-1] * [1, -1])[None]
        holds = dots(large[0], large[1]) < 0
    else:
        axes = np.cross(np.concatenate([np.roll(one, -1, 0) - one for one in (large, small)]), normals)
        spokes = large - dots(large, normals)[..., None] * normals
        angles = np.arctan2(2 * dots(fan_vectors(spokes), normals), dots(spokes, np.roll(spokes, -1, 0)))
        holds = angles.sum(axis=0) > np.pi / 2
    overlap = np.ones(len(normals), bool)
    for axis in axes:
        one, other = dots(large, axis), dots(small, axis)
        common = np.minimum(one.max(0), other.max(0)) - np.maximum(one.min(0), other.min(0))
        overlap &= common >= slack * norms(axis)
    return overlap, holds


def contacts_of(state: RepairState, boundary: Loops) -> Contacts:
    points, (middles, vectors, _) = state.points, geometry_of(state.points, boundary)
    measures, owners = norms(vectors), owners_of(boundary.offsets)
    normals, sizes = vectors / measures[:, None], measures ** (1 / (points.shape[1] - 1))
    heights = abs(dots(points[boundary.nodes] - middles[owners], normals[owners]))
    warps, thickness = np.maximum.reduceat(heights, boundary.offsets[:-1]), state.thickness[boundary.cells]
    rank = np.argsort(np.argsort(measures, kind="stable"))
    found = [Contacts(owners[:0], owners[:0], np.empty(0), np.empty(0, bool))]
    for i, j in meeting(
        boxes_of(points, boundary.offsets, boundary.nodes, state.slack(thickness)),
        boxes_of(points, boundary.offsets, boundary.nodes, NARROW * sizes),
    ):
        kept = (rank[i] > rank[j]) & (dots(normals[i], normals[j]) < _OPPOSED)
        i, j = i[kept], j[kept]
        thinner = np.minimum(thickness[i], thickness[j])
        slack, gaps = state.slack(thinner), dots(middles[j] - middles[i], normals[i])
        allowance = slack + np.minimum(warps[i] + warps[j], thinner)
        # A negative gap is the thickness of a solid between two faces that stand back to back.
        near = np.flatnonzero((gaps >= -allowance - _DEPTH * slack) & (gaps <= allowance + NARROW * sizes[j]))
        near = near[(boundary.cells[i] != boundary.cells[j])[near]]
        counts = boundary.sizes
        for _, members in grouped(counts[i[near]] << 32 | counts[j[near]]):
            pair = near[members]
            a, b = i[pair], j[pair]
            large, small = (
                points[boundary.nodes[boundary.offsets[k] + np.arange(counts[k[0]])[:, None]]] - middles[b]
                for k in (a, b)
            )
            least = np.minimum(slack[pair], 1e-3 * sizes[b]) / 10
            overlap, holds = _shadows(large, small, normals[a], least)
            apart = np.maximum(abs(dots(small, normals[a]) + gaps[pair]).max(axis=0), warps[a])
            nested = holds & (abs(gaps[pair]) <= allowance[pair])
            found.append(Contacts(a[overlap], b[overlap], apart[overlap], nested[overlap]))
    return Contacts(*map(np.concatenate, zip(*found, strict=True)))


def _simplices(points: Floats, boundary: Loops, middles: Floats) -> tuple[Indices, Floats]:
    """The boundary as (corner, simplex, axis) segments or triangles, and where each face's begin."""
    if points.shape[1] == 2:
        return boundary.offsets // 2, points[boundary.nodes.reshape(-1, 2).T]
    corners = [points[boundary.nodes], points[boundary.next_nodes()], middles[owners_of(boundary.offsets)]]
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
    """The boundary winds round a point once for each cell that holds it. Count that just inside every face."""
    points = state.points - state.points[boundary.nodes[0]]
    middles, vectors, _ = geometry_of(points, boundary)
    offsets, corners = _simplices(points, boundary, middles)
    faces = owners_of(offsets)
    # Probes lie near each node and near each middle, at weights that put them on no line of a regular grid.
    if points.shape[1] == 2:
        weights = np.array([[0.9871093, 0.0128907], [0.4812793, 0.5187207], [0.0137291, 0.9862709]])
        probes, owners = np.tensordot(weights, corners, 1).reshape(-1, 2), np.tile(faces, 3)
    else:
        folded = dots(fan_vectors(corners - corners[2])[0], vectors[faces]) <= 0
        starred = np.bincount(faces, folded) == 0
        by_nodes = np.tensordot([0.9712793, 0.0118907, 0.01683], corners, 1)[starred[faces]]
        by_middles = np.tensordot([0.1312793, 0.0918907, 0.77683], corners[:, offsets[:-1][starred]], 1)
        probes = np.concatenate([by_nodes, by_middles])
        owners = np.r_[faces[starred[faces]], np.flatnonzero(starred)]
    depths = _DEPTH * state.slack(state.thickness[boundary.cells]) / norms(vectors)
    probes -= (depths[:, None] * vectors)[owners]
    low, high = boxes_of(points, boundary.offsets, boundary.nodes, np.zeros(len(middles)))
    windings = np.zeros(len(probes))
    for i, j in meeting((probes[:, 1:], probes[:, 1:]), (low[:, 1:], high[:, 1:])):
        ahead = high[j, 0] >= probes[i, 0]
        listed, simplices = take_lists(offsets, j[ahead])
        i = i[ahead][owners_of(listed)]
        np.add.at(windings, i, _crossings(corners[:, simplices] - probes[i]))
    wrong = np.flatnonzero((windings > 1) | (windings < 0))
    if len(wrong):
        where = point_text(probes[wrong[0]] + state.points[boundary.nodes[0]])
        raise InputError(
            f"{state.name(boundary.cells[owners[wrong[0]]])} overlaps another cell near {where}. If two parts "
            "meet there, mesh them so that they share their nodes."
        )
