"""Transformations of graphs: derivatives, and detection of kinks."""

import math
from collections.abc import Callable, Sequence

from hhobench.problem.expressions.graph import (
    COORDINATES,
    ONE,
    ZERO,
    Node,
    apply,
    in_order,
    shared,
)
from hhobench.problem.expressions.normals import NORMAL

# f'(a), from a and f(a).
_DERIVATIVES: dict[str, Callable[[Node, Node], Node]] = {
    "sin": lambda a, f: apply("cos", a),
    "cos": lambda a, f: -apply("sin", a),
    "tan": lambda a, f: 1 + f * f,
    "sinh": lambda a, f: apply("cosh", a),
    "cosh": lambda a, f: apply("sinh", a),
    "tanh": lambda a, f: 1 - f * f,
    "asin": lambda a, f: 1 / (1 - a * a) ** 0.5,
    "acos": lambda a, f: -1 / (1 - a * a) ** 0.5,
    "atan": lambda a, f: 1 / (1 + a * a),
    "asinh": lambda a, f: 1 / (a * a + 1) ** 0.5,
    "acosh": lambda a, f: 1 / (a * a - 1) ** 0.5,
    "atanh": lambda a, f: 1 / (1 - a * a),
    "exp": lambda a, f: f,
    "log": lambda a, f: 1 / a,
    "sqrt": lambda a, f: 0.5 / f,
    "cbrt": lambda a, f: 1 / (3 * f * f),
    "abs": lambda a, f: apply("sign", a),
    "erf": lambda a, f: 2 / math.sqrt(math.pi) * apply("exp", -(a * a)),
}


def _chain_rule(node: Node, partials: list[Node]) -> Node:
    """The derivative of a node, from the derivatives of its arguments."""
    a, b, da, db = node.arguments[0], node.arguments[-1], partials[0], partials[-1]
    match node.operation:
        case "add" | "subtract":
            return apply(node.operation, da, db)
        case "multiply":
            return da * b + a * db
        case "divide":
            return (da - node * db) / b
        case "power":
            return b * a ** (b - 1) * da + (ZERO if db is ZERO else node * apply("log", a) * db)
        case "atan2":
            return (b * da - a * db) / (a * a + b * b)
        case "where":
            return apply("where", a, partials[1], db)
        case name if name in _DERIVATIVES:
            return _DERIVATIVES[name](a, node) * da
    return ZERO  # Steps and truth values are piecewise constant.


def _derivatives(roots: Sequence[Node], axis: int) -> dict[Node, Node]:
    """The derivative along one axis of every node under the roots. Axes 3 to 5 are the normal's components."""
    found = {(*COORDINATES, *NORMAL)[axis]: ONE}
    for node in in_order(roots):
        partials = [found[argument] for argument in node.arguments]
        if all(partial is ZERO for partial in partials):
            found.setdefault(node, ZERO)
        elif node.operation == "call":
            found[node] = shared("call", *node.arguments, value=node.value.derivative(axis))
        else:
            found[node] = _chain_rule(node, partials)
    return found


def derivative(node: Node, axis: int) -> Node:
    return _derivatives([node], axis)[node]


def gradient(node: Node, dimension: int) -> list[Node]:
    return [derivative(node, axis) for axis in range(dimension)]


def branch_label(roots: Sequence[Node], dimension: int) -> Node:
    """A piecewise constant function whose value changes wherever a root may have a kink, a jump or a pole.

    It is a sum of the signs and floors that decide each branch, with weights that are unlikely to cancel.
    """
    signed, counted = [], []
    partials = [_derivatives(roots, axis) for axis in range(dimension)]
    for node in in_order(roots):
        match node.operation, node.arguments:
            case "<" | "<=" | "==", (a, b):
                signed.append(a - b)
            case ("abs" | "sign" | "atan2" | "where", (a, *_)) | ("divide", (_, a)):
                signed.append(a)
            case "floor", _:
                counted.append(node)
            case "tan", (a,):
                counted.append(apply("floor", a / math.pi + 0.5))
            case "sqrt" | "cbrt" | "power" | "log" | "asin" | "acos" | "acosh" | "atanh", (a, *_):
                # The argument may touch the end of the domain and turn back, as in sqrt(x^2).
                signed += [a, *(partial[a] for partial in partials)]
    # Signs are built from comparisons, which give 0 for the NaN of a branch that is not taken.
    steps = [apply("<", a, 0) - apply("<", 0, a) for a in signed]
    steps += [apply("where", apply("==", a, a), a, 0) for a in counted]
    return sum((step * math.log(index + math.pi) for index, step in enumerate(dict.fromkeys(steps))), ZERO)


def denominators(roots: Sequence[Node]) -> list[Node]:
    """The subexpressions that may make a root unbounded where they are zero."""
    places = {"log": 0, "power": 0, "divide": 1}
    found = (node.arguments[places[node.operation]] for node in in_order(roots) if node.operation in places)
    return [node for node in dict.fromkeys(found) if not node.is_number]
