"""The transfer from a level of rigid motions.

One pass over the fine faces gives the coarse faces' bases and the prolongation. Both need only `affine_moments`, so
nothing is integrated on an agglomerate.
"""

from dataclasses import dataclass
from functools import partial
from typing import NamedTuple

import numpy as np

from hhobench.discretisation.affine_moments import (
    against_monomials,
    copy_moments,
    integrate_moments,
    moment_count,
    moments_scratch,
)
from hhobench.discretisation.face_rule import face_anchor
from hhobench.discretisation.periodic import Identification
from hhobench.discretisation.scheme import Scheme
from hhobench.discretisation.vector_faces import (
    PartlyFixed,
    VectorScratch,
    VectorSpace,
    VectorTables,
    vector_scratch,
    vector_tables,
)
from hhobench.geometry.border import border_faces
from hhobench.geometry.coarsening import border_runs
from hhobench.geometry.level import Level, outward_sign
from hhobench.geometry.periodic import coarse_pairs, paired_faces, unpaired
from hhobench.linalg.blocks import GeneralRows, zero_matrix
from hhobench.linalg.dense import add_product, clear, factorise, solve_lower
from hhobench.multigrid.coarsening.averaging import scale_on_border
from hhobench.multigrid.transfer import Transfer, averaging_weights
from hhobench.runtime.arrays import Floats, Indices, as_index
from hhobench.runtime.grouping import group_by
from hhobench.runtime.jit import helper, inlined, lean_kernel
from hhobench.runtime.lanes import WIDTH, fill, fma, load, padded, store
from hhobench.runtime.threads import in_ranges
from hhobench.runtime.triples import Triple, minus, triple


@dataclass(frozen=True, eq=False, kw_only=True)
class RigidTransfer(Transfer):
    coarse: VectorSpace


class _Scratch(NamedTuple):
    """ψ are a fine face's functions, and r the rigid motions about a coarse face's anchor."""

    on_face: VectorScratch
    moments: Floats  # (moments, ψ)
    free_moments: Floats  # the same for the free parts of ψ
    block: Floats  # (cell polynomials, ψ)
    columns: Floats  # (ψ, moments)
    motions: Floats  # (ψ, r)
    sums: Floats  # (r, moments), over the pieces of the coarse face
    gram: Floats  # (r, r)
    free: Floats  # (r, r) of the free parts


def _scratch(level: Level, space: VectorSpace) -> _Scratch:
    moments = moments_scratch(level, space)
    tall, small = (moments.shape[1], padded(len(moments))), (WIDTH, padded(len(moments)))
    shapes = moments.shape, moments.shape, tall, tall, small, small, small
    return _Scratch(vector_scratch(level, space.scheme.degree), moments, *map(np.zeros, shapes))


@lean_kernel
def _find_groups(fine: Level, coarse: Level, sides: Indices, groups: Indices) -> None:
    """groups[face] = its coarse face, or if it lies inside agglomerate T, the number of coarse faces plus T."""
    for face in range(len(groups)):
        cell, other = sides[face, 0], sides[face, 1]
        groups[face] = len(coarse.areas) + cell
        for side in range(coarse.cell_offsets[cell], coarse.cell_offsets[cell + 1] if other != cell else 0):
            found = coarse.cell_faces[side]
            same_kind = (found < coarse.n_free) == (face < fine.n_free)
            same_kind &= (
                not -len(coarse.periods) - len(coarse.border) <= found - coarse.n_free < len(coarse.periods)
            )
            if same_kind and coarse.face_cells[found, 0] + coarse.face_cells[found, 1] == cell + other:
                groups[face] = found


@inlined
def _average(
    coarse: Level,
    weights: Floats,
    sides: Indices,
    face: int,
    anchor: Triple,
    moments: Floats,
    block: Floats,
    rows: GeneralRows,
) -> None:
    """The face's block row is Σ_T α_T (ψ, φ_T), over its agglomerates, with α in proportion to ``weights``."""
    d, size = coarse.facets.shape[1], rows.offsets[face + 1] - rows.offsets[face]
    low, high = min(sides[face, 0], sides[face, 1]), max(sides[face, 0], sides[face, 1])
    shared, position = 0 <= low < high, rows.starts[face]
    for side in range(1 + shared):
        cell = low if side < shared else high
        share = weights[cell] / (weights[low] + weights[high]) if shared else 1.0
        against_monomials(
            moments, size, d, minus(anchor, triple(coarse.centres, cell)), coarse.frames, cell, block, 0
        )
        for j in range(d * (d + 1)):
            for i in range(size):
                rows.values[np.uint64(position + i)] = share * block[j, i]
            position += size
        for run in range(d - 1):  # The columns come in runs of six.
            rows.columns[rows.pointers[face] + side * (d - 1) + run] = cell * d * (d + 1) + 6 * run


