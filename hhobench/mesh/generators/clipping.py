"""Voronoi cells in a box, each cut out of the box by its neighbours' bisectors.

A cell is kept in dual form, as in Ray, Sokolov, Lefebvre and Lévy, "Meshless Voronoi on the GPU": a corner is
three planes, anticlockwise seen from outside. The sites and walls that meet at a corner name it exactly, so
cells share their nodes without any tolerance.
"""

from typing import NamedTuple

import numpy as np

from hhobench.runtime.arrays import Floats, Indices
from hhobench.runtime.jit import helper, inlined, lean_kernel

# A cell of random sites has 27 corners on average, and its tail falls faster than exponentially.
MAX_PLANES = 256


class Sites(NamedTuple):
    points: Floats  # (n, 3), sorted by bin
    bins: Indices  # (n, 3)
    shape: Indices  # (3,) bins along each axis
    bin_offsets: Indices
    steps: Indices  # (m, 3) from a bin to those around it, nearest first
    clearance: Floats  # (m,) the least squared distance across each step
    box: Floats  # (3,)


class Cell(NamedTuple):
    planes: Floats  # (MAX_PLANES, 4): n·x <= c, with x measured from the site
    beyond: Indices  # (MAX_PLANES,) the site beyond each plane; wall w counts as site n + w
    corners: Indices  # (2 MAX_PLANES, 3) planes
    places: Floats  # (2 MAX_PLANES, 3)
    cut: Indices  # (2 MAX_PLANES, 3) the corners that the last plane removed
    edges: Indices  # (MAX_PLANES, MAX_PLANES) scratch, by ordered pair of planes
    numbers: Indices  # (2 MAX_PLANES,) each corner's node
    starts: Indices  # (MAX_PLANES,) a corner on each plane


class Diagram(NamedTuple):
    points: Floats
    names: Indices  # (nodes, 3) the three higher sites of each node
    first_node: Indices  # (n + 1,) a node belongs to its lowest site
    face_offsets: Indices
    face_nodes: Indices
    face_cells: Indices


@helper
def _set_corner(cell: Cell, corner: int, a: int, b: int, c: int) -> None:
    """Intersect three planes by Cramer's rule."""
    cell.corners[corner, 0], cell.corners[corner, 1], cell.corners[corner, 2] = a, b, c
    p = cell.planes
    determinant = 0.0
    for i in range(3):
        j, k = (i + 1) % 3, (i + 2) % 3
        bc = p[b, j] * p[c, k] - p[b, k] * p[c, j]
        ca = p[c, j] * p[a, k] - p[c, k] * p[a, j]
        ab = p[a, j] * p[b, k] - p[a, k] * p[b, j]
        determinant += p[a, i] * bc
        cell.places[corner, i] = p[a, 3] * bc + p[b, 3] * ca + p[c, 3] * ab
    for i in range(3):
        cell.places[corner, i] /= determinant


@helper
def _clip(cell: Cell, n_corners: int, plane: int) -> int:
    """Remove the corners beyond a plane and join the rim of the hole to it. Returns the corner count."""
    p, x = cell.planes, cell.places
    n_cut = 0
    for corner in range(n_corners - 1, -1, -1):
        if x[corner, 0] * p[plane, 0] + x[corner, 1] * p[plane, 1] + x[corner, 2] * p[plane, 2] > p[plane, 3]:
            n_corners -= 1
            for i in range(3):
                cell.cut[n_cut, i] = cell.corners[corner, i]
                cell.corners[corner, i], x[corner, i] = cell.corners[n_corners, i], x[n_corners, i]
            n_cut += 1
    for corner in range(n_cut):
        for i in range(3):
            cell.edges[cell.cut[corner, (i + 1) % 3], cell.cut[corner, i]] = 0
    for corner in range(n_cut):
        for i in range(3):
            cell.edges[cell.cut[corner, i], cell.cut[corner, (i + 1) % 3]] = 1
    for corner in range(n_cut):
        for i in range(3):
            a, b = cell.cut[corner, i], cell.cut[corner, (i + 1) % 3]
            if cell.edges[b, a] == 0:
                _set_corner(cell, n_corners, a, b, plane)
                n_corners += 1
    return n_corners if n_cut else -1


