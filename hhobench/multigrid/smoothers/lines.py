"""Patches along the strong couplings of thin cells, where smoothing face by face stalls.

In a stack of thin cells a patch is a line. Where thin cells point in all directions it is a cluster. The thinner
they are, the larger it may grow, because a patch boundary between two slivers slows the cycle most. A cell much
smaller than its neighbours couples its faces as strongly as a thin one, and is treated as thin.
"""

from functools import partial

import numpy as np

from hhobench.geometry.border import inner_level
from hhobench.geometry.level import Level, is_isotropic
from hhobench.geometry.periodic import joined
from hhobench.geometry.quality import SLIVER, cell_quality
from hhobench.linalg.banded_cholesky import band_factors
from hhobench.linalg.blocks import BlockMatrix
from hhobench.linalg.border import Border
from hhobench.linalg.cliques import Cliques
from hhobench.linalg.vectors import move
from hhobench.multigrid.smoothers.border import BorderSweeps, border_residual, diagonal_blocks, with_added
from hhobench.multigrid.smoothers.interface import Smoother, SmootherInputs
from hhobench.multigrid.smoothers.relaxation import (
    MultiplicativeSmoother,
    multiplicative_smoother,
    patch_smoother,
)
from hhobench.runtime.arrays import Floats, Indices, owners_of, take_lists
from hhobench.runtime.jit import lean_kernel
from hhobench.runtime.ranks import anywhere, total
from hhobench.runtime.threads import in_ranges

# Of `cell_quality`: a box of aspect ratio 3.
_THIN = 1.55
# A cell with no thin neighbour slows the cycle less, and is a patch only past this, in 2D and in 3D. The worst cell
# that is left out sets the rate on a large mesh. In 3D fewer cells are thin, so more of them can be afforded.
_THIN_ALONE = 1.9, 1.6
_TINY = 2.5  # the mean diameter of its neighbours over its own
# For each unit of thinness, up to the last number, a patch may have this many cells and this many faces on its front.
_CELLS, _FRONT, _MOST_THINNESS = 32, 15, 16

_FEW_LINES = 0.25  # Lines that hold less than this share of the faces are swept only once.
_LONGEST_DENSE = 48  # faces


@lean_kernel
def _mark_tiny_cells(level: Level, thinness: Floats, start: int, stop: int) -> None:
    """Raise ``thinness`` (cells,) past `_THIN` for each cell that is `_TINY` times smaller than its neighbours."""
    for cell in range(start, stop):
        faces, around = level.cell_faces[level.cell_offsets[cell] : level.cell_offsets[cell + 1]], 0.0
        for face in faces:
            other = level.face_cells[face, 0] + level.face_cells[face, 1] - cell
            around += level.diameters[other if other >= 0 else cell]
        thinness[cell] = max(thinness[cell], _THIN / _TINY * around / (len(faces) * level.diameters[cell]))


