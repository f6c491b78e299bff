"""One coarse level for convection: a polynomial on each aggregate of faces, with the Galerkin matrix.

Along a closed streamline, the finest level damps a smooth error very little. A coarse level can remove that error only
if it damps it no more, and constants or face unknowns of the same degree damp it far more. Whole polynomials of a
higher degree do not. Aggregates follow the flow, so where nothing crosses the streamlines they stay one cell thick.
"""

import numpy as np
from scipy.sparse import coo_array, csr_array

from hhobench.discretisation.assembly import Operator
from hhobench.discretisation.face_basis import fill_basis
from hhobench.discretisation.face_rule import FaceScratch, FaceTables, face_anchor, face_scratch, face_tables
from hhobench.discretisation.monomials import factor_pairs, monomial_count
from hhobench.geometry.border import beyond, border_cells, border_faces
from hhobench.geometry.level import Level
from hhobench.linalg.amg.levels import AlgebraicLevels
from hhobench.linalg.blocks import BlockMatrix, GeneralRows, zero_matrix
from hhobench.linalg.conversion import diagonal_places
from hhobench.linalg.halo import Replicas, equal_blocks, first_numbers
from hhobench.multigrid.coarsening.interface import CoarseSteps, Start
from hhobench.multigrid.interface import LevelEquation
from hhobench.runtime.arrays import Floats, Indices, as_index, owners_of
from hhobench.runtime.jit import kernel, lean_kernel
from hhobench.runtime.lanes import constant
from hhobench.runtime.ranks import from_all, rank, total
from hhobench.runtime.steps import step

# By dimension: the faces of an aggregate, unless the level would have more unknowns than are quick to factorise.
_FACES, _MOST_UNKNOWNS = {2: 32, 3: 192}, {2: 150_000, 3: 25_000}
_STRONG = 0.25  # of the strongest coupling of either of two clusters
_SHIFT = 1e-11  # of the diagonal. On a small aggregate, the polynomials are not independent.


@kernel
def _pair_up(pointers: Indices, neighbours: Indices, weights: Floats) -> Indices:
    """Each cluster takes its strongest free neighbour if that is strong, and else joins its strongest one."""
    n, count = len(pointers) - 1, 0
    labels, strongest = np.empty(n, np.int32), np.zeros(n)
    labels.fill(-1)
    for own in range(n):
        for entry in range(pointers[own], pointers[own + 1]):
            strongest[own] = max(strongest[own], weights[entry])
    for is_last in (False, True):
        for own in range(n):
            if labels[own] >= 0:
                continue
            best, weight = -1, 0.0
            for entry in range(pointers[own], pointers[own + 1]):
                other = neighbours[entry]
                is_strong = weights[entry] >= _STRONG * max(strongest[own], strongest[other])
                # The margin gives a tie to the first. Round-off would make regular meshes irregular.
                if weights[entry] > 1.001 * weight and (is_last or (labels[other] < 0 and is_strong)):
                    best, weight = other, weights[entry]
            if best >= 0 and labels[best] >= 0:
                labels[own] = labels[best]
            elif best >= 0 or is_last:
                labels[own] = labels[best if best >= 0 else own] = count
                count += 1
    return labels


def aggregate_cells(pairs: Indices, weights: Floats, n_cells: int, most: int) -> Indices:
    """Rounds of pairwise matching along these couplings, until there are about ``most`` aggregates."""
    labels: Indices = np.arange(n_cells, dtype=np.int32)
    count = n_cells
    (rows, columns), weights = np.vstack([pairs, pairs[:, ::-1]]).T, np.tile(weights, 2)
    while count > 1.45 * most and len(weights):
        graph = csr_array((weights, (rows, columns)), shape=(count, count))
        merged = _pair_up(graph.indptr, graph.indices, graph.data)
        rows, columns = merged[owners_of(graph.indptr)], merged[graph.indices]
        labels, count, apart = merged[labels], merged.max() + 1, rows != columns
        rows, columns, weights = rows[apart], columns[apart], graph.data[apart]
    return labels


def _aggregates(level: Level, equation: LevelEquation, most: int) -> tuple[Indices, Indices]:
    """Of the cells, and of the free faces. A face goes with the cell that has more say in its value."""
    d, faces = level.dimension, np.flatnonzero(level.face_cells[:, 1] >= 0)
    pairs, flows = level.face_cells[faces], equation.flows(level)[faces]
    steps = level.centres[pairs[:, 1], :d] - level.centres[pairs[:, 0], :d]
    lengths = np.maximum(
        np.linalg.norm(steps, axis=1), 1e-3 * level.volumes[pairs[:, 0]] / level.areas[faces]
    )
    along = [np.einsum("fa,fab,fb->f", steps, equation.strengths[cells, :d, :d], steps) for cells in pairs.T]
    first, second = (2 * each * level.areas[faces] / lengths**3 + 1e-300 for each in along)
    labels = aggregate_cells(pairs, 1 / (1 / first + 1 / second) + np.abs(flows) / 2, level.n_cells, most)
    owners = level.face_cells[: level.n_free, 0].copy()
    owners[faces] = np.where(1.001 * first + flows >= second, *pairs.T)
    return labels, labels[owners]


