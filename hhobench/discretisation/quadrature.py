"""Quadrature rules on simplices."""

from functools import cache

import numpy as np

from hhobench.runtime.arrays import Floats


def _gauss_jacobi(count: int, power: int) -> tuple[Floats, Floats]:
    """Gauss's rule on [0, 1] for the weight (1 - t)^power, by Golub and Welsch. The weights sum to one."""
    # Not scipy.special, whose import would take a tenth of a small solve's whole time.
    n = np.arange(1, count)
    s = 2 * n + power
    diagonal = -np.concatenate([[power / (power + 2)], power**2 / (s * (s + 2))])
    below = 2 * n * (n + power) / (s * np.sqrt(s * s - 1))
    nodes, vectors = np.linalg.eigh(np.diag(diagonal) + np.diag(below, -1))
    return (nodes + 1) / 2, vectors[0] ** 2


@cache
def simplex_rule(dimension: int, degree: int) -> Floats:
    """Rows (s, t, u, weight) of a collapsed Gauss rule, exact to ``degree``. The weights sum to one.

    The point is the first corner plus s, t and u times the edges from it.
    """
    factors = [_gauss_jacobi(degree // 2 + 1, dimension - 1 - axis) for axis in range(dimension)]
    nodes, weights = (np.meshgrid(*parts, indexing="ij") for parts in zip(*factors, strict=True))
    rule = np.zeros((nodes[0].size, 4))
    for axis in range(dimension):
        rule[:, axis] = nodes[axis].ravel() * (1 - rule[:, :axis].sum(axis=1))
    rule[:, 3] = np.prod(weights, axis=0).ravel()
    return rule
