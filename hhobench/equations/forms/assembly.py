"""One pass over the cells of a level, which calls the form on each batch."""

from dataclasses import dataclass, replace

import numpy as np

from hhobench.discretisation.assembly import (
    Data,
    FaceSpace,
    Load,
    empty_liftings,
    level_matrix,
    refuse_degenerate,
)
from hhobench.discretisation.cell_batch import Method
from hhobench.discretisation.condensation import Form, LocalMatrices, add_cells, set_liftings
from hhobench.discretisation.floating import floating_parts
from hhobench.discretisation.free_motions import free_motions
from hhobench.discretisation.monomials import monomial_count
from hhobench.discretisation.partly_fixed import constrained, keep_free
from hhobench.discretisation.periodic import Identification
from hhobench.discretisation.vector_faces import VectorSpace
from hhobench.errors import InputError
from hhobench.geometry.border import border_of
from hhobench.linalg.blocks import BlockMatrix
from hhobench.linalg.scatter import marks_for
from hhobench.mesh.messages import point_text
from hhobench.runtime.arrays import Floats, Indices
from hhobench.runtime.ranks import anywhere, everywhere, greatest, total

# A part floats if the terms of order zero leave some constant less than this share of their size.
_FLOATING = 1e-10


@dataclass(frozen=True, eq=False)
class FormLoad(Load):
    """A load with each cell's condensed equations, so that the form is not called again.

    The flat arrays hold one cell after another, in the order of the batches.
    """

    ranks: Indices  # (cells,): each cell's place in that order
    matrices: Floats  # S, row by row
    loads: Floats  # The cell's equations on its faces are S λ + loads.
    images: (
        Floats  # (rows, modes): S times the constants, or times the rigid motions about the cell's centroid
    )
    liftings: Floats  # from (λ, 1) to the cell's own unknowns
    outflows: (
        Floats  # (unknowns of all faces, components): `LocalMatrices.outflows`, for those on the boundary
    )


@dataclass(frozen=True, eq=False)
class Measures:
    """What the multigrid needs to know of a form."""

    energies: Floats  # `LocalMatrices.energies`
    symmetric: bool


def measure(method: Method, form: Form) -> Measures:
    d, symmetric = method.level.dimension, True
    energies = np.empty((method.level.n_cells, method.components * method.facets.width, d, d))
    for batch in method.batches():
        local = LocalMatrices(form, batch)
        energies[batch.cells], symmetric = local.energies(), symmetric and local.is_symmetric
    method.coefficients.check_places()
    return Measures(energies, everywhere(symmetric))


def _refuse_floating(method: Method, space: FaceSpace, constants: Floats) -> None:
    """``constants`` is (cells, 2, components, components): the form on the constants, and the size of its terms."""
    parts = floating_parts(method.level)
    sums, sizes = np.zeros((2, greatest(int(parts.max())) + 1, *constants.shape[2:]))
    np.add.at(sums, parts, constants[:, 0])
    np.add.at(sizes, parts, constants[:, 1])
    sums, sizes = total(sums), total(sizes)
    for axis in (2, 1):
        largest = np.maximum(sizes.max(axis=axis, keepdims=True), 1e-300)
        sums, sizes = sums / largest, sizes / largest
    floats, mode = np.linalg.svd(sums[1:], compute_uv=False)[:, -1] < _FLOATING, "constant"
    if isinstance(space, VectorSpace) and anywhere(len(space.partly_fixed.free)):
        free, mode = free_motions(method.level, space), "rigid motion"
        floats &= free is not None and free.combinations[1:].any(axis=(1, 2))
    for part in np.intersect1d(np.flatnonzero(floats)[:1], parts - 1):
        place = point_text(method.level.centres[(parts == part + 1).argmax(), : method.level.dimension])
        raise InputError(
            f"The problem is singular: the part of the mesh around {place} has no Dirichlet face, and the form "
            f"leaves a {mode} free there. Give it a Dirichlet face, or a term of order zero.",
            "dirichlet",
        )


