"""The terms of order zero of an equation, as the multigrid needs them."""

from typing import NamedTuple

from hhobench.runtime.arrays import Floats


class Absorption(NamedTuple):
    """The energy that the function 1 has in each cell and on each face of a level."""

    cells: Floats  # (cells,): the integral of the reaction
    faces: Floats  # (faces,): the integral of the Robin coefficient
