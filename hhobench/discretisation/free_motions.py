"""What the boundary conditions of a vector equation leave undetermined: rigid motions, and constant pressures."""

from typing import NamedTuple

import numpy as np
from scipy.linalg import qr
from scipy.sparse import csr_array, vstack

from hhobench.discretisation.affine_moments import rigid_motions
from hhobench.discretisation.balance import part_name
from hhobench.discretisation.floating import floating_parts, parts_without, unknown_cells
from hhobench.discretisation.partly_fixed import open_faces
from hhobench.discretisation.vector_faces import VectorSpace, rotations
from hhobench.discretisation.vector_operator import Pressures, VectorOperator
from hhobench.errors import InputError
from hhobench.geometry.level import Level
from hhobench.geometry.periodic import paired_faces, unpaired
from hhobench.linalg.null_space import NO_NULL_SPACE, NullSpace
from hhobench.runtime.arrays import Flags, Floats, Indices, offsets_of
from hhobench.runtime.grouping import group_by

# A rigid motion is free if no more than this share of its square on the partly fixed faces is fixed.
_SLIDING = 1e-13
# A part is incompressible to round-off if its compliance is no more than this share of its Schur complement.
_INCOMPRESSIBLE = 1e-13


class FreeMotions(NamedTuple):
    """The rigid motions of each part that has no Dirichlet face, and that its partly fixed faces do not hold."""

    parts: Indices  # `floating_parts`
    centres: Floats  # (parts + 1, 3)
    # (parts + 1, 3 or 6, 3 or 6): row i combines the translations and rotations to free motion i, or is zero.
    # The motions are orthonormal over their part.
    combinations: Floats
    unknowns: Floats  # (face unknowns, 3 or 6): each motion's coefficients

    def in_cells(self, level: Level) -> Floats:
        """(cells, 3 or 6, d, d + 1): each motion's coefficients of the monomials 1 and ξ."""
        d, mixing = level.dimension, self.combinations[self.parts]
        slopes = np.einsum("cir,rab->ciab", mixing[:, :, d:], rotations(d)[:, :d, :d])
        means = mixing[:, :, :d] + np.einsum(
            "ciab,cb->cia", slopes, (level.centres - self.centres[self.parts])[:, :d]
        )
        return np.concatenate(
            [means[..., None], slopes @ np.linalg.inv(level.frames[:, None, :d, :d])], axis=3
        )


def _sum_by(parts: Indices, values: Floats, count: int) -> Floats:
    sums = np.zeros((count, *values.shape[1:]))
    np.add.at(sums, parts, values)
    return sums


def _windings(level: Level, parts: Indices) -> tuple[Floats, Flags]:
    """(parts + 1, 3, 3): Σ t tᵀ over the translations t by which a path can come back to its start.

    Also flags the parts with several pieces, which only periodic faces join.
    """
    pieces = parts_without(unpaired(level), np.zeros(0, np.int64))
    cells = level.face_cells[np.array(paired_faces(level)), 0]
    links = np.unique(np.column_stack([parts[cells[0]], *pieces[cells], level.periods]), axis=0)
    owners, first, second = links[:, :3].astype(np.int64).T
    # Put the pieces together as well as they fit. The gaps that remain span those translations.
    ends = np.unique([first, second])
    steps, gaps = 1.0 * (first[:, None] == ends) - (second[:, None] == ends), links[:, 3:]
    gaps = (gaps - steps @ np.linalg.lstsq(steps, gaps)[0]) / np.abs(gaps).max()
    count = parts.max() + 1
    return _sum_by(owners, gaps[:, :, None] * gaps[:, None], count), np.bincount(
        owners, first != second, count
    ) > 0


def _periodic_motions(level: Level, parts: Indices, combinations: Floats) -> Floats:
    """Those that are periodic: the translations, and a rotation about the axis of the only period."""
    d, (windings, is_split) = level.dimension, _windings(level, parts)
    spins, factors = rotations(d), combinations[:, d:, d:]
    squares, directions = np.linalg.eigh(np.einsum("rab,pbc,sac->prs", spins, windings, spins))
    is_free = squares <= _SLIDING
    for part in np.flatnonzero(is_free[1:].any(axis=1) & is_split[1:])[:1] + 1:
        raise InputError(
            f"{part_name(level, parts, part, 'The body')} is free to turn, and periodic faces cut it into pieces. "
            "Hold it with dirichlet, or move the periodic cell so that it is whole.",
            "periodic",
        )
    axes = directions.mT * is_free[..., None]
    norms = np.linalg.norm(axes[1:] @ np.linalg.inv(factors[1:]), axis=2, keepdims=True)
    is_bound, out = ~is_free[1:].all(axis=1), combinations.copy()
    out[1:, d:, d:][is_bound] = (axes[1:] / np.where(norms > 0, norms, 1))[is_bound]
    return out


