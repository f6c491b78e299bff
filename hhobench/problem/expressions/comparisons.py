"""Comparisons that allow for the error in a point's position."""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from hhobench.problem.expressions.calculus import derivative, gradient
from hhobench.problem.expressions.graph import COMPARISONS, COORDINATES, ZERO, Node, apply, in_order
from hhobench.problem.expressions.thresholds import Threshold

_ROUND_OFF = 8 * float(np.finfo(float).eps)
_TILT = 1e-6  # the error in a face's normal


class Tolerance(NamedTuple):
    """How far a point may be from where both sides of a comparison are equal, and still count as there."""

    distance: Node  # in any direction
    rounding: Sequence[Node] = ()  # on a face, also by this multiple of its normal
    radius: Node = ZERO  # of a flat face that may stand for a curved surface, if the point is its centre


def _finite(node: Node) -> Node:
    return apply("where", apply("<", node, math.inf), node, 0)


def _norm(vector: list[Node]) -> Node:
    return _finite(apply("sqrt", sum(entry * entry for entry in vector)))


def _compare(operation: str, gap: Node, threshold: Threshold, dimension: int, tolerance: Tolerance) -> Node:
    """The comparison of ``gap`` with zero."""
    partials = gradient(gap, dimension)
    terms = (apply("abs", a * b) for a, b in zip(partials, COORDINATES, strict=False))
    round_off = _ROUND_OFF * sum(terms, ZERO)
    rounding = apply("abs", sum(a * b for a, b in zip(partials, tolerance.rounding, strict=False)))
    tilt = _TILT * sum((apply("abs", derivative(gap, 3 + axis)) for axis in range(dimension)), ZERO)
    least = _finite(round_off + rounding + tilt)
    margin, size = least + tolerance.distance * _norm(partials), apply("abs", gap)
    if operation == "==":
        if tolerance.radius is not ZERO:
            curvature = _norm([entry for partial in partials for entry in gradient(partial, dimension)])
            margin += 0.5 * tolerance.radius**2 * curvature
        return apply("<=", size, margin)

    # A point that is on the threshold but for the allowance goes to the side that the allowance says. The exception
    # is a point much nearer to the threshold with its allowance: there the small term is a true length.
    allowance = threshold.allowance
    nearness = allowance / 2 if operation == "<=" else -1e-3 * allowance
    holds = apply(operation, gap, margin if operation == "<=" else -least if threshold.precise else -margin)
    if nearness <= 0:
        return holds
    is_length = apply("and", apply("<=", size, nearness), apply("<", round_off, abs(allowance)))
    decides = apply("and", apply("<=", apply("abs", gap - allowance), margin), apply("not", is_length))
    return apply("where", decides, allowance < 0, holds)


def _is_extremum(node: Node) -> bool:
    """Whether this is a min or a max. It is continuous, so a tolerance could only make it wrong."""
    return node.operation == "where" and (
        node.arguments[0].operation == "<" and set(node.arguments[0].arguments) == set(node.arguments[1:])
    )


def tolerant(root: Node, dimension: int, tolerance: Tolerance) -> Node:
    """The graph with tolerant comparisons. It is ``root`` itself if that has none."""
    new: dict[Node, Node] = {}
    for node in in_order([root]):
        arguments = [new[argument] for argument in node.arguments]
        if node.operation in COMPARISONS:
            gap = arguments[0] - arguments[1]
            new[node] = _compare(node.operation, gap, node.value or Threshold(), dimension, tolerance)
            continue
        if _is_extremum(node):
            arguments[0] = apply("<", *(new[side] for side in node.arguments[0].arguments))
            if all(new[side] is side for side in node.arguments[1:]):
                arguments[0] = node.arguments[0]
        new[node] = node if tuple(arguments) == node.arguments else apply(node.operation, *arguments)
    return new[root]
