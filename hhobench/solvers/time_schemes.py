"""The schemes in time. All the stages of one scheme have the same matrix.

A stage solves (u − w) / (γ Δt) = F(u) for u, where w is a combination of what came before.
"""

import math
from typing import NamedTuple

import numpy as np

from hhobench.runtime.arrays import Floats


class Tableau(NamedTuple):
    """A stiffly accurate Runge-Kutta method, with γ all along its diagonal."""

    matrix: tuple[tuple[float, ...], ...]
    # The shares of a step at which the data are read. They are Radau's, one more than the order.
    nodes: tuple[float, ...]

    @property
    def gamma(self) -> float:
        return self.matrix[0][0]

    @property
    def data_weights(self) -> Floats:
        """(stages, nodes): each stage's data, from those at the nodes.

        Data at the stages' own times would lower the order to 2. So they are replaced by their interpolant p, and the
        method is applied to the autonomous system that also generates p. Stage i then has Σ (Aᵏ 1)ᵢ Δtᵏ p⁽ᵏ⁾(0).
        """
        count = len(self.nodes)
        matrix = np.array([np.pad(row, (0, len(self.matrix) - len(row))) for row in self.matrix])
        images = [math.factorial(k) * np.linalg.matrix_power(matrix, k).sum(axis=1) for k in range(count)]
        return np.linalg.solve(np.vander(self.nodes, increasing=True).T, images).T


class TimeScheme(NamedTuple):
    first: Tableau  # of the first step
    later: Tableau
    momentum: float = 0.0  # Later steps start from u plus this share of the last step's change.


_EULER = Tableau(((1.0,),), (1.0,))
_GAMMA = 0.43586652150845900  # the root of 6γ³ − 18γ² + 9γ − 1 that is A-stable
_ALEXANDER = Tableau(
    (
        (_GAMMA,),
        ((1 - _GAMMA) / 2, _GAMMA),
        (-(6 * _GAMMA**2 - 16 * _GAMMA + 1) / 4, (6 * _GAMMA**2 - 20 * _GAMMA + 5) / 4, _GAMMA),
    ),
    (0.08858795951270394, 0.4094668644407347, 0.7876594617608471, 1.0),
)
# L-stable and of order 2, with the γ of BDF2.
_START = Tableau(
    ((2 / 3,), (-2 / 3, 2 / 3), (-1 / 4, 7 / 12, 2 / 3)), ((4 - 6**0.5) / 10, (4 + 6**0.5) / 10, 1.0)
)

SCHEMES = {
    "bdf2": TimeScheme(_START, Tableau(((2 / 3,),), (1.0,)), 1 / 3),
    "bdf1": TimeScheme(_EULER, _EULER),
    "sdirk3": TimeScheme(_ALEXANDER, _ALEXANDER),
}
