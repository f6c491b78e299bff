"""Putting a cycle together from the coarse levels and a smoother, as the settings say."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import numpy as np
from scipy.sparse import csr_array, diags_array

from hhobench.discretisation.assembly import Operator
from hhobench.errors import NotApplicable, NotSpread
from hhobench.linalg.amg.levels import AlgebraicLevels
from hhobench.linalg.amg.on_ranks import HybridSOR
from hhobench.linalg.block_gauss_seidel import BlockSOR
from hhobench.linalg.blocks import BlockMatrix
from hhobench.linalg.border import NO_BORDER, Border
from hhobench.linalg.chebyshev import Chebyshev
from hhobench.linalg.conversion import shifted
from hhobench.linalg.direct.analysis import Analysis, analyse_matrix, factorise
from hhobench.linalg.direct.dissection import Dissection
from hhobench.linalg.exact_solvers import InnerSolver
from hhobench.linalg.halo import RowMatrix
from hhobench.linalg.krylov import Preconditioner
from hhobench.linalg.mixed import SystemMatrix
from hhobench.linalg.null_space import NO_NULL_SPACE
from hhobench.linalg.vectors import update
from hhobench.multigrid.coarsening.auxiliary.levels import cell_groups
from hhobench.multigrid.cycle import CoarseCorrection, Cycle, knows_work, symmetrised
from hhobench.multigrid.factorising import analyse, direct_solver
from hhobench.multigrid.hierarchy import Hierarchy
from hhobench.multigrid.interface import Grid
from hhobench.multigrid.mixed import MixedProlongation, UzawaSmoother
from hhobench.multigrid.settings import ONE_SIDED, Settings, lower_degrees
from hhobench.multigrid.smoothers.interface import SmootherInputs
from hhobench.multigrid.smoothers.own import OwnSmoother
from hhobench.multigrid.smoothers.table import smoother_kind
from hhobench.multigrid.transfer import Prolongation, SharedProlongation, Transfer, prolongation_factors
from hhobench.runtime import clock
from hhobench.runtime.arrays import Floats, Indices
from hhobench.runtime.ranks import anywhere, from_first, total

# The cycle inside the solve of a coarsest level that is too large to factorise, if constant levels are added for it.
_INNER: dict[str, Any] = {
    "smoother": "auto",
    "relaxation": "multiplicative",
    "smoothing_steps": 3,
    "damping": 1.3,
    "cycle": "v",
    "prolongation": "reconstruction",
}
_LARGEST_ALGEBRAIC_DIRECT = 5000  # unknowns
_ALGEBRAIC_DAMPING = 1.15
_SLASH_SWEEPS = 3  # on an algebraic level. Two take as long, and their count grows faster with the mesh.
# Pᵀ A P is singular if P has dependent columns. These shares of its diagonal are added before it is inverted.
_VERTEX_SHIFT, _GALERKIN_SHIFTS = 1e-12, {"double": 1e-10, "single": 1e-5}


@dataclass(frozen=True, eq=False)
class Levels:
    """A cycle, and its levels as users see them, finest first. Of two auxiliary spaces, they are the cell space's."""

    cycle: Preconditioner | None
    # For CG and Lanczos's method, it has a V-cycle in place of a one-sided one.
    symmetric_cycle: Preconditioner | None
    matrices: Sequence[SystemMatrix]
    prolongations: list[tuple[BlockMatrix, ...]]  # the factors of each, from the second level on
    cells: list[int]
    degrees: list[int]
    agglomerates: Callable[[], list[Indices]]  # A solution keeps this, so it must not keep the cycle alive.
    entries: int  # of the matrices of all levels, those of the vertex space included
    coarse_solver: str
    knows_work: bool = True
    # For the diagnostics. These include the levels that serve only to solve the last one.
    grids: Sequence[Grid] = ()
    transfers: Sequence[Transfer] = ()
    replicated: int = 0  # on several ranks, how many of the last levels each has whole

    def totals(self, sizes: list[int]) -> tuple[int, ...]:
        """The whole levels' sizes, from this rank's."""
        spread = len(sizes) - self.replicated
        return (*total(sizes[:spread]), *from_first(sizes[spread:]))


