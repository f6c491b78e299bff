"""What joins the auxiliary spaces of the ranks' pieces: shared vertices, and couplings across the border."""

import numpy as np
from scipy.sparse import csr_array

from hhobench.geometry.border import beyond, border_faces
from hhobench.geometry.conductance import Conductances
from hhobench.geometry.level import Level
from hhobench.linalg.blocks import BlockMatrix
from hhobench.linalg.border import border_at
from hhobench.linalg.halo import Halo, first_numbers
from hhobench.runtime.arrays import Indices, take_lists
from hhobench.runtime.ranks import anywhere, greatest, rank


def share_vertices(level: Level, numbers: Indices) -> Halo:
    """Renumber the vertices, with this rank's own first. The lowest rank that has one owns it.

    ``numbers`` (nodes,) is negative on Dirichlet faces, and becomes so on those of other ranks too.
    """
    offsets, facets = take_lists(level.face_facets, border_faces(level))
    corners, sides = level.facets[facets].ravel(), border_at(level.border, level.dimension * offsets)

    def pass_least(values: Indices) -> None:
        """Several ranks meet at some vertices, so this takes a few rounds."""
        while anywhere((theirs := sides.swapped(values[corners])) < values[corners]):
            np.minimum.at(values, corners, theirs)

    holders = np.where(numbers < 0, -1, rank() * 2**32 + numbers)
    pass_least(holders)
    is_own = (numbers >= 0) & (holders == rank() * 2**32 + numbers)
    own = np.flatnonzero(is_own)[np.argsort(numbers[is_own])]
    firsts, whole = first_numbers(len(own)), np.full(len(numbers), 2**62)
    whole[own] = firsts[rank()] + np.arange(len(own))
    pass_least(whole)
    copied = np.flatnonzero((holders >= 0) & ~is_own)
    ghosts, places = np.unique(whole[copied], return_inverse=True)
    numbers[:], numbers[own], numbers[copied] = -1, np.arange(len(own)), len(own) + places
    return Halo(firsts, ghosts)


def across_border(level: Level, conductances: Conductances) -> Conductances:
    """With the other side's conductance as the second of each border face."""
    through, faces = conductances.through.copy(), border_faces(level)
    through[faces, 1] = beyond(level, through[faces, 0])
    return conductances._replace(through=through)


def cell_rows(
    level: Level, conductances: Conductances, prolongation: BlockMatrix, matrix: BlockMatrix
) -> tuple[Halo, csr_array]:
    """The cell space's matrix with the whole level's columns, and with the couplings across the border.

    A border face's row of the prolongation has this side's share of the projection of each mode, in their order.
    """
    firsts, faces = first_numbers(matrix.n_rows), border_faces(level)
    rows, (own, other) = prolongation.last_rows(level.n_free - len(faces)), conductances.through[faces].T
    counts, heights = np.diff(rows.pointers), np.diff(rows.row_offsets)
    has_mode = np.arange(greatest(int(counts.max(initial=0)))) < counts[:, None]
    has_row = np.arange(greatest(int(heights.max(initial=0)))) < heights[:, None]
    traces, unknowns = np.zeros((*has_mode.shape, has_row.shape[1])), np.full(has_mode.shape, -1)
    traces[has_mode[:, :, None] & has_row[:, None]] = rows.values[: rows.entries]
    unknowns[has_mode] = firsts[rank()] + rows.columns.astype(np.int64)
    # The two shares and the sum of the conductances make their value in series.
    couplings = -((own + other) / level.areas[faces])[:, None] * np.einsum(
        "fmi,fmi->fm", traces, beyond(level, traces)
    )
    columns, local = beyond(level, unknowns), matrix.to_scipy()
    both, shape = has_mode & (columns >= 0), (matrix.n_rows, int(firsts[-1]))
    outer = csr_array((couplings[both], (unknowns[both] - firsts[rank()], columns[both])), shape=shape)
    inner = csr_array((local.data, local.indices + firsts[rank()], local.indptr), shape=shape)
    return Halo(firsts, np.zeros(0, np.int64)), csr_array(inner + outer)