@lean_kernel
def _project_monomials(
    level: Level,
    tables: FaceTables,
    scratch: FaceScratch,
    offsets: Indices,
    labels: Indices,
    coordinates: tuple[Floats, Floats, Indices, Floats],
    out: Floats,
) -> None:
    """out[unknown, monomial], in ξ = frame (x - centre) of each face's aggregate. The last coordinate is scratch."""
    centres, frames, pairs, values = coordinates
    d = frames.shape[1]
    for face, label in enumerate(labels):
        count, size = fill_basis(level, tables, as_index(face), scratch)
        anchor = face_anchor(level, as_index(face))
        for q in range(count):
            for a in range(d):
                total = 0.0
                for b in range(d):
                    total += frames[label, a, b] * (anchor[b] - centres[label, b] + scratch.rule[b, q])
                values[0, a] = total
            values[1, 0] = 1.0
            for j in range(len(pairs)):
                values[1, j + 1] = values[1, pairs[j, 0]] * values[0, pairs[j, 1]]
            for i in range(size):
                for j in range(out.shape[1]):
                    out[offsets[face] + i, j] += scratch.basis[q, i] * values[1, j]


def _frames(level: Level, labels: Indices) -> tuple[Floats, Floats]:
    """The aggregates' centroids, and the maps that make them round."""
    d, volumes = level.dimension, level.volumes / np.bincount(labels, level.volumes)[labels]
    means = csr_array((volumes, (labels, np.arange(level.n_cells))))
    centres = means @ level.centres[:, :d]
    arms = level.centres[:, :d] - centres[labels]
    spreads = means @ (level.covariances[:, :d, :d] + arms[:, None] * arms[..., None]).reshape(-1, d * d)
    squares, axes = np.linalg.eigh(spreads.reshape(-1, d, d))
    return centres, np.ascontiguousarray(
        axes.mT / np.sqrt(np.maximum(squares, 1e-14 * squares[:, -1:]))[..., None]
    )


@kernel
def _add_products(
    fine: GeneralRows, labels: Indices, basis: Floats, out: GeneralRows, size: tuple[int, ...]
) -> None:
    """out += Pᵀ A P. Row i of P is ``basis[i]``, in the block ``labels[i]``."""
    m = len(size)
    images = np.zeros((np.diff(fine.offsets).max(), m))
    for face in range(len(fine.offsets) - 1):
        top, height = fine.offsets[face], fine.offsets[face + 1] - fine.offsets[face]
        own, place, last = labels[top], fine.starts[face], fine.pointers[face + 1] - 1
        for run in range(fine.pointers[face], last + 1):
            column = np.int64(fine.columns[run])
            for j in range(fine.run):
                for i in range(height):
                    entry = fine.values[np.uint64(place + j * height + i)]
                    for k in range(m):
                        images[np.uint64(i), k] += entry * basis[np.uint64(column + j), k]
            place += fine.run * height
            if run < last and labels[fine.columns[run + 1]] == labels[column]:
                continue
            block = out.pointers[own]
            while out.columns[block] != labels[column] * m:
                block += 1
            first = out.starts[own] + (block - out.pointers[own]) * out.run * m
            for i in range(height):
                for k in range(m):
                    image, images[i, k] = images[i, k], 0.0
                    for j in range(m):
                        out.values[np.uint64(first + k * m + j)] += image * basis[np.uint64(top + i), j]


def _blocks(rows: Indices, pointers: Indices, columns: Indices, count: int, size: int) -> BlockMatrix:
    """Zeros in these blocks, of ``count`` block columns with one ``size``."""
    out = zero_matrix(rows, size * np.arange(count + 1), size * np.diff(pointers))
    out.columns[:] = (size * columns[:, None] + np.arange(0, size, out.run)).ravel()
    return out


def _galerkin_matrix(fine: BlockMatrix, labels: Indices, basis: Floats) -> BlockMatrix:
    count, size, by_unknown = labels.max() + 1, basis.shape[1], labels.repeat(np.diff(fine.row_offsets))
    rows, columns = labels.repeat(np.diff(fine.pointers)), by_unknown[fine.columns]
    apart, own = rows != columns, np.arange(count, dtype=np.int32)
    places = np.append(own, rows[apart]), np.append(own, columns[apart])
    pattern = csr_array((np.ones(len(places[0]), bool), places), shape=(count, count))
    coarse = _blocks(size * np.arange(count + 1), pattern.indptr, pattern.indices, count, size)
    _add_products(fine.general, by_unknown, basis, coarse.general, constant(size))
    diagonal = coarse.values[entries := diagonal_places(coarse)].reshape(count, size)
    coarse.values[entries] += _SHIFT * np.abs(diagonal).max(axis=1).repeat(size)
    return coarse


