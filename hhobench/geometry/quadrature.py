"""Quadrature rules on simplices."""

from functools import cache
from itertools import permutations

import numpy as np

from hhobench.runtime.arrays import Floats

_ROOT = 15**0.5
# By dimension and degree: the weight of each point of an orbit, and one's barycentric coordinates as places in a
# list of values. The last value is what makes them sum to one. The rules are Radon's (1948) of 7 points, the usual one
# of 4, Walkington's (2000) of 14, and Witherden and Vincent's (2015) of 35.
_ORBITS: dict[tuple[int, int], list[tuple[float, str, list[float]]]] = {
    (2, 5): [
        (9 / 40, "000", []),
        ((155 - _ROOT) / 1200, "001", [(6 - _ROOT) / 21]),
        ((155 + _ROOT) / 1200, "001", [(6 + _ROOT) / 21]),
    ],
    (3, 2): [(1 / 4, "0001", [(5 - 5**0.5) / 20])],
    (3, 5): [
        (0.11268792571801585, "0001", [0.3108859192633006]),
        (0.07349304311636195, "0001", [0.09273525031089123]),
        (0.04254602077708147, "0011", [0.04550370412564965]),
    ],
    (3, 7): [
        (0.09548528946413319, "0000", []),
        (0.042329581209966397, "0001", [0.3157011497782032]),
        (0.031896927832857705, "0011", [0.05048982259839651]),
        (0.03720713072833459, "0012", [0.18883383102600093, 0.5751716375870002]),
        (0.008110770829903332, "0012", [0.021265472541483248, 0.8108302410985486]),
    ],
}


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


def curved_rule(dimension: int, degree: int) -> Floats:
    """The `simplex_rule` that stands for one of this degree on a curved facet, in a space of this dimension.

    Under a map of order q, a polynomial of degree p times the normal has the degree p q + (d - 1)(q - 1). What this
    rule leaves out are high powers of the facet's size over its radius of curvature.
    """
    return simplex_rule(dimension - 1, degree + (28 if dimension == 2 else 8))


@cache
def short_simplex_rule(dimension: int, degree: int) -> Floats:
    """As `simplex_rule`, with fewer points where a symmetric rule is at hand. All lie inside the simplex."""
    if (dimension, degree) not in _ORBITS:
        return simplex_rule(dimension, degree)
    rows = []
    for weight, pattern, given in _ORBITS[dimension, degree]:
        places = [int(place) for place in pattern]
        last = (1 - sum(given[place] for place in places if place < len(given))) / places.count(len(given))
        for order in sorted(set(permutations(places))):
            rows.append([*np.take([*given, last], order[1:]), *[0.0] * (3 - dimension), weight])
    return np.array(rows)
