"""What a smoother is built from, and what it does."""

from dataclasses import dataclass
from typing import Protocol

from hhobench.geometry.conductance import Conductances
from hhobench.geometry.level import Level
from hhobench.linalg.blocks import BlockMatrix
from hhobench.linalg.border import Border
from hhobench.runtime.arrays import Floats


@dataclass(frozen=True, eq=False)
class SmootherInputs:
    """One level, and the settings that concern its smoother."""

    level: Level
    matrix: BlockMatrix
    degree: int
    symmetric: bool
    strengths: Floats  # `LevelEquation.strengths`
    conductances: Conductances | None  # if they have been measured already
    additive: bool
    damping: float | None  # None leaves it to the smoother
    drop_tolerance: float | None
    dtype: type  # in which the smoother may keep its matrices
    steps: int = 1  # before each coarse correction, and after it
    slivers_only: bool = False  # whether the coarse space copes with cells that are merely thin
    border: Border | None = None  # on several ranks, where the matrix is this one's part


class Smoother(Protocol):
    """It may also have a ``postsmooth_only``, which a one-sided cycle then calls in place of `postsmooth`."""

    def presmooth(self, rhs: Floats, x: Floats, residual: Floats, steps: int) -> int:
        """Smooth from zero, overwriting x and its ``residual``. Returns the matrix entries that were applied."""

    def postsmooth(self, rhs: Floats, x: Floats, steps: int) -> int:
        """The adjoint of `presmooth`, which makes a cycle symmetric."""
