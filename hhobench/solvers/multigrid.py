"""The multigrid preconditioner, put together from its parts by the settings."""

from collections.abc import Sequence
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np
from scipy.sparse import diags_array

from hhobench.discretisation.assembly import Operator
from hhobench.discretisation.floating import NO_NULL_SPACE, null_space
from hhobench.geometry.conductance import Conductances, measure_conductances
from hhobench.geometry.level import Level
from hhobench.linalg.amg.levels import AlgebraicLevels
from hhobench.linalg.block_gauss_seidel import TriangleSmoother, has_equal_blocks
from hhobench.linalg.blocks import BlockMatrix
from hhobench.linalg.chebyshev import Chebyshev
from hhobench.linalg.exact_solvers import DirectSolver, InnerSolver
from hhobench.linalg.krylov import Preconditioner
from hhobench.linalg.vectors import update
from hhobench.multigrid.cycle import CoarseCorrection, Cycle
from hhobench.multigrid.smoothers.cholesky import cholesky_smoother
from hhobench.multigrid.smoothers.lines import line_patches
from hhobench.multigrid.smoothers.patches import make_patches
from hhobench.multigrid.smoothers.relaxation import (
    AdditiveSmoother,
    LineSmoother,
    MultiplicativeSmoother,
    Smoother,
)
from hhobench.multigrid.transfer import Prolongation, Transfer, prolongation_factors
from hhobench.runtime.arrays import Floats
from hhobench.solvers.presets import Settings

# The cycle inside the solve of a coarsest level that is too large to factorise.
_INNER: dict[str, Any] = {
    "smoother": "auto",
    "relaxation": "multiplicative",
    "smoothing_steps": 3,
    "damping": 1.3,
    "cycle": "v",
    "prolongation": "reconstruction",
}
LARGEST_ALGEBRAIC_DIRECT = 5000  # unknowns
# The vertex space's matrix may be singular. This share of its diagonal is added before it is factorised.
_VERTEX_SHIFT = 1e-12


def _dtype(settings: Settings) -> type:
    return np.float64 if settings.precision == "double" else np.float32


def _smoother(
    level: Level, matrix: BlockMatrix, settings: Settings, conductances: Conductances | None = None
) -> Smoother:
    dtype = _dtype(settings)
    damping = None if isinstance(settings.damping, str) else settings.damping
    if settings.smoother == "incomplete-cholesky":
        assert settings.drop_tolerance is not None
        conductances = conductances or measure_conductances(level)
        return cholesky_smoother(level, matrix, conductances, settings.drop_tolerance, damping or 1.0, dtype)
    if settings.relaxation == "additive":
        return AdditiveSmoother(matrix, matrix.astype(dtype), make_patches(level, settings.smoother), damping)
    smoother: Smoother
    if settings.smoother in ("auto", "face") and has_equal_blocks(matrix):
        smoother = TriangleSmoother(matrix, damping or 1.0, dtype)
    else:
        patches = make_patches(level, settings.smoother)
        smoother = MultiplicativeSmoother(matrix, matrix.astype(dtype), patches, damping or 1.0)
    if settings.smoother == "auto" and len((lines := line_patches(level)).faces):
        return LineSmoother(smoother, matrix, lines, dtype)
    return smoother


def build_preconditioner(
    levels: Sequence[Level], operators: Sequence[Operator], transfers: Sequence[Transfer], settings: Settings
) -> Preconditioner:
    """The cycle on the first ``settings.levels`` operators. Any further ones solve the last of those."""
    matrix = operators[0].matrix
    if len(operators) == 1:
        return DirectSolver(null_space(levels[0], operators[0]).pinned(matrix.to_scipy()))
    assert settings.levels is not None
    if settings.levels == 1:
        inner = replace(settings, levels=len(operators), **_INNER)
        cycle = build_preconditioner(levels, operators, transfers, inner)
        return InnerSolver(matrix, cycle, null_space(levels[0], operators[0]))
    growth = 2 if settings.cycle == "variable-v" else 1
    below = replace(
        settings,
        levels=settings.levels - 1,
        smoothing_steps=growth * settings.smoothing_steps,
    )
    correction = CoarseCorrection(
        Prolongation(
            *prolongation_factors(transfers[0], operators[1], settings.prolongation), dtype=_dtype(settings)
        ),
        build_preconditioner(levels[1:], operators[1:], transfers[1:], below),
        twice=settings.cycle == "w",
    )
    return Cycle(matrix, _smoother(levels[0], matrix, settings), settings.smoothing_steps, [correction])


def _algebraic_correction(
    levels: AlgebraicLevels, index: int, last: int | None, settings: Settings, shift: float = 0.0
) -> CoarseCorrection:
    """From level ``index`` of ``levels``. The level ``last``, if there is one, is solved exactly."""
    matrix, has_more = levels.matrices[index], index + 1 < len(levels.matrices)
    solver: Preconditioner
    if (index == last or not has_more) and matrix.n_rows <= LARGEST_ALGEBRAIC_DIRECT:
        entries = matrix.to_scipy()
        solver = DirectSolver(entries + diags_array(shift * entries.diagonal()) if shift else entries)
    else:
        # A large level at which coarsening ended has no strong couplings, so smoothing alone is enough for it.
        # A second sweep on the small levels of the cell space is cheap, and keeps the count from growing.
        sweeps = 2**index if settings.cycle == "variable-v" else 2 if index and last is not None else 1
        below = [_algebraic_correction(levels, index + 1, last, settings, shift)] if has_more else []
        solver = Cycle(matrix, TriangleSmoother(matrix, 1.0, np.float64), sweeps, below)
        if index == last and has_more:
            solver = InnerSolver(matrix, solver, NO_NULL_SPACE)
    return CoarseCorrection(Prolongation(levels.prolongations[index]), solver, twice=settings.cycle == "w")


def _repeated(cycle: Cycle, times: int) -> Preconditioner:
    correction = np.empty(cycle.matrix.shape[0])

    def add_step(residual: Floats, weight: float, x: Floats) -> int:
        entries = cycle(residual, correction)
        update(x, weight, correction)
        return entries

    return partial(Chebyshev(cycle.matrix, add_step).solve, steps=times)


def build_auxiliary_preconditioner(
    level: Level,
    operator: Operator,
    conductances: Conductances | None,
    cells: AlgebraicLevels,
    vertices: AlgebraicLevels | None,
    settings: Settings,
) -> Preconditioner:
    """The cycle over the cell space, of which ``settings.levels`` counts the levels, and the vertex space."""
    assert settings.levels is not None
    corrections = [_algebraic_correction(cells, 0, settings.levels - 2, settings)]
    if vertices and vertices.matrices[0].n_rows:
        # Only a Galerkin correction is sure not to overshoot, so it is the one that may come twice.
        outer = _algebraic_correction(vertices, 0, None, settings, _VERTEX_SHIFT)
        if isinstance(outer.coarse, Cycle) and (settings.vertex_cycles or 1) > 1:
            outer.coarse = _repeated(outer.coarse, settings.vertex_cycles or 1)
        corrections = [outer, *corrections, outer]
    return Cycle(
        operator.matrix,
        _smoother(level, operator.matrix, settings, conductances),
        settings.smoothing_steps,
        corrections,
    )
