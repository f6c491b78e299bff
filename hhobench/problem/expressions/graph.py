"""Expression graphs. Equal subexpressions are one object, and constants are folded as a graph is built."""

from collections.abc import Callable, Iterable
from dataclasses import dataclass
from typing import Any
from weakref import WeakValueDictionary

import numpy as np

from hhobench.errors import InputError
from hhobench.mesh.mesh import Mesh
from hhobench.mesh.refined import inherited
from hhobench.runtime.arrays import Floats, Indices

_LARGEST_MULTIPLIED_POWER = 32


def _where(condition: Any, first: Any, second: Any, out: Floats) -> None:
    out[...] = np.where(condition, first, second)


def _erf(argument: Any, out: Floats) -> None:
    from scipy.special import erf

    erf(argument, out=out)


_SAME_NAME = "sin cos tan sinh cosh tanh exp log sqrt cbrt abs sign floor add subtract multiply divide power"
# Each is called with its arguments and ``out``. Truth values are 0.0 and 1.0.
OPERATIONS: dict[str, Callable[..., Any]] = {
    **{name: getattr(np, name) for name in _SAME_NAME.split()},
    **{
        f"a{name}": getattr(np, f"arc{name}")
        for name in ("sin", "cos", "tan", "tan2", "sinh", "cosh", "tanh")
    },
    **{name: getattr(np, f"logical_{name}") for name in ("and", "or", "not")},
    "<": np.less,
    "<=": np.less_equal,
    "==": np.equal,
    "where": _where,
    "erf": _erf,
}
COMPARISONS = ("<", "<=", "==")


@dataclass(frozen=True, eq=False)
class CellArray:
    """A function that is constant in each cell of a mesh."""

    name: str
    values: Floats  # (cells,)
    face_cells: Indices  # the mesh's, by which a boundary face takes the value of its cell

    def in_cells(self, cells: Indices | None) -> Floats:
        if cells is None:
            raise InputError(f"The array {self.name} cannot be used here, where points have no cells.")
        values = self.values[cells]
        for cell in cells[~np.isfinite(values)][:1]:
            raise InputError(
                f"The array {self.name} is not finite: it is {self.values[cell]} in cell {cell}."
            )
        return values


class Node:
    """One operation in a graph. Make nodes with `number`, `variable` and `apply`, or with arithmetic.

    ``operation`` is "number" or "variable", with its ``value``; "cell", whose ``value`` is a `CellArray`; "call",
    which calls ``value``; or a key of `OPERATIONS`. The ``value`` of an inequality may be a `Threshold`.
    """

    __slots__ = ("__weakref__", "arguments", "operation", "value")

    def __init__(self, operation: str, arguments: tuple["Node", ...], value: Any) -> None:
        self.operation, self.arguments, self.value = operation, arguments, value

    @property
    def is_number(self) -> bool:
        return self.operation == "number"

    @property
    def is_condition(self) -> bool:
        return self.operation in (*COMPARISONS, "and", "or", "not")

    def __add__(self, other: "Node | float") -> "Node":
        return apply("add", self, other)

    def __sub__(self, other: "Node | float") -> "Node":
        return apply("subtract", self, other)

    def __rsub__(self, other: float) -> "Node":
        return apply("subtract", other, self)

    def __mul__(self, other: "Node | float") -> "Node":
        return apply("multiply", self, other)

    def __truediv__(self, other: "Node | float") -> "Node":
        return apply("divide", self, other)

    def __rtruediv__(self, other: float) -> "Node":
        return apply("divide", other, self)

    def __pow__(self, other: "Node | float") -> "Node":
        return apply("power", self, other)

    def __neg__(self) -> "Node":
        return self * -1.0

    __radd__, __rmul__ = __add__, __mul__


_NODES: WeakValueDictionary[tuple[Any, ...], Node] = WeakValueDictionary()


def shared(operation: str, *arguments: Node, value: Any = None) -> Node:
    """The node with this operation, arguments and value. An existing one is reused, without simplifying."""
    identities = [id(argument) for argument in arguments]
    if operation in ("add", "multiply"):
        identities.sort()
    return _NODES.setdefault((operation, value, *identities), Node(operation, arguments, value))


def number(value: float) -> Node:
    return shared("number", value=float(value) + 0.0)


def variable(name: str) -> Node:
    return shared("variable", value=name)


def by_cell(mesh: Mesh, name: str, values: Floats) -> Node:
    return shared("cell", value=CellArray(name, inherited(mesh, values), mesh.face_cells))


ZERO, ONE = number(0), number(1)
COORDINATES = tuple(variable(name) for name in "xyz")


def _factor(node: Node) -> tuple[float, Node]:
    """Split the node into a numeric factor and the rest."""
    if node.is_number:
        return node.value, ONE
    if node.operation == "multiply" and node.arguments[0].is_number:
        return node.arguments[0].value, node.arguments[1]
    return 1.0, node


def _scaled(factor: float, node: Node) -> Node:
    if factor == 0 or node is ONE:
        return number(factor)
    return node if factor == 1 else shared("multiply", number(factor), node)


def _product(first: Node, second: Node) -> Node:
    (a, left), (b, right) = _factor(first), _factor(second)
    return _scaled(a * b, right if left is ONE else left if right is ONE else shared("multiply", left, right))


def _sum(operation: str, first: Node, second: Node) -> Node:
    (a, left), (b, right) = _factor(first), _factor(second)
    b = b if operation == "add" else -b
    if b == 0:
        return first
    if a == 0 or left is right:
        return _scaled(a + b, right)
    if b < 0:
        return shared("subtract", first, _scaled(-b, right))
    return shared("add", first, _scaled(b, right))


def _power(base: Node, exponent: float) -> Node:
    """A constant power. Small whole powers become products, by repeated squaring."""
    if exponent == 0.5:
        return shared("sqrt", base)
    if not exponent.is_integer() or abs(exponent) > _LARGEST_MULTIPLIED_POWER:
        return shared("power", base, number(exponent))
    if exponent <= 0:
        return 1 / _power(base, -exponent) if exponent else ONE
    half = _power(base, exponent // 2)
    return half * half * base if exponent % 2 else half * half


def apply(operation: str, *given: Node | float) -> Node:
    """The node for one of `OPERATIONS`, simplified."""
    arguments = [each if isinstance(each, Node) else number(each) for each in given]
    first, last = arguments[0], arguments[-1]
    if all(argument.is_number for argument in arguments):
        out = np.empty(1)
        with np.errstate(all="ignore"):
            OPERATIONS[operation](*(argument.value for argument in arguments), out=out)
        return number(out[0])
    if operation == "multiply":
        return _product(first, last)
    if operation in ("add", "subtract"):
        return _sum(operation, first, last)
    if operation == "divide" and (first is ZERO or last is ONE):
        return first
    if operation == "power" and last.is_number:
        return _power(first, last.value)
    if operation == "where" and (first.is_number or arguments[1] is last):
        return last if first is ZERO else arguments[1]
    return shared(operation, *arguments)


def in_order(roots: Iterable[Node]) -> list[Node]:
    """Every node under the roots in topological order: each comes after its arguments."""
    done: dict[Node, None] = {}
    pending = list(roots)
    while pending:
        missing = [argument for argument in pending[-1].arguments if argument not in done]
        if missing:
            pending.append(missing[0])
        else:
            done[pending.pop()] = None
    return list(done)


def cell_arrays_in(roots: Iterable[Node]) -> list[CellArray]:
    return [node.value for node in in_order(roots) if node.operation == "cell"]
