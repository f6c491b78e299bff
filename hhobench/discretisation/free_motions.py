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
from hhobench.geometry.border import border_of
from hhobench.geometry.level import Level
from hhobench.geometry.periodic import paired_faces, unpaired
from hhobench.linalg.border import NO_BORDER, Border
from hhobench.linalg.null_space import NO_NULL_SPACE, NullSpace
from hhobench.runtime.arrays import Flags, Floats, Indices
from hhobench.runtime.grouping import group_by
from hhobench.runtime.ranks import anywhere, from_all, greatest, least, rank, rank_count, sums_by, total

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


def sum_by_part(parts: Indices, values: Floats, count: int) -> Floats:
    """Over all ranks."""
    sums = np.zeros((count, *values.shape[1:]))
    np.add.at(sums, parts, values)
    return total(sums)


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
    return sum_by_part(owners, gaps[:, :, None] * gaps[:, None], count), np.bincount(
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
    if not anywhere(parts):
        return None
    d, count, spins = level.dimension, greatest(int(parts.max())) + 1, rotations(level.dimension)
    volumes = np.maximum(sums_by(parts, level.volumes), 1e-300)
    centres = sum_by_part(parts, level.volumes[:, None] * level.centres, count) / volumes[:, None]
    arms = level.centres - centres[parts]
    spreads = level.volumes[:, None, None] * (level.covariances + arms[:, :, None] * arms[:, None])
    # About the centroid, rotations are orthogonal to translations.
    masses = volumes[:, None, None] * np.eye(d + len(spins))
    masses[1:, d:, d:] = np.einsum("rab,pbc,sac->prs", spins, sum_by_part(parts, spreads, count)[1:], spins)
    combinations = np.linalg.inv(np.linalg.cholesky(masses))
    combinations[0] = 0
    if len(level.periods):
        combinations = _periodic_motions(level, parts, combinations)
    offsets, motions = space.face_offsets[: level.n_free + 1], rigid_motions(level, space, centres[parts])

    faces = np.flatnonzero(space.partly_fixed.numbers >= 0)
    if anywhere(len(faces)):
        owners = parts[level.face_cells[faces, 0]]
        dofs = offsets[faces, None] + np.arange(space.partly_fixed.free.shape[1])
        real = dofs < offsets[faces + 1, None]
        values = (motions[dofs * real] * real[..., None]) @ combinations[owners].transpose(0, 2, 1)
        fixed = values - space.partly_fixed.free[space.partly_fixed.numbers[faces]] @ values
        whole = sums_by(owners, (values**2).sum(axis=(1, 2)), count)
        # Rows that are zero already must not mix with the free motions.
        held = (whole[:, None] * ~combinations.any(axis=2))[..., None] * np.eye(combinations.shape[1])
        squares, directions = np.linalg.eigh(
            sum_by_part(owners, values.transpose(0, 2, 1) @ fixed, count) + held
        )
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
        sums_by(parts, values / pressures.scales**2)[1:]
        for values in (pressures.mean_compliances, pressures.schur_diagonal)
    )
    return np.flatnonzero(compliances <= _INCOMPRESSIBLE * bounds) + 1


def _orthonormal(blocks: dict[int, Floats]) -> dict[int, Floats]:
    """For each part, this rank's rows of an orthonormal basis of the columns of all ranks' blocks."""
    factors = {part: qr(block, mode="economic") for part, block in blocks.items()}
    triangles, bases = from_all({part: triangle for part, (_, triangle) in factors.items()}), {}
    for part, (own, _) in factors.items():
        first = sum(len(each[part]) for each in triangles[: rank()] if part in each)
        joined = qr(np.vstack([each[part] for each in triangles if part in each]), mode="economic")[0]
        bases[part] = own @ joined[first : first + own.shape[1]]
    return bases