def _agree_on_border(
    level: Level, equation: LevelEquation, operator: Operator, labels: Indices, basis: Floats
) -> tuple[Indices, Indices]:
    """Give each border face the aggregate, and the rows of the ``basis``, of the side that has more say in it.

    Returns the numbers among all ranks' of the aggregates that this one then has, and each face's place in those.
    """
    assert operator.border is not None
    faces, cells, at = border_faces(level), border_cells(level), operator.border.entries
    say = np.einsum("caa->c", equation.strengths[cells]) * level.areas[faces] ** 2 / level.volumes[cells]
    say = (say + equation.flows(level)[faces]) * np.where(level.border > rank(), 1.001, 1.0)
    other, numbers = beyond(level, say), first_numbers(labels.max() + 1)[rank()] + labels
    is_theirs = np.where(say == other, level.border < rank(), say < other)
    numbers[faces] = np.where(is_theirs, beyond(level, numbers[faces]), numbers[faces])
    rows = np.repeat(is_theirs, np.diff(operator.face_offsets)[faces])
    basis[at][rows] = operator.border.swapped(basis[at])[rows]
    numbers, labels = np.unique(numbers, return_inverse=True)
    return numbers, labels.astype(np.int32)


def _gathered(
    matrix: BlockMatrix, prolongation: BlockMatrix, numbers: Indices, centres: Floats
) -> AlgebraicLevels:
    """Every rank gets the whole level. Its ``matrix`` is on the aggregates with these ``numbers``."""
    used, size, entries = (
        np.unique(np.concatenate(from_all(numbers))),
        matrix.tallest,
        coo_array(matrix.to_scipy()),
    )
    places = (size * np.searchsorted(used, numbers)[:, None] + np.arange(size)).ravel()
    parts = from_all((entries.data, places[entries.row], places[entries.col]))
    values, rows, columns = map(np.concatenate, zip(*parts, strict=True))
    whole = equal_blocks(
        csr_array((values, (rows, columns)), shape=(size * len(used),) * 2), size, size, True
    )
    centres, replicas = np.vstack(from_all(centres))[used], Replicas(whole.shape[0], places)
    return AlgebraicLevels((whole,), (prolongation,), centres, (replicas,), symmetric=False)


def build_aggregates(
    level: Level, equation: LevelEquation, operator: Operator, degree: int
) -> AlgebraicLevels:
    """With polynomials of this ``degree``."""
    d = level.dimension
    most = min(
        level.n_free // _FACES[d],
        _MOST_UNKNOWNS[d] * level.n_free // max(total(level.n_free), 1) // monomial_count(d, degree),
    )
    of_cells, of_faces = _aggregates(level, equation, max(most, 1))
    used = np.flatnonzero(counts := np.bincount(of_faces))
    labels: Indices = (np.cumsum(counts > 0, dtype=np.int32) - 1)[of_faces]
    offsets = operator.matrix.row_offsets
    (centres, frames), pairs = (
        (each[used] for each in _frames(level, of_cells)),
        factor_pairs(level.dimension, degree),
    )
    size, scheme = len(pairs) + 1, operator.scheme
    basis, coordinates = np.zeros((offsets[-1], size)), (centres, frames, pairs, np.empty((2, size + 3)))
    tables = face_tables(scheme, level.dimension), face_scratch(level, scheme)
    _project_monomials(level, *tables, offsets, labels, coordinates, basis)
    if operator.border:
        numbers, labels = _agree_on_border(level, equation, operator, labels, basis)
    prolongation = _blocks(offsets, np.arange(len(labels) + 1), labels, labels.max() + 1, size)
    faces = owners_of(offsets)
    firsts = prolongation.starts[faces] + np.arange(len(faces)) - offsets[faces]
    for column in range(size):
        prolongation.values[firsts + column * np.diff(offsets)[faces]] = basis[:, column]
    matrix = _galerkin_matrix(operator.matrix, labels, basis)
    if not operator.border:
        return AlgebraicLevels((matrix,), (prolongation,), centres, symmetric=False)
    prolongation.values[prolongation.starts[level.n_free - len(level.border)] :] /= 2  # Each side adds half.
    return _gathered(matrix, prolongation, numbers, centres)


def aggregate_steps(start: Start) -> CoarseSteps:
    """As on an agglomerate, the polynomials are one degree above the ``coarse_degree``."""
    inputs, degree = (start.finest, start.equation, start.operator), start.settings.coarse_degree + 1
    return CoarseSteps(auxiliary=[step("aggregate_levels", build_aggregates, *inputs, degree=degree)])
