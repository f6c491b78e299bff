"""Voronoi cells in a box. Each is found by clipping the box with the bisector planes of nearby sites.

A cell is stored in dual form, as in Ray, Sokolov, Lefebvre and Lévy, "Meshless Voronoi on the GPU": a corner is a
triple of planes, anticlockwise as seen from outside. The four sites or walls that meet at a corner identify it
exactly, so neighbouring cells share their nodes without any tolerance.
"""

from typing import NamedTuple

import numpy as np

from hhobench.runtime.arrays import Floats, Indices
from hhobench.runtime.jit import helper, inlined, lean_kernel

# A cell of random sites has 27 corners on average. Larger counts become rare faster than exponentially.
MAX_PLANES = 256
_WANTED, _LOWER_NEIGHBOUR = 1, 2


class Sites(NamedTuple):
    """The sites, sorted into a uniform grid of bins for the search of neighbours."""

    points: Floats  # (n, 3), sorted by bin
    bins: Indices  # (n, 3) the grid position of each site's bin
    shape: Indices  # (3,) bins along each axis
    bin_offsets: Indices  # (bins + 1,) into points
    steps: Indices  # (m, 3) from a bin to those around it, nearest first
    least_distances: Floats  # (m,) the least squared distance across each step
    box: Floats  # (3,) the lengths of the box


class Cell(NamedTuple):
    """Work arrays for the cell that is being clipped."""

    planes: Floats  # (MAX_PLANES, 4): n·x <= c, with x measured from the site
    neighbours: Indices  # (MAX_PLANES,) the site beyond each plane; wall w counts as site n + w
    corners: Indices  # (2 MAX_PLANES, 3) the three planes of each corner
    positions: Floats  # (2 MAX_PLANES, 3) of the corners, measured from the site
    cut: Indices  # (2 MAX_PLANES, 3) the corners that the last plane removed
    edges: Indices  # (MAX_PLANES, MAX_PLANES) scratch, by ordered pair of planes
    numbers: Indices  # (2 MAX_PLANES,) each corner's node
    starts: Indices  # (MAX_PLANES,) a corner on each plane


class Diagram(NamedTuple):
    """The output, allocated with spare capacity. The face arrays are as in `Mesh`, with walls for cells n + w."""

    points: Floats
    node_sites: Indices  # (nodes, 3) of the four sites that meet at each node, all but the lowest
    last_node: Indices  # (n,) the last node of which each site is the lowest, or -1
    earlier_node: Indices  # (nodes,) the one before it with the same lowest site, or -1
    counts: Indices  # of the nodes and of the faces so far
    face_offsets: Indices
    face_nodes: Indices
    face_cells: Indices


@helper
def _set_corner(cell: Cell, corner: int, a: int, b: int, c: int) -> None:
    """Make this corner the intersection of the planes a, b and c, by Cramer's rule."""
    cell.corners[corner, 0], cell.corners[corner, 1], cell.corners[corner, 2] = a, b, c
    p = cell.planes
    determinant = 0.0
    for i in range(3):
        j, k = (i + 1) % 3, (i + 2) % 3
        bc = p[b, j] * p[c, k] - p[b, k] * p[c, j]
        ca = p[c, j] * p[a, k] - p[c, k] * p[a, j]
        ab = p[a, j] * p[b, k] - p[a, k] * p[b, j]
        determinant += p[a, i] * bc
        cell.positions[corner, i] = p[a, 3] * bc + p[b, 3] * ca + p[c, 3] * ab
    for i in range(3):
        cell.positions[corner, i] /= determinant


@helper
def _clip(cell: Cell, n_corners: int, plane: int) -> int:
    """Remove the corners outside a plane, and add one where each edge to a removed corner meets the plane.

    Returns the new number of corners, or -1 if the plane cuts nothing off.
    """
    p, x = cell.planes, cell.positions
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
def _clip_cell(sites: Sites, cell: Cell, site: int) -> tuple[int, int]:
    """Start from the box, and clip it with the bisectors between this site and others, nearest bins first.

    Returns the numbers of corners and planes, or zeros if `cell` is too small or the search runs out of bins.
    """
    for wall in range(6):
        axis, at = wall // 2, sites.points[site, wall // 2]
        for i in range(3):
            cell.planes[wall, i] = (2 * (wall % 2) - 1) * (i == axis)
        cell.planes[wall, 3] = sites.box[axis] - at if wall % 2 else at
        cell.neighbours[wall] = len(sites.points) + wall
    for corner in range(8):
        a, b, c = corner % 2, 2 + corner // 2 % 2, 4 + corner // 4
        odd = (a + b + c) % 2
        _set_corner(cell, corner, a, b if odd else c, c if odd else b)
    # No site farther away than twice the farthest corner can cut the cell. `reach` is that, squared.
    n_corners, n_planes, reach = 8, 6, 12.0
    for step in range(len(sites.steps)):
        if sites.least_distances[step] > reach:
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
            cell.planes[n_planes, 3], cell.neighbours[n_planes] = distance / 2, other
            left = _clip(cell, n_corners, n_planes)
            if left < 0:
                continue
            n_corners, n_planes, reach, x = left, n_planes + 1, 0.0, cell.positions
            if n_planes == MAX_PLANES:
                return 0, 0
            for corner in range(n_corners):
                reach = max(reach, 4 * (x[corner, 0] ** 2 + x[corner, 1] ** 2 + x[corner, 2] ** 2))
    return 0, 0


