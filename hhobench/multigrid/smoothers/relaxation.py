"""Patch smoothers. Each step solves the residual equation on every patch, all at once or one after another."""

from functools import partial
from typing import Any

import numpy as np

from hhobench.geometry.border import inner_level
from hhobench.linalg.banded_cholesky import solve_band
from hhobench.linalg.block_gauss_seidel import BlockSOR
from hhobench.linalg.blocks import BlockMatrix, Rows, row_span, row_times
from hhobench.linalg.border import Border, SharedMatrix
from hhobench.linalg.cliques import Cliques
from hhobench.linalg.half_matrix import has_equal_blocks
from hhobench.linalg.nonsymmetric import general_inverses
from hhobench.linalg.patch_inverses import Inverses, patch_inverses, patch_operator
from hhobench.linalg.schedule import SweepProgress, make_schedule, next_chunk, run_sweeps
from hhobench.linalg.spectrum import extreme_eigenvalues
from hhobench.linalg.symmetric import halved
from hhobench.multigrid.smoothers.border import BorderSOR, BorderSweeps, diagonal_blocks, with_added
from hhobench.multigrid.smoothers.interface import Smoother, SmootherInputs
from hhobench.multigrid.smoothers.patches import PATCHES
from hhobench.runtime.arrays import Floats, aligned_zeros
from hhobench.runtime.jit import inlined, lean_kernel
from hhobench.runtime.lanes import (
    WHOLE_VECTOR,
    WIDTH,
    fill_flat,
    fma,
    lane,
    load_flat,
    padded,
    store,
)


class AdditiveSmoother:
    """x += ω Σ_r I_r A_r⁻¹ I_rᵀ (b - A x). Without a ``damping``, ω follows from the spectral radius."""

    def __init__(self, matrix: BlockMatrix, patches: Cliques, damping: float | None, dtype: type) -> None:
        self.operator = patch_operator(matrix, patches, dtype)
        if damping is None:
            # Any value below 2 / ρ is safe. The margin allows for this estimate of ρ, which is too low after 15 steps.
            damping = 1.5 / extreme_eigenvalues(matrix, lambda _v, product: self.operator @ product, 15)[1]
        self.damping = damping
        self._matrix: Any = halved(matrix, dtype)
        self._residual = np.empty(matrix.shape[0])

    def presmooth(self, rhs: Floats, x: Floats, residual: Floats, steps: int) -> int:
        self.operator.multiply(rhs, x, self.damping)
        entries = self.postsmooth(rhs, x, steps - 1)
        self._matrix.multiply(x, residual, -1.0, rhs)
        return self.operator.entries + entries + self._matrix.entries

    def postsmooth(self, rhs: Floats, x: Floats, steps: int) -> int:
        for _ in range(steps):
            self.operator.multiply(self._matrix.multiply(x, self._residual, -1.0, rhs), x, self.damping, x)
        return steps * (self._matrix.entries + self.operator.entries)


@lean_kernel
def _sweep_faces(
    rows: Rows, inverses: Inverses, damping: float, rhs: Floats, x: Floats, progress: SweepProgress
) -> None:
    """x_F += ω A_FF⁻¹ (b - A x)_F for each face F in turn. ``rhs`` and x are (unknowns,).

    The unknowns of each face must fit in the lanes.
    """
    chunk = next_chunk(progress, -1)
    while chunk >= 0:
        start, stop = progress.schedule.bounds[chunk, 0], progress.schedule.bounds[chunk, 1]
        for step in range(stop - start):
            face = stop - 1 - step if progress.backward else start + step
            first, size = row_span(rows, face)
            inverse = first * size if len(rows.height) else inverses.starts[np.uint64(face)]
            products = row_times(rows, face, 0, x, progress.backward)
            change = fill_flat(0.0, rows.lanes)
            for j in range(len(rows.lanes)):
                if j < size:
                    column = load_flat(inverses.values, inverse + j * size, rows.lanes) * damping
                    change = fma(column, rhs[np.uint64(first + j)] - lane(products, j), change)
            for i in range(len(rows.lanes)):
                if i < size:
                    x[np.uint64(first + i)] += lane(change, i)
        chunk = next_chunk(progress, chunk)


@lean_kernel
def _sweep_patches(
    rows: Rows,
    patches: Cliques,
    inverses: Inverses,
    damping: float,
    rhs: Floats,
    x: Floats,
    scratch: Floats,
    progress: SweepProgress,
) -> None:
    """x_r += ω A_r⁻¹ (b - A x)_r for each patch r in turn. ``rhs`` and x are (unknowns,).

    ``scratch`` has two padded rows, each as long as the largest patch.
    """
    chunk = next_chunk(progress, -1)
    while chunk >= 0:
        start, stop = progress.schedule.bounds[chunk, 0], progress.schedule.bounds[chunk, 1]
        for step in range(stop - start):
            patch = max(stop - 1 - step if progress.backward else start + step, 0)
            faces = patches.faces[patches.offsets[patch] : patches.offsets[patch + 1]]
            size = 0
            for face in faces:
                top, height = row_span(rows, face)
                first = 0
                while first < height:
                    products = row_times(rows, face, first, x, progress.backward)
                    for i in range(len(rows.lanes)):
                        if first + i < height:
                            scratch[0, np.uint64(size + first + i)] = rhs[np.uint64(top + first + i)] - lane(
                                products, i
                            )
                    first += len(rows.lanes)
                size += height
            first = inverses.starts[patch]
            if len(inverses.rows):
                solve_band(inverses.values, inverses.rows[first : first + size + 1], scratch)
            else:
                _apply_inverse(inverses.values, first, size, scratch)
            size = 0
            for face in faces:
                top, height = row_span(rows, face)
                for i in range(height):
                    x[np.uint64(top + i)] += damping * scratch[1, np.uint64(size + i)]
                size += height
        chunk = next_chunk(progress, chunk)


