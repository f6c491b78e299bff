"""Users' Python functions as graphs: traced where possible, or else called, with finite differences."""

import itertools
import math
from collections.abc import Callable
from dataclasses import dataclass, replace
from threading import RLock
from typing import Any

import numpy as np
from numpy.lib.mixins import NDArrayOperatorsMixin

from hhobench.errors import InputError
from hhobench.problem.expressions.graph import COORDINATES, Node, number, shared
from hhobench.problem.expressions.program import Program
from hhobench.problem.expressions.vocabulary import FUNCTIONS, OPERATORS
from hhobench.runtime.arrays import Floats

# Central differences of order 8, for derivatives of order 0, 1 and 2: weights by offset.
_STENCILS = (
    {0: 1.0},
    {side * i: side * w / 840 for i, w in enumerate((672, -168, 32, -3), 1) for side in (1, -1)},
    {side * i: w / 5040 for i, w in enumerate((-14350, 8064, -1008, 128, -9)) for side in (1, -1)},
)
_CALL_LOCK = RLock()  # Users' functions need not be thread-safe.


def call_safely(function: Callable[..., Any], name: str, coordinates: Any) -> Any:
    """Call a user's function under a lock, on copies of the coordinates. Its exceptions become `InputError`."""
    try:
        with _CALL_LOCK, np.errstate(all="ignore"):
            return function(*[np.array(row) for row in coordinates])
    except (MemoryError, InputError):
        raise
    except Exception as error:
        raise InputError(
            f"{name}: the function raised {type(error).__name__}: {error}. "
            f"It is called with NumPy arrays {', '.join('xyz'[: len(coordinates)])}."
        ) from error


def real_values(returned: Any, name: str, count: int) -> Floats:
    """What a function returned, as one float for each point."""
    try:
        values = np.asarray(returned)
    except ValueError:
        values = np.empty(0, object)
    if values.dtype.kind not in "biuf" or values.shape not in ((), (count,)):
        found = (
            f"{values.dtype} of shape {values.shape}" if values.dtype != object else type(returned).__name__
        )
        raise InputError(f"{name}: the function must return one real number for each point, not {found}.")
    return np.broadcast_to(np.ma.filled(np.ma.asarray(returned, np.float64), np.nan), count)


@dataclass(frozen=True, eq=False)
class Call:
    """A function of the coordinate arrays, or its derivative along ``axes`` by differences of ``step``."""

    function: Callable[..., Any]
    name: str
    step: float = math.nan
    axes: tuple[int, ...] = ()

    def node(self, dimension: int) -> Node:
        return shared("call", *COORDINATES[:dimension], value=self)

    def derivative(self, axis: int) -> "Call":
        return replace(self, axes=(*self.axes, axis))

    def __call__(self, *coordinates: Floats, out: Floats) -> None:
        out[...] = 0
        stencils = [_STENCILS[self.axes.count(axis)].items() for axis in range(len(coordinates))]
        for terms in itertools.product(*stencils):
            moved = [x + i * self.step if i else x for x, (i, _) in zip(coordinates, terms, strict=True)]
            values = real_values(call_safely(self.function, self.name, moved), self.name, len(out))
            out += math.prod(weight for _, weight in terms) * values
        out /= self.step ** len(self.axes)


class _Tracer(NDArrayOperatorsMixin):
    """A stand-in for an array, which records the NumPy operations on it as a graph."""

    def __init__(self, node: Node) -> None:
        self.node = node

    def __bool__(self) -> bool:
        raise TypeError("a branch on the coordinates cannot be traced")

    def __array_ufunc__(self, ufunc: Any, method: str, *inputs: Any, out: Any = None) -> Any:
        if method != "__call__":
            return NotImplemented
        result = out[0] if out else _Tracer(self.node)
        result.node = (OPERATORS.get(ufunc.__name__) or FUNCTIONS[ufunc.__name__][1])(*map(_node_of, inputs))
        return result

    def __array_function__(self, function: Any, types: Any, arguments: Any, keywords: Any) -> Any:
        if function is np.where:
            return _Tracer(FUNCTIONS["where"][1](*map(_node_of, arguments)))
        return _Tracer(number({np.zeros_like: 0, np.ones_like: 1}[function]))


def _node_of(value: Any) -> Node:
    return value.node if isinstance(value, _Tracer) else number(value)


def traced(call: Call, points: Floats) -> Node | None:
    """The function as a graph. None if it cannot be traced, or the graph differs from it at ``points``."""
    expected = Program([call.node(len(points))])(points)[0]
    try:
        with _CALL_LOCK:
            node = _node_of(call.function(*map(_Tracer, COORDINATES[: len(points)])))
    except Exception:  # The call above worked on arrays, so the function just cannot be traced.
        return None
    size = np.abs(expected[np.isfinite(expected)]).max(initial=0)
    return (
        node if np.allclose(Program([node])(points)[0], expected, 0, 1e-11 * size, equal_nan=True) else None
    )


def differenced(call: Call, points: Floats, length: float) -> tuple[Node, float]:
    """Choose the step for finite differences. Returns the call's node with that step, and an error estimate.

    The step is halved repeatedly, starting from about 1/16 of ``length``. The chosen one changes the second
    derivatives least, and that relative change is the estimate.
    """
    d = len(points)
    steps = 2.0 ** (math.floor(math.log2(length)) - np.arange(4, 13))
    values, changes = Program([call.node(d)])(points), []
    second_derivatives = [
        Program([replace(call, step=step, axes=(axis, axis)).node(d) for axis in range(d)])(points)
        for step in steps
    ]
    with np.errstate(all="ignore"):
        for coarse, fine in itertools.pairwise(second_derivatives):
            size = np.abs(fine).max() + np.ptp(values) / length**2 + 1e-3 * np.abs(values).max() / length**2
            changes.append(np.nan_to_num(np.abs(fine - coarse).max() / (size + 1e-300), nan=math.inf))
    best = int(np.argmin(changes))
    return replace(call, step=float(steps[best + 1])).node(d), float(changes[best])