def assemble(
    method: Method, space: FaceSpace, form: Form, data: Data, notes: tuple[str, ...]
) -> tuple[BlockMatrix, FormLoad, Measures]:
    """The finest system. ``data.cells`` has the moments of one component after those of another."""
    level, m, d = method.level, method.components * method.facets.width, method.level.dimension
    offsets, sizes = (
        method.components * method.facets.offsets,
        method.components * method.facets.unknown_counts,
    )
    matrix, n_own = level_matrix(level, offsets), m * monomial_count(d, method.cell_degree)
    marks, n_free = marks_for(matrix.general), offsets[level.n_free]
    pairs = Identification(level, replace(space, face_offsets=offsets), method.components)
    is_known = np.arange(offsets[-1]) >= n_free
    rhs, known = data.faces * ~is_known, data.faces * is_known
    known += data.fixed if len(data.fixed) else 0.0
    ranks, energies = np.empty(level.n_cells, np.int64), np.empty((level.n_cells, m, d, d))
    matrices, loads = np.empty(sizes @ sizes), np.empty(sizes.sum())
    images = np.empty((len(loads), m if method.facets.width == 1 else d * (d + 1) // 2))
    liftings, constants = np.empty(n_own * (len(loads) + level.n_cells)), np.empty((level.n_cells, 2, m, m))
    outflows = np.zeros((offsets[-1], m))
    cell, row, entry, symmetric = 0, 0, 0, True
    for batch in method.batches():
        refuse_degenerate(level, method.scheme, [-1, *batch.cells[~batch.definite]])
        local, count = LocalMatrices(form, batch), batch.count
        size, basis = local.dofs.shape[1], batch.basis[:, : batch.n_cell, : batch.n_cell]
        source = np.zeros((count, n_own + size, 1))
        if len(data.cells):
            moments = data.cells[batch.cells].reshape(count, m, -1)[..., : batch.n_cell]
            source[:, :n_own, 0] = -(moments @ basis.mT).reshape(count, -1)
        modes, of_modes = local.images()
        own = matrices[entry : entry + count * size**2].reshape(count, size, size)
        lifted, own, condensed = local.eliminate(np.concatenate([source, of_modes], axis=2), own)
        load = condensed[..., 0]
        add_cells(matrix, marks, local, constrained(space, local.dofs, own))
        np.subtract.at(rhs, local.dofs, load + (own @ known[local.dofs, None])[..., 0])

        ranks[batch.cells], rows = cell + np.arange(count), slice(row, row + load.size)
        loads[rows], images[rows] = load.ravel(), condensed[..., 1:].reshape(load.size, -1)
        liftings[n_own * (row + cell) :][: n_own * (load.size + count)] = lifted[..., : size + 1].ravel()
        outflows[local.dofs] = local.outflows()
        cell, row, entry = cell + count, row + load.size, entry + own.size
        energies[batch.cells], symmetric = local.energies(), symmetric and local.is_symmetric
        constants[batch.cells, 0] = modes[:, :m] @ of_modes[..., :m]
        constants[batch.cells, 1] = np.abs(modes[:, :m]) @ np.abs(of_modes[..., :m])
    method.coefficients.check_places()
    _refuse_floating(method, space, constants)
    if border := border_of(level, offsets):
        border.add(rhs)
    if not np.isfinite(rhs).all():
        raise InputError("The right-hand side overflows: scale the data, the form or the mesh.")
    kept = FormLoad(
        keep_free(space, pairs.folded(rhs).copy()),
        data,
        notes,
        ranks,
        matrices,
        loads,
        images,
        liftings,
        outflows,
    )
    return pairs.system(matrix), kept, Measures(energies, everywhere(symmetric))


def assemble_coarse(
    method: Method, space: FaceSpace, form: Form, weight: Form
) -> tuple[BlockMatrix, BlockMatrix, BlockMatrix]:
    """An agglomerated level's matrix, and its liftings to the cell unknown and to the reconstruction."""
    level, offsets = method.level, method.components * method.facets.offsets
    rows = method.components * method.facets.width * monomial_count(level.dimension, method.cell_degree)
    matrix, (cell, reconstruction) = level_matrix(level, offsets), empty_liftings(level, offsets, rows, 2)
    marks = marks_for(matrix.general)
    for batch in method.batches():
        local = LocalMatrices(form, batch)
        lifted, condensed, _ = local.eliminate(None)
        add_cells(matrix, marks, local, constrained(space, local.dofs, condensed))
        potential = local.potential(weight(local.cells))
        set_liftings(cell, local, lifted)
        set_liftings(reconstruction, local, potential[..., :rows] @ lifted + potential[..., rows:])
    return matrix, cell, reconstruction