@inlined
def _ordered(a: int, b: int) -> tuple[int, int]:
    return min(a, b), max(a, b)


@helper
def _node_of(sites: Sites, cell: Cell, out: Diagram, site: int, corner: int, may_add: bool) -> int:
    """The node number of a corner, or -1. Its position is NaN until the lowest of its four sites has given it."""
    a, b = _ordered(cell.neighbours[cell.corners[corner, 0]], cell.neighbours[cell.corners[corner, 1]])
    c, d = _ordered(cell.neighbours[cell.corners[corner, 2]], site)
    (a, c), (b, d) = _ordered(a, c), _ordered(b, d)
    b, c = _ordered(b, c)
    node, known = out.last_node[a], out.node_sites
    while node >= 0 and (known[node, 0] != b or known[node, 1] != c or known[node, 2] != d):
        node = out.earlier_node[node]
    if node < 0 and may_add:
        node = out.counts[0]
        out.counts[0], out.earlier_node[node], out.last_node[a] = node + 1, out.last_node[a], node
        known[node, 0], known[node, 1], known[node, 2], out.points[node, 0] = b, c, d, np.nan
    if node >= 0 and a == site:
        for i in range(3):
            out.points[node, i] = sites.points[site, i] + cell.positions[corner, i]
        for i in range(3):
            wall = cell.corners[corner, i]
            if wall < 6:
                out.points[node, wall // 2] = sites.box[wall // 2] * (wall % 2)
    return node


@helper
def _add_cell(sites: Sites, cell: Cell, out: Diagram, states: Indices, site: int) -> bool:
    """Clip a cell and number its corners. Then write each face that borders a higher site or a wall."""
    n_corners, n_planes = _clip_cell(sites, cell, site)
    is_wanted, end = states[site] == _WANTED, out.face_offsets[out.counts[1]]
    if (
        n_corners == 0
        or out.counts[0] + n_corners > len(out.points)
        or out.counts[1] + n_planes > len(out.face_cells)
        or end + 3 * n_corners > len(out.face_nodes)
    ):
        return False
    for plane in range(n_planes):
        cell.starts[plane] = -1
    for corner in range(n_corners):
        cell.numbers[corner] = _node_of(sites, cell, out, site, corner, is_wanted)
        for i in range(3):
            cell.starts[cell.corners[corner, i]] = 3 * corner + i
            cell.edges[cell.corners[corner, i], cell.corners[corner, (i + 1) % 3]] = 3 * corner + i
    for plane in range(n_planes):
        slot, other = cell.starts[plane], cell.neighbours[plane]
        if slot >= 0 and other < site and is_wanted and not states[other]:
            states[other] = _LOWER_NEIGHBOUR
        if slot < 0 or other < site or not (is_wanted or (other < len(states) and states[other] == _WANTED)):
            continue
        for _ in range(n_corners):
            out.face_nodes[end] = cell.numbers[slot // 3]
            end += 1
            slot = cell.edges[plane, cell.corners[slot // 3, (slot + 2) % 3]]
            if slot == cell.starts[plane]:
                break
        face = out.counts[1]
        out.face_cells[face, 0], out.face_cells[face, 1] = site, other
        out.counts[1], out.face_offsets[face + 1] = face + 1, end
    return True


@lean_kernel
def tessellate(sites: Sites, cell: Cell, out: Diagram, states: Indices) -> bool:
    """Fill `out` with the faces of the cells whose entry in ``states`` is 1, and not 0. Returns False on failure.

    Each face is written once, by its lower site and oriented out of that. So some of the cells' neighbours are
    clipped too, and a part of the diagram has the same bits as the whole.

    The shapes of the arrays are given in `Sites`, `Cell` and `Diagram`.
    """
    for state in range(_WANTED, _LOWER_NEIGHBOUR + 1):
        for site in range(len(states)):
            if states[site] == state and not _add_cell(sites, cell, out, states, site):
                return False
    return True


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
