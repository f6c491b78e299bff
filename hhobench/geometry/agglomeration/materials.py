"""The regions that agglomerates stay inside."""

import numpy as np

from hhobench.geometry.agglomeration.graph import components
from hhobench.mesh.mesh import Mesh
from hhobench.runtime.arrays import Floats, Indices

# A coefficient with no more values than this is piecewise constant, not smooth.
_FEW_VALUES = 32
# Otherwise it jumps where neighbours differ by this share of the larger: for scalars, a factor of 4.
_JUMP = 0.75


def _tag_regions(mesh: Mesh) -> Indices:
    """Equal numbers for cells with the same tags."""
    regions, count = np.zeros(mesh.n_cells, np.int64), 1
    for cells in mesh.cell_tags.values():
        old, new = np.unique(regions[cells], return_inverse=True)
        regions[cells] = count + new
        count += len(old)
    return regions.astype(np.int32)


def find_materials(mesh: Mesh, diffusion: Floats | None) -> Indices:
    """A number for each cell, which changes between tags and across jumps of ``diffusion`` (cells, entries)."""
    regions = _tag_regions(mesh)
    if diffusion is None:
        return regions
    pairs = mesh.face_cells[mesh.face_cells[:, 1] >= 0]
    diffusion = diffusion / np.abs(diffusion).max()
    sizes = np.linalg.norm(diffusion, axis=1)
    jumps = np.linalg.norm(diffusion[pairs[:, 0]] - diffusion[pairs[:, 1]], axis=1) / sizes[pairs].max(axis=1)
    piecewise = (
        len(np.unique(sizes)) <= _FEW_VALUES and 2 * np.count_nonzero(jumps) <= len(jumps) / mesh.dimension
    )
    smooth = jumps <= (1e-12 if piecewise else _JUMP)
    return components(mesh.n_cells, pairs[smooth & (regions[pairs[:, 0]] == regions[pairs[:, 1]])])