@lean_kernel
def _grow_lines(
    level: Level,
    thinness: Floats,
    areas: Floats,
    thresholds: Floats,
    scratch: tuple[Indices, Indices],
    lines: Cliques,
) -> int:
    """Fill ``lines`` by a breadth-first search from each thin cell, and return their number.

    The search crosses a face if its entry of ``areas`` reaches the threshold of one of its two cells.
    ``thinness`` and ``thresholds`` are (cells,), and are 0 in cells that are not thin. Faces are listed
    as they are met, so the band of a line's matrix is only as wide as the front of the search.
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
                if face >= level.n_free or last_line[face] == seed:
                    continue
                last_line[face], lines.faces[listed] = seed, face
                listed += 1
                other = level.face_cells[face, 0] + level.face_cells[face, 1] - cell
                if other < 0 or areas[side] < min(thresholds[cell], thresholds[other]):
                    continue
                least_thinness = min(-thinness[cell], thinness[other], _MOST_THINNESS)
                if tail < _CELLS * least_thinness and front < _FRONT * least_thinness:
                    thinness[other], queue[tail] = -thinness[other], other
                    tail += 1
        if tail == 1 and -thinness[seed] < _THIN_ALONE[level.facets.shape[1] - 2]:
            listed = lines.offsets[count]
        elif listed > lines.offsets[count]:
            count += 1
            lines.offsets[count] = listed
    return count


def line_patches(level: Level, strengths: Floats, least_thinness: float = _THIN) -> Cliques:
    """The faces of runs of thin cells, in the order of their bands and not ascending. There may be none."""
    thinness, areas = cell_quality(level, strengths, is_isotropic(strengths, level.dimension))
    if level.diameters.max() > _TINY * level.diameters.min():
        in_ranges(partial(_mark_tiny_cells, level, thinness), level.n_cells, 5000)
    thin = thinness > least_thinness
    lines = Cliques(np.zeros(np.count_nonzero(thin) + 1, np.int64), np.empty(len(level.cell_faces), np.int32))
    count = 0
    if thin.any():
        # The threshold falls with the thinness, but more slowly than the area of a thin box's small faces does.
        thresholds, cells = np.zeros(level.n_cells), np.flatnonzero(thin)
        offsets, sides = take_lists(level.cell_offsets, cells)
        thresholds[cells] = 0.7 * np.maximum.reduceat(areas[sides], offsets[:-1]) / thinness[cells] ** 0.8
        scratch = np.empty(level.n_cells, np.int64), np.full(level.n_free, -1, np.int64)
        count = _grow_lines(level, thinness * thin, areas, thresholds, scratch, lines)
    return Cliques(lines.offsets[: count + 1], lines.faces[: lines.offsets[count]])


class LineSmoother:
    """Sweeps over the faces, and then over the ``lines``: once if those are few, and else as often."""

    def __init__(self, faces: Smoother, matrix: BlockMatrix, lines: Cliques, dtype: type) -> None:
        self.faces, self._rows = faces, matrix.only_rows(lines.faces, dtype)
        self.lines = MultiplicativeSmoother(matrix, self._rows, lines, band_factors(matrix, lines), 1.0)
        self._few = len(lines.faces) < _FEW_LINES * matrix.n_rows
        self._change = np.zeros(matrix.shape[0])

    def presmooth(self, rhs: Floats, x: Floats, residual: Floats, steps: int) -> int:
        entries = self.faces.presmooth(rhs, x, residual, steps)
        entries += self.lines.sweep(residual, self._change, 1 if self._few else steps, False)
        self._rows.add_transposed(self._change, residual, -1.0)
        move(self._change, x)
        return entries + self._rows.entries

    def postsmooth(self, rhs: Floats, x: Floats, steps: int) -> int:
        return self._sweep_back(rhs, x, steps) + self.faces.postsmooth(rhs, x, steps)

    def postsmooth_only(self, rhs: Floats, x: Floats, steps: int) -> int:
        """For a one-sided cycle. Ending with the lines often saves an iteration on a large mesh."""
        return self.faces.postsmooth(rhs, x, steps) + self._sweep_back(rhs, x, steps)

    def _sweep_back(self, rhs: Floats, x: Floats, steps: int) -> int:
        return self.lines.postsmooth(rhs, x, 1 if self._few else steps)


class _LinesOnRanks(LineSmoother):
    """A rank's lines include their faces on the border, where the two sides' changes are added."""

    def __init__(self, faces: Smoother, inputs: SmootherInputs, lines: Cliques, border: Border) -> None:
        matrix, first = inputs.matrix, inner_level(inputs.level).n_free
        self.faces, self._border, self._on_border = faces, border, matrix.last_rows(first)
        self._changed = matrix.only_rows(
            np.append(lines.faces, np.arange(first, matrix.n_rows)), inputs.dtype
        )
        self._has_lines, self._change = bool(len(lines.faces)), np.zeros(matrix.shape[0])
        with with_added(matrix, *diagonal_blocks(inputs)):
            if self._has_lines:
                super().__init__(faces, matrix, lines, inputs.dtype)
                self._whole_rows = self._rows.last_rows(first)
        self._few = total(len(lines.faces)) < _FEW_LINES * total(matrix.n_rows)

    def presmooth(self, rhs: Floats, x: Floats, residual: Floats, steps: int) -> int:
        entries, border = self.faces.presmooth(rhs, x, residual, steps), self._border
        if self._has_lines:
            entries += self.lines.sweep(residual, self._change, 1 if self._few else steps, False)
        self._changed.add_transposed(border.add(self._change), residual, -1.0)
        move(self._change, x)
        residual[border.entries] = border_residual(self._on_border, border, rhs, x)
        return entries + self._changed.entries

    def _sweep_back(self, rhs: Floats, x: Floats, steps: int) -> int:
        border, at, entries = self._border, self._border.entries, 0
        residual, given, before = (
            border_residual(self._on_border, border, rhs, x),
            rhs[at].copy(),
            x[at].copy(),
        )
        if self._has_lines:
            rhs[at] = residual + self._whole_rows @ x
            entries = super()._sweep_back(rhs, x, steps)
        rhs[at], x[at] = given, x[at] - before
        border.add(x)[at] += before
        return entries


def _faces_and_pieces(count: int, lines: Cliques) -> Cliques:
    """Each of ``count`` faces alone, and then the lines in pieces that are short enough for dense inverses."""
    along = np.arange(len(lines.faces)) - lines.offsets[owners_of(lines.offsets)]
    offsets = np.append(np.flatnonzero(along % _LONGEST_DENSE == 0), len(along))
    faces = lines.faces[np.lexsort((lines.faces, owners_of(offsets)))]
    return Cliques(
        np.append(np.arange(count), count + offsets), np.append(np.arange(count, dtype=np.int32), faces)
    )


def line_smoother(inputs: SmootherInputs) -> Smoother:
    if inputs.border and not inputs.symmetric:
        return BorderSweeps(line_smoother, inputs, inputs.border)
    lines = line_patches(joined(inputs.level), inputs.strengths, SLIVER if inputs.slivers_only else _THIN)
    if not inputs.symmetric:  # The band factors are Cholesky's.
        return multiplicative_smoother(inputs, _faces_and_pieces(inputs.matrix.n_rows, lines))
    faces = patch_smoother(inputs, "face")
    if inputs.border:
        return _LinesOnRanks(faces, inputs, lines, inputs.border) if anywhere(len(lines.faces)) else faces
    return LineSmoother(faces, inputs.matrix, lines, inputs.dtype) if len(lines.faces) else faces