def free_motions(level: Level, space: VectorSpace) -> FreeMotions | None:
    parts = floating_parts(level)
    if not parts.any():
        return None
    d, count, spins = level.dimension, parts.max() + 1, rotations(level.dimension)
    volumes = np.maximum(np.bincount(parts, level.volumes), 1e-300)
    centres = _sum_by(parts, level.volumes[:, None] * level.centres, count) / volumes[:, None]
    arms = level.centres - centres[parts]
    spreads = level.volumes[:, None, None] * (level.covariances + arms[:, :, None] * arms[:, None])
    # About the centroid, rotations are orthogonal to translations.
    masses = volumes[:, None, None] * np.eye(d + len(spins))
    masses[1:, d:, d:] = np.einsum("rab,pbc,sac->prs", spins, _sum_by(parts, spreads, count)[1:], spins)
    combinations = np.linalg.inv(np.linalg.cholesky(masses))
    combinations[0] = 0
    if len(level.periods):
        combinations = _periodic_motions(level, parts, combinations)
    offsets, motions = space.face_offsets[: level.n_free + 1], rigid_motions(level, space, centres[parts])

    faces = np.flatnonzero(space.partly_fixed.numbers >= 0)
    if len(faces):
        owners = parts[level.face_cells[faces, 0]]
        dofs = offsets[faces, None] + np.arange(space.partly_fixed.free.shape[1])
        real = dofs < offsets[faces + 1, None]
        values = (motions[dofs * real] * real[..., None]) @ combinations[owners].transpose(0, 2, 1)
        fixed = values - space.partly_fixed.free[space.partly_fixed.numbers[faces]] @ values
        whole = np.bincount(owners, (values**2).sum(axis=(1, 2)), count)
        # Rows that are zero already must not mix with the free motions.
        held = (whole[:, None] * ~combinations.any(axis=2))[..., None] * np.eye(combinations.shape[1])
        squares, directions = np.linalg.eigh(_sum_by(owners, values.transpose(0, 2, 1) @ fixed, count) + held)
        sliding = squares <= _SLIDING * whole[:, None]
        combinations = (directions.transpose(0, 2, 1) * sliding[..., None]) @ combinations
    if not combinations.any():
        return None
    mixing = combinations[parts[unknown_cells(level, offsets)]]
    return FreeMotions(parts, centres, combinations, np.einsum("nir,nr->ni", mixing, motions))


def enclosed_parts(level: Level, space: VectorSpace) -> Indices:
    """For each cell, the number from 1 of its part if nothing can flow out of that, or else 0."""
    return parts_without(level, np.flatnonzero(open_faces(level, space)))


def incompressible_parts(pressures: Pressures, parts: Indices) -> Indices:
    """The numbers of those of the `enclosed_parts` whose mean pressure no equation decides."""
    compliances, bounds = (
        np.bincount(parts, values / pressures.scales**2)[1:]
        for values in (pressures.mean_compliances, pressures.schur_diagonal)
    )
    return np.flatnonzero(compliances <= _INCOMPRESSIBLE * bounds) + 1


def _rigid_modes(level: Level, operator: VectorOperator, size: int) -> list[NullSpace]:
    free = free_motions(level, operator.space)
    if free is None:
        return []
    offsets = operator.face_offsets[: level.n_free + 1]
    starts, members = group_by(free.parts[unknown_cells(level, offsets)], len(free.centres))
    diagonal, rows, columns, pins = operator.matrix.diagonal(), [], [], []
    for part in np.flatnonzero(free.combinations.any(axis=(1, 2))):
        dofs = members[starts[part] : starts[part + 1]]
        vectors = qr(free.unknowns[dofs][:, free.combinations[part].any(axis=1)], mode="economic")[0].T
        rows += list(vectors)
        columns += [dofs] * len(vectors)
        # Pivoting picks the unknowns that hold the motions best: stiff ones, that lie far apart.
        pins += list(dofs[qr(vectors * np.sqrt(diagonal[dofs]), mode="r", pivoting=True)[1][: len(vectors)]])
    firsts = offsets_of(np.array([len(row) for row in rows]))
    modes = csr_array((np.concatenate(rows), np.concatenate(columns), firsts), (len(rows), size))
    return [NullSpace(modes, modes, np.array(pins), diagonal[pins])]


def _pressure_modes(level: Level, operator: VectorOperator, size: int) -> list[NullSpace]:
    pressures = operator.pressures
    if pressures is None or not (parts := enclosed_parts(level, operator.space)).any():
        return []
    if len(operator.moments):
        # An agglomerate's bent face does not carry its normal, so there a constant pressure does work on the cell.
        bent = np.unique(parts[level.face_cells[~level.flat, 0]])
        parts = np.unique(np.append(0, parts * ~np.isin(parts, bent)), return_inverse=True)[1][1:]
        if not parts.any():
            return []
    cells, singular = np.flatnonzero(parts), incompressible_parts(pressures, parts)
    dofs, rows, constant = (
        np.arange(size)[pressures.means][cells],
        parts[cells] - 1,
        1 / pressures.scales[cells],
    )
    # Without compliance, it is the mean pressure that is made zero.
    weights = np.where(
        np.isin(parts[cells], singular),
        level.volumes[cells] / constant,
        pressures.mean_compliances[cells] * constant,
    )
    weights /= np.bincount(rows, weights * constant)[rows]
    softest = np.argsort(-pressures.schur_diagonal[cells] * constant**2, kind="stable")
    chosen = softest[np.unique(rows[softest], return_index=True)[1]][singular - 1]
    modes, weighted = (
        csr_array((values, (rows, dofs)), (parts.max(), size)) for values in (constant, weights)
    )
    return [NullSpace(modes, weighted, dofs[chosen], -pressures.schur_diagonal[cells[chosen]])]


def null_modes(level: Level, operator: VectorOperator) -> NullSpace:
    size = operator.system.shape[0]
    found = _rigid_modes(level, operator, size) + _pressure_modes(level, operator, size)
    if len(found) < 2:
        return found[0] if found else NO_NULL_SPACE
    return NullSpace(
        csr_array(vstack([each.modes for each in found])),
        csr_array(vstack([each.weights for each in found])),
        np.concatenate([each.pins for each in found]),
        np.concatenate([np.asarray(each.stiffnesses) for each in found]),
    )
