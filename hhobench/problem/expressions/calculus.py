"""New graphs from old: derivatives, the places where a function may have a kink, and tolerant comparisons."""

import math
from collections.abc import Callable, Sequence

from hhobench.problem.expressions.graph import (
    COMPARISONS,
    COORDINATES,
    ONE,
    ZERO,
    Node,
    apply,
    in_order,
    shared,
)

# f'(a), from a and f(a).
_SLOPES: dict[str, Callable[[Node, Node], Node]] = {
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


def _chain_rule(node: Node, slopes: list[Node]) -> Node:
    a, b, da, db = node.arguments[0], node.arguments[-1], slopes[0], slopes[-1]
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
            return apply("where", a, slopes[1], db)
        case name if name in _SLOPES:
            return _SLOPES[name](a, node) * da
    return ZERO  # Steps and truth values are piecewise constant.


def _derivatives(roots: Sequence[Node], axis: int) -> dict[Node, Node]:
    found = {COORDINATES[axis]: ONE}
    for node in in_order(roots):
        slopes = [found[argument] for argument in node.arguments]
        if all(slope is ZERO for slope in slopes):
            found.setdefault(node, ZERO)
        elif node.operation == "call":
            found[node] = shared("call", *node.arguments, value=node.value.derivative(axis))
        else:
            found[node] = _chain_rule(node, slopes)
    return found


def derivative(node: Node, axis: int) -> Node:
    return _derivatives([node], axis)[node]


def gradient(node: Node, dimension: int) -> list[Node]:
    return [derivative(node, axis) for axis in range(dimension)]


def branch_label(roots: Sequence[Node], dimension: int) -> Node:
    """A piecewise constant function that changes wherever a root may have a kink, a jump or a pole."""
    signed, counted = [], []
    slopes = [_derivatives(roots, axis) for axis in range(dimension)]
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
                signed += [a, *(slope[a] for slope in slopes)]
    # Comparisons, because they turn the NaN of a branch that is not taken into 0.
    steps = [apply("<", a, 0) - apply("<", 0, a) for a in signed]
    steps += [apply("where", apply("==", a, a), a, 0) for a in counted]
    return sum((step * math.log(index + math.pi) for index, step in enumerate(dict.fromkeys(steps))), ZERO)


def denominators(roots: Sequence[Node]) -> list[Node]:
    """The subexpressions at whose zeros a root may be unbounded."""
    places = {"log": 0, "power": 0, "divide": 1}
    found = (node.arguments[places[node.operation]] for node in in_order(roots) if node.operation in places)
    return [node for node in dict.fromkeys(found) if not node.is_number]


def tolerant(root: Node, dimension: int, distance: Node | float, radius: Node | float = 0.0) -> Node:
    """The graph in which both sides of a comparison count as equal within ``distance`` of where they are.

    For ``==`` the point may be the centre of a face of this ``radius``, with its nodes on a curved surface.
    """
    new: dict[Node, Node] = {}
    for node in in_order([root]):
        arguments = [new[argument] for argument in node.arguments]
        if node.operation not in COMPARISONS:
            new[node] = node if tuple(arguments) == node.arguments else apply(node.operation, *arguments)
            continue
        gap = arguments[0] - arguments[1]
        slopes = gradient(gap, dimension)
        slack = distance * _length(slopes)
        if node.operation == "==":
            if isinstance(radius, Node):
                bends = [entry for slope in slopes for entry in gradient(slope, dimension)]
                slack += 0.5 * radius * radius * _length(bends)
            new[node] = apply("<=", apply("abs", gap), slack)
        else:
            new[node] = apply(node.operation, gap, slack if node.operation == "<=" else -slack)
    return new[root]


def _length(vector: list[Node]) -> Node:
    """The Euclidean norm, or 0 where that is not finite."""
    length = apply("sqrt", sum(entry * entry for entry in vector))
    return apply("where", apply("<", length, math.inf), length, 0)
