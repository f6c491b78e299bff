"""What the reaction and the Robin coefficient mean for the connected parts of a level, and for coarse levels."""

import numpy as np

from hhobench.discretisation.absorption import Absorption
from hhobench.discretisation.assembly import FaceSpace
from hhobench.discretisation.data import constant_function
from hhobench.discretisation.floating import unknown_cells
from hhobench.geometry.border import border_of
from hhobench.geometry.level import Level
from hhobench.linalg.null_space import NO_NULL_SPACE, NullSpace, one_mode_each
from hhobench.runtime.arrays import Flags, Floats, Indices
from hhobench.runtime.ranks import anywhere, sums_by

# Below this share of the sum of a part's matrix entries, its absorption is lost in their round-off.
_NEGLIGIBLE = 1e-14
# An agglomerate's conductance for each unit of volume, in units of trace K / diameter², and for each unit of its
# boundary, in units of trace K / diameter.
_BY_VOLUME, _BY_AREA = 10.0, 2.0


def by_cell(level: Level, absorption: Absorption) -> Floats:
    """The absorption of each cell, with that of its faces."""
    return absorption.cells + np.bincount(level.face_cells[:, 0], absorption.faces, level.n_cells)


def parts_without(parts: Indices, flags: Flags) -> Indices:
    """The numbers of the parts, with 0 for those that hold a flagged cell."""
    return parts * (sums_by(parts, flags) == 0)[parts] if len(flags) and anywhere(parts) else parts


def constants_on(level: Level, space: FaceSpace, parts: Indices) -> NullSpace:
    """The constant on each of these parts."""
    if not anywhere(parts):
        return NO_NULL_SPACE
    by_unknown = parts[unknown_cells(level, space.face_offsets)]
    constant, border = (
        constant_function(level, space.scheme, space.face_offsets),
        border_of(level, space.face_offsets),
    )
    return one_mode_each(by_unknown, constant, border.copies if border else None)


def anchoring_cells(level: Level, diffusion: Floats, absorption: Absorption, parts: Indices) -> Flags:
    """The cells whose absorption makes the matrix definite, in double precision, on the given floating ``parts``."""
    amounts = by_cell(level, absorption)
    squares = np.add.reduceat(level.areas[level.cell_faces] ** 2, level.cell_offsets[:-1])
    entries = np.einsum("caa->c", diffusion) * squares / level.volumes
    return (amounts > 0) & (sums_by(parts, amounts) > _NEGLIGIBLE * sums_by(parts, entries))[parts]


def _series_means(values: Floats, measures: Floats, groups: Indices, conductances: Floats) -> Floats:
    """For each group, the value that absorbs as much through the group's conductance as its members' do.

    That is the plain mean of small values. A very large one counts only for its share of the group.
    """
    weights = measures / (1 + values / conductances[groups])
    totals = np.bincount(groups, weights, len(conductances))
    return np.bincount(groups, weights * values, len(conductances)) / np.where(totals > 0, totals, 1)


def coarse_reaction(
    fine: Level, coarse: Level, parents: Indices, diffusion: Floats, reaction: Floats
) -> Floats:
    """``diffusion`` is that of the agglomerates, and ``reaction`` that of the fine cells."""
    conductances = _BY_VOLUME * np.einsum("caa->c", diffusion) / coarse.diameters**2
    return _series_means(reaction, fine.volumes, parents, conductances)


def coarse_robin(fine: Level, coarse: Level, parents: Indices, diffusion: Floats, robin: Floats) -> Floats:
    """As `coarse_reaction`, by face. An agglomerate's Robin and Neumann faces make one coarse face."""
    pieces, faces = (
        np.flatnonzero(level.face_cells[: level.n_free - len(level.periods) - len(level.border), 1] < 0)
        for level in (fine, coarse)
    )
    conductances = _BY_AREA * np.einsum("caa->c", diffusion) / coarse.diameters
    means = _series_means(
        robin[pieces], fine.areas[pieces], parents[fine.face_cells[pieces, 0]], conductances
    )
    out = np.zeros(coarse.n_faces)
    out[faces] = means[coarse.face_cells[faces, 0]]
    return out
