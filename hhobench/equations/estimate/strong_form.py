"""What an equation tells the estimate."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from hhobench.problem.data import Problem
from hhobench.problem.fields import CellFunction
from hhobench.runtime.arrays import Floats, Indices


class StrongForm(NamedTuple):
    """-div σ + c u = f, with a computed solution. Arrays have a row for each cell of the level."""

    problem: Problem
    u: Floats  # (cells, components, monomials of degree k + 1)
    # σ, as (components, d, N), at (d, N) points inside their cells of the level, which ascend.
    flux: Callable[[Floats, Indices], Floats]
    stiffness: Floats  # (cells, 3, 3): K, or 2μ I. Errors in each component are weighted by it.
    reaction: CellFunction | None = None
    robin: Floats = np.zeros(0)  # (faces,): the mean of the Robin coefficient, if there is one