def _pivots(blocks: dict[int, Floats]) -> dict[int, Indices]:
    """For each part, this rank's among the rows of all ranks' blocks that are furthest from dependent."""

    def best(block: Floats) -> Indices:
        return qr(block.T, mode="r", pivoting=True)[1][: block.shape[1]]

    own = {part: best(block) for part, block in blocks.items()}
    candidates = from_all({part: blocks[part][rows] for part, rows in own.items()})
    for part, rows in own.items():
        first = sum(len(each[part]) for each in candidates[: rank()] if part in each)
        chosen = best(np.vstack([each[part] for each in candidates if part in each])) - first
        own[part] = rows[chosen[(chosen >= 0) & (chosen < len(rows))]]
    return own


def _rigid_modes(level: Level, operator: VectorOperator, size: int, border: Border) -> list[NullSpace]:
    free = free_motions(level, operator.space)
    if free is None:
        return []
    parts = free.parts[unknown_cells(level, operator.face_offsets)]
    is_free, owned = np.count_nonzero(free.combinations, axis=2) > 0, parts.copy()
    owned[border.copies] = 0
    starts, members = group_by(owned, len(is_free))
    present = np.flatnonzero(is_free.any(axis=1) & (np.diff(starts) > 0)).tolist()
    dofs = {part: members[starts[part] : starts[part + 1]] for part in present}
    bases = _orthonormal({part: free.unknowns[at][:, is_free[part]] for part, at in dofs.items()})
    diagonal, vectors = border.add(operator.matrix.diagonal()), np.zeros_like(free.unknowns)
    for part, at in dofs.items():
        vectors[np.ix_(at, is_free[part])] = bases[part]
    # Pivoting picks the unknowns that hold the motions best: stiff ones, that lie far apart.
    pivots = _pivots({part: bases[part] * np.sqrt(diagonal[at, None]) for part, at in dofs.items()})
    pins = np.concatenate([np.zeros(0, np.int64), *(dofs[part][rows] for part, rows in pivots.items())])
    columns, motions = np.nonzero(is_free[parts])
    rows = (np.cumsum(is_free) - 1).reshape(is_free.shape)[parts[columns], motions]
    entries = border.agree(vectors)[columns, motions], (rows, columns)
    modes = csr_array(entries, (np.count_nonzero(is_free), size))
    return [NullSpace(modes, modes, pins, diagonal[pins], copies=border.copies)]


def _pressure_modes(level: Level, operator: VectorOperator, size: int) -> list[NullSpace]:
    pressures = operator.pressures
    if pressures is None or not anywhere(parts := enclosed_parts(level, operator.space)):
        return []
    if len(operator.moments):
        # An agglomerate's bent face does not carry its normal, so there a constant pressure does work on the cell.
        is_kept = sums_by(parts[level.face_cells[:, 0]], ~level.flat) == 0
        is_kept[0] = False
        if not is_kept.any():
            return []
        parts = (np.cumsum(is_kept) * is_kept)[parts]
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
    weights /= sums_by(rows, weights * constant)[rows]
    softness, count = pressures.schur_diagonal[cells] * constant**2, greatest(int(parts.max()))
    order = np.argsort(-softness, kind="stable")
    softest, highest = order[np.unique(rows[order], return_index=True)[1]], np.zeros(count)
    highest[rows[softest]] = softness[softest]
    holders = least(np.where(greatest(highest) == highest, rank(), rank_count()))
    chosen = softest[(holders[rows[softest]] == rank()) & np.isin(rows[softest] + 1, singular)]
    modes, weighted = (csr_array((values, (rows, dofs)), (count, size)) for values in (constant, weights))
    return [NullSpace(modes, weighted, dofs[chosen], -pressures.schur_diagonal[cells[chosen]])]


def null_modes(level: Level, operator: VectorOperator) -> NullSpace:
    size, border = operator.system.shape[0], border_of(level, operator.face_offsets) or NO_BORDER
    found = _rigid_modes(level, operator, size, border) + _pressure_modes(level, operator, size)
    if len(found) < 2:
        return found[0] if found else NO_NULL_SPACE
    return NullSpace(
        csr_array(vstack([each.modes for each in found])),
        csr_array(vstack([each.weights for each in found])),
        np.concatenate([each.pins for each in found]),
        np.concatenate([np.asarray(each.stiffnesses) for each in found]),
        copies=border.copies,
    )
