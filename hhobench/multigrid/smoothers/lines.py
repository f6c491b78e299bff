"""Patches along the strong couplings of thin cells, where smoothing face by face stalls.

In stacked cells a patch is a line. Where thin cells lie every way it is a clump, and the thinner they are, the
larger it may grow: a cut between two slivers is what slows the cycle most. A speck, a cell much smaller than its
neighbours, ties its faces together as tightly, and counts as thin.
"""

import numpy as np

from hhobench.geometry.level import Level, is_isotropic
from hhobench.geometry.quality import cell_quality
from hhobench.linalg.cliques import Cliques
from hhobench.runtime.arrays import Floats, Indices
from hhobench.runtime.jit import lean_kernel

# Of `cell_quality`: a box of aspect ratio 3.
_THIN = 1.55
_SPECK = 2.5  # the mean diameter of its neighbours over its own
# For each unit of thinness up to _THINNEST, a patch may have this many cells, and faces around its front.
_CELLS, _FRONT, _THINNEST = 32, 15, 16


@lean_kernel
def _mark_specks(level: Level, thinness: Floats) -> None:
    for cell in range(len(thinness)):
        faces, around = level.cell_faces[level.cell_offsets[cell] : level.cell_offsets[cell + 1]], 0.0
        for face in faces:
            other = level.face_cells[face, 0] + level.face_cells[face, 1] - cell
            around += level.diameters[other if other >= 0 else cell]
        thinness[cell] = max(thinness[cell], _THIN / _SPECK * around / (len(faces) * level.diameters[cell]))


@lean_kernel
def _grow_lines(
    level: Level,
    thinness: Floats,
    areas: Floats,
    bars: Floats,
    scratch: tuple[Indices, Indices],
    lines: Cliques,
) -> int:
    """Search breadth first from each thin cell, across faces that reach the bar of one of their cells.

    ``thinness`` is 0 in other cells. Counts the lines. Faces are listed as they are met, which keeps the band
    of a line's matrix as narrow as its front.
    """
    queue, last_line = scratch
    count, listed = 0, 0
    for seed in range(len(thinness)):
        if thinness[seed] <= 0:
            continue
        # A negative thinness marks a cell that has been taken.
        thinness[seed], queue[0], head, tail, front = -thinness[seed], seed, 0, 1, 0
        while head < tail:
            cell = queue[head]
            first, last = level.cell_offsets[cell], level.cell_offsets[cell + 1]
            front = max(front, (tail - head) * (last - first))
            head += 1
            for side in range(first, last):
                face = level.cell_faces[side]
                if face >= level.n_free or last_line[face] == count:
                    continue
                last_line[face], lines.faces[listed] = count, face
                listed += 1
                other = level.face_cells[face, 0] + level.face_cells[face, 1] - cell
                if other < 0 or areas[side] < min(bars[cell], bars[other]):
                    continue
                allowance = min(-thinness[cell], thinness[other], _THINNEST)
                if tail < _CELLS * allowance and front < _FRONT * allowance:
                    thinness[other], queue[tail] = -thinness[other], other
                    tail += 1
        if listed > lines.offsets[count]:
            count += 1
            lines.offsets[count] = listed
    return count


def line_patches(level: Level) -> Cliques:
    """The faces of runs of thin cells, in the order of their bands and not ascending. There may be none."""
    thinness, areas = cell_quality(level, is_isotropic(level.diffusion, level.dimension))
    if level.diameters.max() > _SPECK * level.diameters.min():
        _mark_specks(level, thinness)
    thin = thinness > _THIN
    lines = Cliques(np.zeros(np.count_nonzero(thin) + 1, np.int64), np.empty(len(level.cell_faces), np.int32))
    count = 0
    if thin.any():
        # The bar falls with the thinness, but more slowly than the short faces of a thin box do.
        bars = 0.7 * np.maximum.reduceat(areas, level.cell_offsets[:-1]) / np.maximum(thinness, 1) ** 0.8
        scratch = np.empty(level.n_cells, np.int64), np.full(level.n_free, -1, np.int64)
        count = _grow_lines(level, thinness * thin, areas, bars, scratch, lines)
    return Cliques(lines.offsets[: count + 1], lines.faces[: lines.offsets[count]])
