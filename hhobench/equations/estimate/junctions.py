"""The error where stiff materials touch only at a node in 2D, or along an edge in 3D, as in a checkerboard.

The discrete solution may differ there by δ between two stiff cells, at only the soft cells' cost b δ². The exact one
closes the gap over many scales, at the cost √(a b) δ², where a and b are the two coefficients. No face sees that.
"""

import numpy as np

from hhobench.equations.cellwise import values_in_cells
from hhobench.equations.estimate.strong_form import StrongForm
from hhobench.geometry.level import Level
from hhobench.geometry.periodic import node_numbers, paired_faces
from hhobench.problem.periodic import Periodic
from hhobench.runtime.arrays import Floats, Indices, owners_of, take_lists

_CONTRAST = 2.0  # Across a face, from which it counts as between two materials.


def _jumps_at(level: Level, periodic: Periodic, nodes: Indices) -> Floats:
    """(components, nodes): by how much u at these nodes exceeds u at the first of their periodic images."""
    from scipy.spatial import KDTree

    (offsets, facets), d = take_lists(level.face_facets, images := paired_faces(level)[1]), level.dimension
    pairs, corners = np.repeat(owners_of(offsets), d), level.facets[facets].ravel()
    jumps = periodic.jumps(level.points[corners, :d].T, level.mesh_faces[images[pairs]])
    sums = np.zeros((len(level.points), len(jumps)))
    sources = KDTree(level.points).query(level.points[corners] - level.periods[pairs])[1]
    known = node_numbers(level) == np.arange(len(sums))
    for _ in range(d):  # A corner is that many steps from the first one.
        for ends, starts, sign in ((corners, sources, 1), (sources, corners, -1)):
            new = known[starts] & ~known[ends]
            sums[ends[new]], known[ends[new]] = sums[starts[new]] + sign * jumps.T[new], True
    return sums[nodes].T


def _shared_out(
    level: Level, squares: Floats, energies: Floats, cells: Indices, junctions: Indices
) -> Floats:
    """The cells' ``squares`` plus their shares of the junctions' ``energies``. The last two arrays pair them up.

    The error at a junction falls only if all its cells are refined, and the largest first. So they share it by size,
    and where it outweighs their own errors they share those too, and are marked together.
    """
    shares = level.diameters[cells] / np.bincount(junctions, level.diameters[cells])[junctions]
    is_pooled = (energies > np.bincount(junctions, squares[cells]))[junctions]
    squares = squares + np.bincount(cells, shares * energies[junctions] * ~is_pooled, len(squares))
    pools = np.bincount(cells, is_pooled, len(squares))
    energies = energies + np.bincount(junctions, is_pooled * (squares / np.maximum(pools, 1))[cells])
    return squares * (pools == 0) + np.bincount(cells, shares * energies[junctions] * is_pooled, len(squares))


def with_junctions(level: Level, degree: int, form: StrongForm, squares: Floats) -> Floats:
    """The cells' squared errors, with the cost of the stiff cells' differences at their nodes or edges."""
    d, strengths = level.dimension, np.einsum("caa->c", form.stiffness) / level.dimension
    sides = np.where(level.face_cells < 0, level.face_cells[:, :1], level.face_cells)
    both, pairs = strengths[sides], np.array(paired_faces(level))
    both[pairs, 1] = both[pairs[::-1], 0]
    softer = both.min(axis=1)
    is_interface = both.max(axis=1) > _CONTRAST * softer
    if not is_interface.any():
        return squares
    # The ends of each segment, or the edges of each triangle, as pairs of nodes.
    ends = np.sort([level.facets, np.roll(level.facets, d - 2, axis=1)], axis=0).reshape(2, -1)
    low, high = np.sort(node_numbers(level)[ends], axis=0)
    keys, faces = low * np.int64(len(level.points)) + high, np.repeat(owners_of(level.face_facets), d)
    chosen = np.isin(keys, keys[is_interface[faces]])
    _, firsts, junctions = np.unique(keys[chosen], return_index=True, return_inverse=True)
    faces, corners = faces[chosen], level.points[ends[:, chosen], :d]
    soft = np.zeros(len(firsts))
    np.maximum.at(soft, junctions, (softer * is_interface)[faces])
    found, places = np.unique(sides[faces] * np.int64(len(soft)) + junctions[:, None], return_index=True)
    (cells, junctions), corners = np.divmod(found, len(soft)), corners[:, places // 2]

    u = values_in_cells(level, degree, form.u.__getitem__, corners.mean(axis=0).T, cells)
    if (periodic := form.problem.boundary.periodic) is not None:
        u -= _jumps_at(level, periodic, ends[0, chosen][places // 2])
    own = strengths[cells]
    means = np.array([np.bincount(junctions, own * each) for each in u]) / np.bincount(junctions, own)
    lengths = np.linalg.norm(corners[1] - corners[0], axis=1) if d == 3 else 1.0
    costs = np.sqrt(own) * np.sqrt(soft[junctions]) * (own > _CONTRAST * soft[junctions]) * lengths
    energies = np.bincount(junctions, costs * np.square(u - means[:, junctions]).sum(axis=0))
    return _shared_out(level, squares, energies.astype(float), cells, junctions)