def single_level(finest: Grid) -> Levels:
    """The finest level without a cycle, as a peer has it."""
    matrix, degree = finest.operator.system, finest.operator.scheme.degree
    return Levels(None, None, [matrix], [], [finest.level.n_cells], [degree], list, matrix.entries, "")


def factorised_level(finest: Grid, analysis: Analysis) -> Levels:
    solver = direct_solver(finest, analysis)
    return replace(
        single_level(finest), cycle=solver, symmetric_cycle=solver, coarse_solver="direct", grids=[finest]
    )


def _dtype(settings: Settings) -> type:
    return np.float64 if settings.precision == "double" else np.float32


def _cycle(grid: Grid, settings: Settings, corrections: list[CoarseCorrection]) -> Cycle:
    inputs = SmootherInputs(
        level=grid.level,
        matrix=grid.operator.matrix,
        degree=grid.operator.scheme.degree,
        symmetric=grid.equation.symmetric,
        strengths=grid.equation.strengths,
        conductances=grid.conductances,
        additive=settings.relaxation == "additive",
        damping=None if isinstance(settings.damping, str) else settings.damping,
        drop_tolerance=settings.drop_tolerance,
        dtype=_dtype(settings),
        steps=settings.smoothing_steps,
        slivers_only=settings.coarse_space == "vertex",
        border=grid.operator.border,
    )
    with clock.paused():  # An import is no part of the set-up.
        build = smoother_kind(settings.smoother).load()
    smoother = build(inputs)
    if isinstance(smoother, OwnSmoother) and settings.krylov == "cg":
        with clock.paused():
            if not smoother.is_symmetric():
                raise NotApplicable(
                    f"smoother {settings.smoother!r} is not symmetric, as krylov 'cg' needs. Return a pair whose "
                    "second step is the adjoint of the first, or use krylov 'fgmres'.",
                    "smoother",
                )
    if grid.pressures is not None:
        smoother = UzawaSmoother(smoother, grid.pressures, inputs.dtype, inputs.border)
    steps = settings.smoothing_steps
    return Cycle(grid.operator.system, smoother, steps, corrections, steps * ONE_SIDED.get(settings.cycle, 0))


def _inner_solver(
    grids: Sequence[Grid], transfers: Sequence[Transfer], settings: Settings, parents: Sequence[Indices]
) -> Preconditioner:
    level, equation, operator, _ = grids[0]
    symmetric, changes = equation.symmetric, {}
    if symmetric and settings.coarse_operator != "galerkin" and settings.coarse_space != "rigid":
        changes = _INNER
    elif settings.cycle in ONE_SIDED:  # The inner CG needs a symmetric cycle.
        changes = {"cycle": "v"}
    cycle = geometric_cycle(grids, transfers, replace(settings, levels=len(grids), **changes), parents)
    null_space = equation.null_space(level, operator)
    definite = symmetric and grids[0].pressures is None
    return InnerSolver(operator.system, null_space.around(cycle), null_space, settings.krylov, definite)


def geometric_cycle(
    grids: Sequence[Grid], transfers: Sequence[Transfer], settings: Settings, parents: Sequence[Indices] = ()
) -> Preconditioner:
    """The cycle on the first ``settings.levels`` grids. Any further ones serve to solve the last of those.

    Only a mixed system needs the hierarchy's ``parents``.
    """
    if len(grids) == 1:
        # A Galerkin matrix couples faces of different cells.
        is_galerkin = settings.coarse_operator == "galerkin"
        return direct_solver(grids[0], None if is_galerkin else analyse(grids[0]))
    assert settings.levels is not None
    if settings.levels == 1:
        return _inner_solver(grids, transfers, settings, parents)
    steps = settings.smoothing_steps * (2 if settings.cycle == "variable-v" else 1)
    factors = prolongation_factors(transfers[0], grids[1].operator, settings.prolongation)
    if (above := grids[0].operator.border) and (beneath := grids[1].operator.border):
        faces: Prolongation = SharedProlongation(*factors, dtype=_dtype(settings), fine=above, coarse=beneath)
    else:
        faces = Prolongation(*factors, dtype=_dtype(settings))
    if transfers[0].work_units is not None:
        faces.entries = round(transfers[0].work_units * grids[0].operator.matrix.entries)
    prolongation: Prolongation | MixedProlongation = faces
    if (fine := grids[0].pressures) and (coarse := grids[1].pressures):
        prolongation = MixedProlongation(faces, fine, coarse, parents[0])
    below = replace(settings, levels=settings.levels - 1, smoothing_steps=steps)
    correction = CoarseCorrection(
        prolongation,
        geometric_cycle(grids[1:], transfers[1:], below, parents[1:]),
        twice=settings.cycle == "w",
    )
    return _cycle(grids[0], settings, [correction])