@inlined
def _apply_inverse(values: Floats, start: int, size: int, scratch: Floats) -> None:
    """scratch[1] = inverse · scratch[0]."""
    for i in range(0, size, WIDTH):
        sums = fill_flat(0.0, WHOLE_VECTOR)
        for j in range(size):
            sums = fma(load_flat(values, start + j * size + i, WHOLE_VECTOR), scratch[0, j], sums)
        store(scratch, 1, i, sums)


class MultiplicativeSmoother:
    """Block Gauss-Seidel over the patches: forward before the coarse correction, and backward after it."""

    def __init__(
        self, matrix: BlockMatrix, working: BlockMatrix, patches: Cliques, inverses: Inverses, damping: float
    ) -> None:
        self.schedule = make_schedule(matrix, patches)
        self._matrix, self._patches, self._damping = working, patches, damping
        self._inverses, banded = inverses, len(inverses.rows) > 0
        self._by_face = not banded and (
            len(patches.offsets) - 1 == len(patches.faces) == matrix.n_rows
            and matrix.tallest <= WIDTH
            and np.array_equal(patches.faces, np.arange(matrix.n_rows))
        )
        rows_read = (matrix.starts[patches.faces + 1] - matrix.starts[patches.faces]).sum()
        self._entries = int(
            rows_read + (2 * self._inverses.rows[-1] if banded else self._inverses.starts[-1])
        )
        self._largest = 0 if self._by_face else int(patches.sizes(matrix.row_offsets).max())

    def sweep(self, rhs: Floats, x: Floats, steps: int, backward: bool) -> int:
        def work(progress: SweepProgress) -> None:
            rows = self._matrix.rows
            if self._by_face:
                _sweep_faces(rows, self._inverses, self._damping, rhs, x, progress)
            else:
                scratch = aligned_zeros((2, padded(self._largest)))
                _sweep_patches(rows, self._patches, self._inverses, self._damping, rhs, x, scratch, progress)

        run_sweeps(self.schedule, steps, backward, work)
        return steps * self._entries

    def presmooth(self, rhs: Floats, x: Floats, residual: Floats, steps: int) -> int:
        x.fill(0.0)
        entries = self.sweep(rhs, x, steps, False)
        self._matrix.multiply(x, residual, -1.0, rhs)
        return entries + self._matrix.entries

    def postsmooth(self, rhs: Floats, x: Floats, steps: int) -> int:
        return self.sweep(rhs, x, steps, True)


def multiplicative_smoother(inputs: SmootherInputs, patches: Cliques) -> Smoother:
    matrix, dtype = inputs.matrix, inputs.dtype
    inverses = (patch_inverses if inputs.symmetric else general_inverses)(matrix, patches, dtype)
    return MultiplicativeSmoother(matrix, matrix.astype(dtype), patches, inverses, inputs.damping or 1.0)


def _additive_on_ranks(inputs: SmootherInputs, border: Border) -> Smoother:
    """The paper's smoother needs only each face's own block, and so is the same as on one rank."""
    matrix, patches = inputs.matrix, PATCHES["face"](inputs.level)
    smoother = AdditiveSmoother(matrix, patches, inputs.damping, inputs.dtype)
    with with_added(matrix, *diagonal_blocks(inputs)):
        smoother.operator = patch_operator(matrix, patches, inputs.dtype)
    smoother._matrix = SharedMatrix(smoother._matrix, border)
    return smoother


def patch_smoother(inputs: SmootherInputs, kind: str) -> Smoother:
    """The additive or multiplicative smoother on the patches of this ``kind``."""
    matrix, dtype, border = inputs.matrix, inputs.dtype, inputs.border
    if border and kind == "face" and inputs.additive and inputs.damping:
        return _additive_on_ranks(inputs, border)
    is_sor = kind == "face" and not inputs.additive and inputs.symmetric and has_equal_blocks(matrix)
    # Coloured rows are quicker to sweep, but take longer to set up.
    sweeps = partial(BlockSOR, damping=inputs.damping or 1.0, dtype=dtype, coloured=inputs.steps > 1)
    if border and is_sor and inner_level(inputs.level).n_free:
        return BorderSOR(sweeps, inputs, border)
    if border:
        return BorderSweeps(partial(patch_smoother, kind=kind), inputs, border)
    if inputs.additive:
        return AdditiveSmoother(matrix, PATCHES[kind](inputs.level), inputs.damping, dtype)
    return sweeps(matrix) if is_sor else multiplicative_smoother(inputs, PATCHES[kind](inputs.level))
