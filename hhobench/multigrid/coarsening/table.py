"""The coarsenings by name. Their code is imported on first use, so that listing the names loads no kernels."""

from collections.abc import Callable
from typing import TYPE_CHECKING, NamedTuple

if TYPE_CHECKING:
    from hhobench.multigrid.coarsening.interface import CoarseSteps, Start

Planner = Callable[["Start"], "CoarseSteps"]


class Coarsening(NamedTuple):
    load: Callable[[], Planner]  # imports the function that lists its steps
    algebraic: bool = False  # whether it does without agglomerates


def _polynomial() -> Planner:
    from hhobench.multigrid.coarsening.polynomial import polynomial_steps

    return polynomial_steps


def _rigid() -> Planner:
    from hhobench.multigrid.coarsening.rigid import rigid_steps

    return rigid_steps


def _auxiliary() -> Planner:
    from hhobench.multigrid.coarsening.auxiliary.levels import auxiliary_steps

    return auxiliary_steps


def _aggregates() -> Planner:
    from hhobench.multigrid.coarsening.aggregates import aggregate_steps

    return aggregate_steps


# By the value of ``coarse_space``.
COARSENINGS = {
    "polynomial": Coarsening(_polynomial),
    "constant": Coarsening(_polynomial),
    "rigid": Coarsening(_rigid),
    "cell": Coarsening(_auxiliary, algebraic=True),
    "cell-vertex": Coarsening(_auxiliary, algebraic=True),
    "vertex": Coarsening(_auxiliary, algebraic=True),
    "aggregate": Coarsening(_aggregates, algebraic=True),
}
# By the value of ``degree_coarsening``: the degree that follows one on the finest mesh.
DEGREE_COARSENINGS: dict[str, Callable[[int], int]] = {
    "none": lambda degree: degree,
    "halve": lambda degree: degree // 2,
    "decrement": lambda degree: degree - 1,
}