@helper
def _carve(sites: Sites, cell: Cell, site: int) -> tuple[int, int]:
    """Cut out one site's cell. Returns its counts of corners and planes, or zeros if it outgrew `cell`."""
    for wall in range(6):
        axis, at = wall // 2, sites.points[site, wall // 2]
        for i in range(3):
            cell.planes[wall, i] = (2 * (wall % 2) - 1) * (i == axis)
        cell.planes[wall, 3] = sites.box[axis] - at if wall % 2 else at
        cell.beyond[wall] = len(sites.points) + wall
    for corner in range(8):
        a, b, c = corner % 2, 2 + corner // 2 % 2, 4 + corner // 4
        odd = (a + b + c) % 2
        _set_corner(cell, corner, a, b if odd else c, c if odd else b)
    # No site farther away than twice the farthest corner can cut the cell.
    n_corners, n_planes, reach = 8, 6, 12.0
    for step in range(len(sites.steps)):
        if sites.clearance[step] > reach:
            return n_corners, n_planes
        bin, inside = 0, True
        for i in range(2, -1, -1):
            index = sites.bins[site, i] + sites.steps[step, i]
            inside &= 0 <= index < sites.shape[i]
            bin = bin * sites.shape[i] + index
        if not inside:
            continue
        for other in range(sites.bin_offsets[bin], sites.bin_offsets[bin + 1]):
            distance = 0.0
            for i in range(3):
                cell.planes[n_planes, i] = sites.points[other, i] - sites.points[site, i]
                distance += cell.planes[n_planes, i] ** 2
            if distance > reach or other == site:
                continue
            cell.planes[n_planes, 3], cell.beyond[n_planes] = distance / 2, other
            left = _clip(cell, n_corners, n_planes)
            if left < 0:
                continue
            n_corners, n_planes, reach, x = left, n_planes + 1, 0.0, cell.places
            if n_planes == MAX_PLANES:
                return 0, 0
            for corner in range(n_corners):
                reach = max(reach, 4 * (x[corner, 0] ** 2 + x[corner, 1] ** 2 + x[corner, 2] ** 2))
    return 0, 0


@inlined
def _ordered(a: int, b: int) -> tuple[int, int]:
    return min(a, b), max(a, b)


@helper
def _node_of(sites: Sites, cell: Cell, out: Diagram, site: int, corner: int) -> int:
    """Number a corner, or find the number that a lower site gave it; -1 if that site had no such corner."""
    a, b = _ordered(cell.beyond[cell.corners[corner, 0]], cell.beyond[cell.corners[corner, 1]])
    c, d = _ordered(cell.beyond[cell.corners[corner, 2]], site)
    (a, c), (b, d) = _ordered(a, c), _ordered(b, d)
    b, c = _ordered(b, c)
    for node in range(out.first_node[a], out.first_node[a + 1]):
        if out.names[node, 0] == b and out.names[node, 1] == c and out.names[node, 2] == d:
            return node
    if a != site:
        return -1
    node = out.first_node[site + 1]
    out.first_node[site + 1] += 1
    out.names[node, 0], out.names[node, 1], out.names[node, 2] = b, c, d
    for i in range(3):
        out.points[node, i] = sites.points[site, i] + cell.places[corner, i]
    for i in range(3):
        wall = cell.corners[corner, i]
        if wall < 6:
            out.points[node, wall // 2] = sites.box[wall // 2] * (wall % 2)
    return node


@lean_kernel
def tessellate(sites: Sites, cell: Cell, out: Diagram) -> int:
    """Fill `out` with each face, seen from its lower site. Returns their count, or -1 on failure."""
    n_faces = end = 0
    for site in range(len(sites.points)):
        n_corners, n_planes = _carve(sites, cell, site)
        out.first_node[site + 1] = out.first_node[site]
        if (
            n_corners == 0
            or out.first_node[site] + n_corners > len(out.points)
            or n_faces + n_planes > len(out.face_cells)
            or end + 3 * n_corners > len(out.face_nodes)
        ):
            return -1
        for plane in range(n_planes):
            cell.starts[plane] = -1
        for corner in range(n_corners):
            cell.numbers[corner] = _node_of(sites, cell, out, site, corner)
            if cell.numbers[corner] < 0:
                return -1
            for i in range(3):
                cell.starts[cell.corners[corner, i]] = 3 * corner + i
                cell.edges[cell.corners[corner, i], cell.corners[corner, (i + 1) % 3]] = 3 * corner + i
        for plane in range(n_planes):
            slot = cell.starts[plane]
            if slot < 0 or cell.beyond[plane] < site:
                continue
            for _ in range(n_corners):
                out.face_nodes[end] = cell.numbers[slot // 3]
                end += 1
                slot = cell.edges[plane, cell.corners[slot // 3, (slot + 2) % 3]]
                if slot == cell.starts[plane]:
                    break
            out.face_cells[n_faces, 0], out.face_cells[n_faces, 1] = site, cell.beyond[plane]
            n_faces += 1
            out.face_offsets[n_faces] = end
    return n_faces


def empty_cell() -> Cell:
    planes, corners = MAX_PLANES, 2 * MAX_PLANES
    shapes = [
        (planes, 4),
        planes,
        (corners, 3),
        (corners, 3),
        (corners, 3),
        (planes, planes),
        corners,
        planes,
    ]
    return Cell(*(np.zeros(shape, float if i in (0, 3) else int) for i, shape in enumerate(shapes)))