def _regular(grid: Grid, shift: float) -> Grid:
    return grid._replace(operator=replace(grid.operator, matrix=shifted(grid.operator.matrix, shift)))


def _geometric_levels(
    grids: Sequence[Grid], transfers: Sequence[Transfer], hierarchy: Hierarchy, settings: Settings
) -> Levels:
    used, (level, equation, operator, _) = grids[: settings.levels], grids[0]
    matrices = [grid.operator.system for grid in used]
    if settings.coarse_operator == "galerkin":
        grids = [grids[0], *(_regular(grid, _GALERKIN_SHIFTS[settings.precision]) for grid in grids[1:])]
    cycle = geometric_cycle(grids, transfers, settings, hierarchy.parents)
    null_space = equation.null_space(level, operator)
    return Levels(
        cycle=null_space.around(cycle),
        symmetric_cycle=null_space.around(symmetrised(cycle)),
        matrices=matrices,
        prolongations=[
            prolongation_factors(transfer, grid.operator, settings.prolongation)
            for transfer, grid in zip(transfers, used[1:], strict=False)
        ],
        cells=[grid.level.n_cells for grid in used],
        degrees=[grid.operator.scheme.degree for grid in used],
        agglomerates=partial(Hierarchy(parents=hierarchy.parents[: len(used) - 1]).agglomerates, level),
        entries=sum(matrix.entries for matrix in matrices),
        coarse_solver="direct" if len(used) == len(grids) else "multigrid",
        knows_work=knows_work(cycle),
        grids=grids,
        transfers=transfers,
    )


def _is_factorised(levels: AlgebraicLevels, index: int) -> bool:
    """Whether this level is solved by a factorisation, if it is the last that a cycle uses."""
    if levels.points is not None:
        return index + 1 == len(levels.matrices)
    matrix = levels.matrices[index]
    return isinstance(matrix, BlockMatrix) and matrix.n_rows <= _LARGEST_ALGEBRAIC_DIRECT


def _algebraic_correction(
    levels: AlgebraicLevels,
    index: int,
    last: int | None,
    settings: Settings,
    shift: float = 0.0,
    border: Border | None = None,
) -> CoarseCorrection:
    """From level ``index`` of ``levels``. The level ``last``, if there is one, is solved exactly."""
    matrix, has_more = levels.matrices[index], index + 1 < len(levels.matrices)
    solver: Preconditioner
    if (index == last or not has_more) and _is_factorised(levels, index):
        added = csr_array(diags_array(shift * matrix.diagonal()))
        solver = factorise(analyse_matrix(matrix, levels.points), matrix, added, levels.symmetric)
    else:
        sweeps = 2**index if settings.cycle == "variable-v" else 2
        # Coarsening ends at a large level only if that has no strong couplings. Smoothing alone is then enough.
        below = [_algebraic_correction(levels, index + 1, last, settings, shift)] if has_more else []
        smoother = (
            HybridSOR(matrix, _ALGEBRAIC_DAMPING)
            if isinstance(matrix, RowMatrix)
            else BlockSOR(matrix, _ALGEBRAIC_DAMPING, np.float64, coloured=True)
        )
        solver = Cycle(matrix, smoother, sweeps, below, _SLASH_SWEEPS * (settings.cycle == "slash"))
        if index == last and has_more:
            solver = InnerSolver(matrix, symmetrised(solver), NO_NULL_SPACE, settings.krylov, True)
    factor, halos = levels.prolongations[index], levels.halos[index:]
    prolongation = (
        SharedProlongation(factor, dtype=np.float64, fine=border or NO_BORDER, coarse=halos[0])
        if halos
        else Prolongation(factor)
    )
    return CoarseCorrection(prolongation, solver, twice=settings.cycle == "w")