@helper
def _against_motions(spins: Floats, d: int, moments: Floats, rows: int, out: Floats) -> None:
    """out[i, r] = the moment of function i against rigid motion r, given its ``moments[i]``."""
    for i in range(rows):
        store(out, i, 0, fill(0.0))
        for a in range(d):
            out[i, a] = moments[i, a * (d + 1)]
            for r in range(len(spins)):
                for b in range(d):
                    out[i, d + r] += spins[r, a, b] * moments[i, a * (d + 1) + 1 + b]


@inlined
def _add_piece(
    tables: VectorTables, d: int, size: int, shift: Triple, sign: float, tractions: Floats, work: _Scratch
) -> None:
    """Add a fine face to ``work.sums``. ``shift`` leads from the coarse face's anchor to its own."""
    n_rigid = len(tables.tensors)
    for i in range(size):
        for first in range(0, d * (d + 1), d + 1):
            mean = work.columns[i, first] = work.moments[first, i]
            for b in range(d):
                work.columns[i, first + 1 + b] = work.moments[first + 1 + b, i] + shift[b] * mean
        for row in range(d * (d + 1), d * (d + 1) + n_rigid):
            work.columns[i, row] = sign * tractions[row, i]
    _against_motions(tables.rotations, d, work.columns, size, work.motions)
    add_product(work.sums, 1.0, work.motions, work.columns, n_rigid, size, len(work.moments))


@inlined
def _orthonormalise(
    tables: VectorTables, d: int, face: int, work: _Scratch, moments: Floats, fixed: PartlyFixed
) -> None:
    """Store the moments of a coarse face's orthonormal basis. A motion that is lost to round-off gives zeros."""
    n_rigid, number = len(tables.tensors), fixed.numbers[face]
    _against_motions(tables.rotations, d, work.sums, n_rigid, work.gram)
    factorise(work.gram, n_rigid)
    solve_lower(work.gram, work.sums, n_rigid, len(work.moments))
    for i in range(n_rigid):
        for row in range(len(work.moments)):
            moments[face * n_rigid + i, row] = work.sums[i, row]
    if number >= 0:
        solve_lower(work.gram, work.free, n_rigid, n_rigid)
        for i in range(n_rigid):
            for j in range(n_rigid):
                work.motions[i, j] = work.free[j, i]
        solve_lower(work.gram, work.motions, n_rigid, n_rigid)
        for i in range(n_rigid):
            for j in range(n_rigid):
                fixed.free[number, i, j] = work.motions[i, j]


@lean_kernel
def _visit_groups(
    levels: tuple[Level, Level],
    tables: VectorTables,
    space: tuple[Indices, PartlyFixed, Floats],
    agglomerates: tuple[Indices, Floats],
    groups: tuple[Indices, Indices],
    out: tuple[GeneralRows, Floats, PartlyFixed],
    work: _Scratch,
    start: int,
    stop: int,
) -> None:
    """Fill the rows of the averaging for the fine faces of these groups, and the moments of those that are faces."""
    (fine, coarse), (offsets, fixed, stored), (sides, weights), (starts, members) = (
        levels,
        space,
        agglomerates,
        groups,
    )
    d, n_rigid = fine.facets.shape[1], len(tables.tensors)
    for group in range(start, stop):
        is_face = group < len(coarse.areas)
        clear(work.sums, n_rigid + 1, len(work.moments))
        clear(work.free, n_rigid + 1, n_rigid)
        for member in members[starts[group] : starts[group + 1]]:
            face, number = as_index(member), fixed.numbers[member]
            if len(stored):
                size = copy_moments(stored, offsets, face, work.moments)
            else:
                size = integrate_moments(fine, tables, face, work.on_face, work.moments)
            for row in range(len(work.moments) if number >= 0 else 0):
                for i in range(size):
                    work.free_moments[row, i] = 0.0
                    for j in range(size):
                        work.free_moments[row, i] += fixed.free[number, i, j] * work.moments[row, j]
            anchor, allowed = face_anchor(fine, face), work.free_moments if number >= 0 else work.moments
            if face < fine.n_free:
                _average(coarse, weights, sides, face, anchor, allowed, work.block, out[0])
            if not is_face:
                continue
            # A fixed part does no work, and carries no flux. The coarse levels inherit that from the finest.
            tractions = work.moments if len(stored) else allowed
            sign = outward_sign(fine, face, fine.face_cells[face, 0])
            sign *= outward_sign(coarse, group, sides[face, 0])
            _add_piece(tables, d, size, minus(anchor, face_anchor(coarse, group)), sign, tractions, work)
            for i in range(size if out[2].numbers[group] >= 0 else 0):
                for j in range(size):
                    share = fixed.free[number, i, j] if number >= 0 else 1.0 * (i == j)
                    for r in range(n_rigid):
                        old = load(work.free, r, 0)
                        store(
                            work.free,
                            r,
                            0,
                            fma(load(work.motions, j, 0), share * work.motions[i, r], old),
                        )
        if is_face:
            _orthonormalise(tables, d, group, work, out[1], out[2])


