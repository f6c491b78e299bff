"""What the coarsenings with face unknowns on every level share: their depth, and the choice of operators."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from hhobench.discretisation.assembly import Operator
from hhobench.discretisation.periodic import Identification
from hhobench.errors import NotSpread
from hhobench.geometry.border import border_cells, border_of
from hhobench.geometry.level import Level
from hhobench.geometry.periodic import unpaired
from hhobench.linalg.conversion import by_component, from_scipy
from hhobench.multigrid.coarsening.galerkin_on_ranks import border_penalty, one_sided
from hhobench.multigrid.coarsening.interface import CoarseSteps, Start
from hhobench.multigrid.coarsening.own import build_own_transfer
from hhobench.multigrid.hierarchy import Hierarchy
from hhobench.multigrid.interface import LevelEquation
from hhobench.multigrid.transfer import Transfer, averaging_weights, prolongation_factors
from hhobench.runtime.ranks import anywhere
from hhobench.runtime.steps import Step, step
from hhobench.runtime.user_code import is_reference

# A coarsest level with about more unknowns than this is solved by an inner multigrid. By dimension.
_LARGEST_DIRECT = {2: 150_000, 3: 15_000}
_LONE_SHIFT = (
    1e-4  # of an agglomerate's stiffness: far above round-off, and too small to weaken its other modes
)


class CoarseLevel(NamedTuple):
    number: int  # of its mesh in the hierarchy, where the finest is 1
    transfer: Step
    operator: Step  # discretised anew


def depth(start: Start, block: int) -> int:
    """How many levels are assembled, the finest included. A coarsest one too large to factorise needs more.

    Each of its faces has about ``block`` unknowns.
    """
    count, outline = start.settings.levels or 1, start.outline
    if count > 1 and outline.faces[count - 1] * block > _LARGEST_DIRECT[outline.dimension]:
        return max(count, start.automatic_levels)
    return count


def of_model(start: Start) -> bool:
    """Whether the coarse levels discretise the model of a user's form. Galerkin levels need only its liftings."""
    return start.outline.survey.is_form and start.settings.coarse_operator == "galerkin"


def _shift_lone_cells(level: Level, equation: LevelEquation, operator: Operator) -> Operator:
    """Where one agglomerate is a whole floating part, its only face may carry nothing but null modes.

    That block is then round-off, which neither a smoother nor a factorisation can invert.
    """
    lone, matrix = np.flatnonzero(np.diff(level.cell_offsets) == 1), operator.matrix
    faces = level.cell_faces[level.cell_offsets[lone]]
    floating = (level.face_cells[faces, 1] < 0) & (faces < level.n_free - len(level.border))
    if anywhere(floating):
        floating &= equation.floating_parts(level)[lone] > 0
    for cell, face in zip(lone[floating], faces[floating], strict=True):
        stiffness = np.trace(equation.strengths[cell]) / level.diameters[cell]
        height = matrix.row_offsets[face + 1] - matrix.row_offsets[face]
        matrix.values[matrix.starts[face] : matrix.starts[face + 1] : height + 1] += _LONE_SHIFT * stiffness
    return operator


def rediscretised(
    level: Level, equation: LevelEquation, scheme: Any, model: bool, count: int = 1
) -> Operator:
    """The equation on a coarse level, or its ``model`` on each of ``count`` components."""
    equation = equation.model if model else equation
    operator = equation.coarse_operator(unpaired(level), scheme)
    operator = Identification(level, operator, equation.components).operator(operator)
    operator = replace(
        _shift_lone_cells(level, equation, operator), border=border_of(level, operator.face_offsets)
    )
    if count == 1 or not model:
        return operator
    assert operator.cell is not None and operator.reconstruction is not None
    matrix, cell, reconstruction = (
        by_component(each, count) for each in (operator.matrix, operator.cell, operator.reconstruction)
    )
    offsets = count * operator.face_offsets
    return Operator(operator.scheme, offsets, matrix, cell, reconstruction, border=border_of(level, offsets))


def build_galerkin_operator(
    finest: Level,
    hierarchy: Hierarchy,
    fine: Operator,
    transfer: Transfer,
    coarse: Operator,
    level: int,
    kind: str,
) -> Operator:
    """``coarse`` with Pᵀ A P for its matrix."""
    product, offsets = fine.matrix.to_scipy(), coarse.matrix.row_offsets
    matrices = prolongation_factors(transfer, coarse, kind)
    factors = [each.to_scipy() for each in matrices]
    if fine.border:
        if level == 1:
            raise NotSpread("Galerkin levels of lower degree")
        (above, below), equation = hierarchy.levels(finest)[level - 2 : level], hierarchy.equations[level - 2]
        weights = averaging_weights(below, equation.strengths)[hierarchy.parents[level - 2]]
        factors[0] = one_sided(matrices[0], above, weights[border_cells(above)])
    for entries in factors:
        entries.eliminate_zeros()
        product = entries.T.tocsr() @ (product @ entries)
    if fine.border:
        product = product + border_penalty(below, equation, coarse, factors[1], product.diagonal())
    operator = replace(coarse, matrix=from_scipy(product, offsets, offsets, square=True))
    if level == 1:
        return operator
    return _shift_lone_cells(hierarchy.levels(finest)[level - 1], hierarchy.equations[level - 2], operator)


def geometric_steps(start: Start, levels: Sequence[CoarseLevel]) -> CoarseSteps:
    """These levels, with the user's prolongation and Galerkin operators in place of theirs if the settings ask."""
    settings, meshes = start.settings, (start.finest, start.hierarchy)
    operators, transfers = [start.operator], []
    for number, transfer, operator in levels:
        if is_reference(settings.prolongation) and number > 1 and len(operators) < (settings.levels or 1):
            inputs = *meshes, operators[-1], transfer, operator
            transfer = step(
                "transfer", build_own_transfer, *inputs, level=number, prolongation=settings.prolongation
            )
        if settings.coarse_operator == "galerkin":
            inputs = *meshes, operators[-1], transfer, operator
            kind = "cell" if settings.prolongation == "cell" else "reconstruction"
            operator = step("operator", build_galerkin_operator, *inputs, level=number, kind=kind)
        operators.append(operator)
        transfers.append(transfer)
    return CoarseSteps(operators[1:], transfers)
