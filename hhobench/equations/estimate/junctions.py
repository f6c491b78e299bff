"""The error where stiff materials touch only at a node in 2D, or along an edge in 3D, as in a checkerboard.

The discrete solution may differ there by δ between two stiff cells, at only the soft cells' cost b δ². The exact one
closes the gap over many scales, at the cost √(a b) δ², where a and b are the two coefficients. No face sees that.
"""

import numpy as np

from hhobench.equations.cellwise import values_in_cells
from hhobench.equations.estimate.strong_form import StrongForm
from hhobench.geometry.level import Level
from hhobench.runtime.arrays import Floats, owners_of

_CONTRAST = 2.0  # Across a face, from which it counts as between two materials.


def junction_energies(level: Level, degree: int, form: StrongForm) -> Floats:
    """(cells,): each one's share of the cost of the stiff cells' differences, at its nodes or edges."""
    d, strengths = level.dimension, np.einsum("caa->c", form.stiffness) / level.dimension
    sides = np.where(level.face_cells < 0, level.face_cells[:, :1], level.face_cells)
    softer = strengths[sides].min(axis=1)
    is_interface = strengths[sides].max(axis=1) > _CONTRAST * softer
    if not is_interface.any():
        return np.zeros(level.n_cells)
    # The ends of each segment, or the edges of each triangle, as pairs of nodes.
    ends = np.sort([level.facets, np.roll(level.facets, d - 2, axis=1)], axis=0).reshape(2, -1)
    keys, faces = ends[0] * np.int64(len(level.points)) + ends[1], np.repeat(owners_of(level.face_facets), d)
    chosen = np.isin(keys, keys[is_interface[faces]])
    _, firsts, junctions = np.unique(keys[chosen], return_index=True, return_inverse=True)
    faces, corners = faces[chosen], level.points[ends[:, chosen][:, firsts], :d]
    soft = np.zeros(len(firsts))
    np.maximum.at(soft, junctions, (softer * is_interface)[faces])
    cells, junctions = np.divmod(
        np.unique(sides[faces] * np.int64(len(soft)) + junctions[:, None]), len(soft)
    )

    u = values_in_cells(level, degree, form.u.__getitem__, corners.mean(axis=0)[junctions].T, cells)
    own = strengths[cells]
    means = np.array([np.bincount(junctions, own * each) for each in u]) / np.bincount(junctions, own)
    lengths = np.linalg.norm(corners[1] - corners[0], axis=1)[junctions] if d == 3 else 1.0
    costs = np.sqrt(own) * np.sqrt(soft[junctions]) * (own > _CONTRAST * soft[junctions]) * lengths
    energies = np.bincount(junctions, costs * np.square(u - means[:, junctions]).sum(axis=0))
    # The error falls only if the soft cells are refined too, and the largest first.
    sizes = level.diameters[cells]
    return np.bincount(cells, sizes * (energies / np.bincount(junctions, sizes))[junctions], level.n_cells)