def _vertex_corrections(
    levels: AlgebraicLevels, last: int | None, settings: Settings, border: Border | None
) -> list[CoarseCorrection]:
    """There is none if every vertex is on the Dirichlet boundary."""
    if not anywhere(levels.matrices[0].n_rows):
        return []
    # Aggregation has made its own levels definite.
    correction = _algebraic_correction(
        levels, 0, last, settings, _VERTEX_SHIFT * (levels.points is None), border
    )
    if isinstance(correction.coarse, Cycle) and (settings.vertex_cycles or 1) > 1:
        correction.coarse = _repeated(correction.coarse, settings.vertex_cycles or 1)
    return [correction]


def _repeated(cycle: Cycle, times: int) -> Preconditioner:
    """The cycle applied several times, accelerated by Chebyshev's iteration."""
    correction, symmetric = np.empty(cycle.matrix.shape[0]), symmetrised(cycle)

    def add_step(residual: Floats, weight: float, x: Floats) -> int:
        entries = symmetric(residual, correction)
        update(x, weight, correction)
        return entries

    return partial(Chebyshev(cycle.matrix, add_step).solve, steps=times)


def _auxiliary_levels(finest: Grid, spaces: Sequence[AlgebraicLevels], settings: Settings) -> Levels:
    """``spaces`` holds the cell space, the vertex space, or both. ``settings.levels`` counts the first."""
    (first, *others), by_cell = spaces, settings.coarse_space.startswith("cell")
    available = [finest.operator.system, *first.matrices]
    count, border = settings.levels or len(available), finest.operator.border
    if count > len(available):
        if border:
            raise NotSpread(f"levels = {count}, which is more than the pieces allow")
        raise NotApplicable(
            f"levels = {count} is more than this problem allows: it has {len(available)}, "
            f"of {', '.join(str(matrix.shape[0]) for matrix in available)} unknowns.",
            "levels",
        )
    if by_cell:
        # A Galerkin correction never increases the error, so it can come twice and leave the cycle definite.
        outer = _vertex_corrections(others[0], None, settings, border) if others else []
        corrections = [*outer, _algebraic_correction(first, 0, count - 2, settings, border=border), *outer]
    else:
        corrections = _vertex_corrections(first, count - 2, settings, border)
    matrices, prolongations, n_cells = (
        available[:count],
        first.prolongations[: count - 1],
        finest.level.n_cells,
    )
    too_large = "multigrid" if count < len(available) else "smoother"
    cycle = _cycle(finest, settings, corrections)
    null_space = NO_NULL_SPACE if by_cell else finest.equation.null_space(finest.level, finest.operator)
    return Levels(
        cycle=null_space.around(cycle),
        symmetric_cycle=null_space.around(symmetrised(cycle)),
        matrices=matrices,
        prolongations=[(matrix,) for matrix in prolongations],
        cells=[n_cells, *(min(matrix.n_rows, n_cells) for matrix in matrices[1:])],  # type: ignore[union-attr]
        replicated=max(count - len(first.halos), 0) * isinstance(first.matrices[-1], BlockMatrix)
        if border
        else 0,
        degrees=[finest.operator.scheme.degree] + [settings.coarse_degree] * (count - 1),
        agglomerates=list if border else partial(cell_groups, finest.level, prolongations, by_cell),
        entries=sum(matrix.entries for matrix in [*matrices, *(others[0].matrices if others else ())]),
        coarse_solver="direct" if _is_factorised(first, count - 2) else too_large,
        grids=[finest],
        knows_work=knows_work(cycle),
    )


def build_levels(
    finest: Grid,
    settings: Settings,
    hierarchy: Hierarchy | None,
    operators: Sequence[Operator],
    transfers: Sequence[Transfer],
    auxiliary: Sequence[AlgebraicLevels],
    dissection: Dissection | None = None,
) -> Levels:
    """The smoothers and the cycle, from the values of a coarsening's steps. They are never stored."""
    if auxiliary:
        return _auxiliary_levels(finest, auxiliary, settings)
    if not operators:
        return factorised_level(finest, analyse(finest, dissection))
    by_degree = len(lower_degrees(finest.operator.scheme.degree, settings))
    hierarchy = (hierarchy or Hierarchy()).below_copies(finest.level, finest.equation, by_degree)
    coarse = map(Grid, hierarchy.levels(finest.level)[1:], hierarchy.equations, operators)
    return _geometric_levels([finest, *coarse], transfers, hierarchy, settings)
