"""Dividing a mesh into regions, whose borders no agglomerate crosses."""

import numpy as np

from hhobench.geometry.agglomeration.graph import components, joinable_pairs
from hhobench.mesh.mesh import Mesh
from hhobench.runtime.arrays import Floats, Indices

# Weights with at most this many distinct norms, which are equal across most faces, count as piecewise constant.
# Any change in them is a jump.
_FEW_VALUES = 32
# Other weights jump where neighbours differ by this fraction of the larger. For scalars that is a factor of 4.
_JUMP = 0.75
_MOST_PIECES, _LONG_BORDERS = 64, 0.01  # The second is a share of the interior faces.


def _tag_regions(mesh: Mesh) -> Indices:
    """A number for each cell, which is the same for cells that have the same tags."""
    regions, count = np.zeros(mesh.n_cells, np.int64), 1
    for cells in mesh.cell_tags.values():
        # A mesher often gives one tag to the whole part.
        if len(cells) == mesh.n_cells and np.bincount(cells, minlength=len(cells)).all():
            continue
        old, new = np.unique(regions[cells], return_inverse=True)
        regions[cells] = count + new
        count += len(old)
    return regions.astype(np.int32)


def find_regions(mesh: Mesh, weights: Floats | None) -> Indices:
    """The region number of each cell. Regions end where the tags change, and where the weights jump.

    ``weights`` has the shape (cells, entries), or is None if all cells have the same.
    """
    regions = _tag_regions(mesh)
    if weights is None:
        return regions
    pairs = mesh.face_cells[mesh.face_cells[:, 1] >= 0]
    weights = weights / np.abs(weights).max()
    sizes = np.linalg.norm(weights, axis=1)
    jumps = np.linalg.norm(weights[pairs[:, 0]] - weights[pairs[:, 1]], axis=1) / sizes[pairs].max(axis=1)
    piecewise = (
        len(np.unique(sizes)) <= _FEW_VALUES and 2 * np.count_nonzero(jumps) <= len(jumps) / mesh.dimension
    )
    smooth = jumps <= (1e-12 if piecewise else _JUMP)
    return components(mesh.n_cells, pairs[smooth & (regions[pairs[:, 0]] == regions[pairs[:, 1]])])


def are_fine_grained(mesh: Mesh, regions: Indices) -> bool:
    """Whether the regions fall into many pieces, with long borders. Agglomerates that follow those have poor shapes."""
    if not regions.any():
        return False
    inside, interior = joinable_pairs(mesh, regions), np.count_nonzero(mesh.face_cells[:, 1] >= 0)
    has_long_borders = len(inside) < (1 - _LONG_BORDERS) * int(interior)
    return has_long_borders and int(components(mesh.n_cells, inside).max()) >= _MOST_PIECES