def face_groups(fine: Level, coarse: Level, parents: Indices) -> Indices:
    """Each fine face's coarse one, or if it lies inside agglomerate T, the number of coarse faces plus T."""
    groups = np.empty(fine.n_faces, np.int32)
    _find_groups(fine, coarse, np.append(parents, np.int32(-1)).take(fine.face_cells), groups)
    if len(fine.periods):
        groups[np.array(paired_faces(fine))] = np.array(paired_faces(coarse))[:, coarse_pairs(fine, parents)]
    if len(fine.border):
        order, starts = border_runs(fine, parents)
        groups[border_faces(fine)[order]] = np.repeat(border_faces(coarse), np.diff(starts))
    return groups


def rigid_transfer(
    fine: Level, space: VectorSpace, coarse: Level, parents: Indices, strengths: Floats
) -> RigidTransfer:
    """``space`` is that of the ``fine`` level, and ``strengths`` are the ``coarse`` one's."""
    d = fine.dimension
    tables, n_rigid = vector_tables(space.scheme.degree, d), d * (d + 1) // 2
    sides = np.append(parents, np.int32(-1)).take(fine.face_cells)
    groups = face_groups(fine, coarse, parents)

    n_rows = unpaired(fine).n_free
    shared = (sides[:n_rows, 0] != sides[:n_rows, 1]) & (sides[:n_rows, 1] >= 0)
    columns = np.arange(coarse.n_cells + 1) * 2 * n_rigid
    averaging = zero_matrix(space.face_offsets[: n_rows + 1], columns, (1 + shared) * 2 * n_rigid)
    partial_faces, numbers = (
        np.unique(groups[space.partly_fixed.numbers >= 0]),
        np.full(coarse.n_faces, -1, np.int32),
    )
    numbers[partial_faces] = np.arange(len(partial_faces))
    fixed = PartlyFixed(numbers, np.empty((len(partial_faces), n_rigid, n_rigid)))
    moments = np.empty((coarse.n_faces * n_rigid, moment_count(d)))
    weights = averaging_weights(coarse, strengths)
    visit = partial(
        _visit_groups,
        (unpaired(fine), coarse),
        tables,
        (space.face_offsets, space.partly_fixed, space.moments),
        (sides, weights),
        group_by(groups, coarse.n_faces + coarse.n_cells),
        (averaging.general, moments, fixed),
    )

    def work(first: int, start: int, stop: int) -> None:
        visit(_scratch(fine, space), first + start, first + stop)

    in_ranges(partial(work, 0), coarse.n_faces, 1000)
    in_ranges(partial(work, coarse.n_faces), coarse.n_cells, 500)
    if len(fine.border):
        scale_on_border(averaging, fine, weights[sides[border_faces(fine), 0]])
    pair_weights = weights[sides[fine.n_free - len(fine.periods) : n_rows, 0]]
    averaging = Identification(fine, space).averaged(averaging, pair_weights)
    formulation = "displacement" if space.scheme.formulation == "displacement" else "mixed"
    scheme = Scheme(0, "hho", "rigid", "stiff", formulation)
    return RigidTransfer(
        averaging, coarse=VectorSpace(scheme, np.arange(coarse.n_faces + 1) * n_rigid, fixed, moments)
    )
