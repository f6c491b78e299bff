"""Patches along the strong couplings of thin cells, where smoothing face by face stalls."""

import os
import numpy as np

from hhobench.discretisation.cliques import Cliques
from hhobench.discretisation.geometry.level import Level, is_isotropic
from hhobench.discretisation.geometry.quality import cell_quality
from hhobench.runtime.arrays import Flags, Floats, Indices
from hhobench.runtime.jit import inlined, lean_kernel


@lean_kernel
def _grow_lines(level: Level, thin: Flags, bars: Floats, thinness: Floats, areas: Floats, queue: Indices, last_line: Indices, lines: Cliques, STRONG: float, LONG: int, WIDE: int) -> int:
    """Search breadth first across large faces, from each thin cell in turn. Clears ``thin``; counts the lines.

    The faces are listed as they are met, which keeps the band of a line's matrix as narrow as its front.
    """
    count, listed = 0, 0
    for seed in range(len(thin)):
        if not thin[seed]:
            continue
        thin[seed], queue[0], head, tail = False, seed, 0, 1
        widest = 0
        while head < tail:
            cell = queue[head]
            widest = max(widest, tail - head)
            head += 1
            for side in range(level.cell_offsets[cell], level.cell_offsets[cell + 1]):
                face = level.cell_faces[side]
                if face >= level.n_free or last_line[face] == count:
                    continue
                last_line[face], lines.faces[listed] = count, face
                listed += 1
                other = level.face_cells[face, 0] + level.face_cells[face, 1] - cell
                allowance = min(thinness[cell], thinness[other], STRONG) / 2
                room = tail < LONG * allowance and widest < WIDE * allowance
                if room and other >= 0 and thin[other] and areas[side] >= min(bars[cell], bars[other]):
                    thin[other], queue[tail] = False, other
                    tail += 1
        if listed > lines.offsets[count]:
            count += 1
            lines.offsets[count] = listed
    return count


def line_patches(level: Level) -> Cliques:
    """The faces of runs of thin cells, in the order of their bands and not ascending. There may be none."""
    thinness, areas = cell_quality(level, is_isotropic(level.diffusion, level.dimension))
    E=os.environ.get
    thin = thinness > float(E("THIN",2))
    lines = Cliques(np.zeros(np.count_nonzero(thin) + 1, np.int64), np.empty(len(level.cell_faces), np.int32))
    queue, last_line = np.empty(level.n_cells, np.int64), np.full(level.n_free, -1, np.int32)
    count = _grow_lines(level, thin, np.maximum.reduceat(areas, level.cell_offsets[:-1])*float(E("STRONG",.4))*(2/thinness)**float(E("POW",0)), thinness, areas, queue, last_line, lines, float(E("CAP",16)), int(E("LONG",128)), int(E("WIDE",4)))
    return Cliques(lines.offsets[: count + 1], lines.faces[: lines.offsets[count]])
