"""Reading the raw values of parameters as expression graphs, and tables of them. Nothing here needs a mesh."""

import inspect
import math
import numbers
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from functools import partial
from typing import Any, Generic, TypeVar

import numpy as np

from hhobench.errors import InputError, NotApplicable
from hhobench.problem.expressions.callables import Call
from hhobench.problem.expressions.graph import COORDINATES, ZERO, Node, in_order, number
from hhobench.problem.expressions.names import COMPARISON, BoundText, names_of
from hhobench.problem.expressions.normals import NORMAL
from hhobench.problem.expressions.parser import parse, parse_vector, quoted

Value = TypeVar("Value")


@dataclass(frozen=True)
class Entry(Generic[Value]):
    """A value, and the tag or condition where it holds. With no ``key`` it holds wherever no other entry does."""

    name: str  # what messages call the entry
    value: Value
    key: str | None = None
    condition: Node | None = None


def check_coordinates(node: Node, name: str, dimension: int | None) -> Node:
    for word, third in (("z", COORDINATES[2]), ("nz", NORMAL[2])) if dimension == 2 else ():
        if third in in_order([node]):
            raise NotApplicable(f"{name} uses {word}, and the mesh is 2D.")
    return node


def is_function(raw: Any) -> bool:
    """Whether this is a Python function. SymPy expressions can be callable too, but have free_symbols."""
    return callable(raw) and not hasattr(raw, "free_symbols")


def _accepts(function: Callable[..., Any], count: int) -> bool:
    if isinstance(function, np.ufunc):  # A ufunc would accept one more argument, as its output.
        return function.nin == count
    try:
        inspect.signature(function).bind(*range(count))
    except TypeError:
        return False
    except ValueError:  # Compiled code may have no signature.
        pass
    return True


def read_function(function: Callable[..., Any], name: str, dimension: int | None) -> Call:
    counts = [count for count in (2, 3) if _accepts(function, count)]
    if not counts:
        raise InputError(f"{name}: a function must take the arrays x, y in 2D, or x, y, z in 3D.")
    if dimension and dimension not in counts:
        raise NotApplicable(
            f"{name}: the function takes {counts[0]} coordinates, and the mesh is {dimension}D."
        )
    return Call(function, name)


def read_scalar(raw: Any, name: str, dimension: int | None) -> Node:
    """A number, an expression as text or from SymPy, or a function."""
    if isinstance(raw, Node):  # It has been read already.
        return raw
    if is_function(raw):
        return read_function(raw, name, dimension).node(dimension or 3)
    if isinstance(raw, np.ndarray) and not raw.ndim:
        raw = raw.item()
    if isinstance(raw, str) or hasattr(raw, "free_symbols"):
        return check_coordinates(parse(raw if isinstance(raw, str) else str(raw), name), name, dimension)
    if isinstance(raw, bool) or not isinstance(raw, numbers.Real):
        raise InputError(
            f"{name} must be a number, an expression in x, y, z or a function, not {quoted(raw)}."
        )
    if (isinstance(raw, int) and raw.bit_length() > 1023) or not math.isfinite(raw):
        raise InputError(f"{name} is not a finite number.")
    return number(float(raw))


def _component_of(function: Callable[..., Any], name: str, d: int, axis: int, *coordinates: Any) -> Any:
    count = np.size(coordinates[0])
    if isinstance(coordinates[0], np.ndarray) and count == d:
        # Add a point, or the shape of the result would be ambiguous.
        longer = _component_of(function, name, d, axis, *(np.append(row, row[0]) for row in coordinates))
        return longer[:d] if np.ndim(longer) else longer
    returned = function(*coordinates)
    if getattr(returned, "shape", None) == (count, d):
        returned = returned.T
    if not (isinstance(returned, list | tuple) or getattr(returned, "ndim", 0) > 0) or len(returned) != d:
        raise InputError(f"{name}: the function must return {d} components, each a number or an array.")
    return returned[axis]


def read_vector(raw: Any, name: str, dimension: int | None, count: int | None = None) -> tuple[Node, ...]:
    """The text ``"[sin(y), 0]"``, a list of d scalars, a function that returns d arrays, an array's name, or 0.

    With a ``count``, it has that many components in place of d.
    """
    if (isinstance(raw, str) and raw.strip() == "0") or (isinstance(raw, numbers.Real) and raw == 0):
        return (ZERO,) * (count or dimension or 3)
    if is_function(raw):
        read_function(raw, name, dimension)
        d = dimension or (3 if _accepts(raw, 3) else 2)
        size = count or d
        return tuple(Call(partial(_component_of, raw, name, size, at), name).node(d) for at in range(size))
    if isinstance(raw, str):
        nodes = [check_coordinates(node, name, dimension) for node in parse_vector(raw, name, dimension)]
    elif isinstance(raw, list | tuple) or getattr(raw, "ndim", 0) == 1 or getattr(raw, "is_Matrix", False):
        if len(raw) not in (2, 3) and not count:
            raise InputError(f"{name}: a vector has 2 or 3 components, not {len(raw):,}.")
        nodes = [read_scalar(entry, f"{name}[{axis}]", dimension) for axis, entry in enumerate(raw)]
    else:
        raise InputError(f'{name} must be a vector, such as [0, -1] or "[sin(y), 0]", not {quoted(raw)}.')
    if count:
        if len(nodes) != count:
            raise InputError(f"{name} has {len(nodes)} components, and the unknown has {count}.")
        return tuple(nodes)
    if len(nodes) not in (2, 3):
        raise InputError(f"{name}: a vector has 2 or 3 components, not {len(nodes)}.")
    if dimension and len(nodes) != dimension:
        raise NotApplicable(f"{name} has {len(nodes)} components, and the mesh is {dimension}D.")
    return tuple(nodes)


def read_entry(key: Any, value: Value, name: str, dimension: int | None) -> Entry[Value]:
    if isinstance(key, bool) or not isinstance(key, str | numbers.Integral):
        raise InputError(f"{name}: a key is a tag's name or number, or a condition, not {quoted(key)}.")
    text, condition = str(key).strip(), None
    if COMPARISON.search(text):
        condition = parse(BoundText(text, names_of(key)), f"the condition of {name}")
        check_coordinates(condition, name, dimension)
        if not condition.is_condition:
            raise InputError(f"{name}: the key must be true or false at each point, as 'x > 0.5' is.")
    return Entry(name, value, text, condition)


def read_table(
    raw: Any, name: str, dimension: int | None, read: Callable[[Any, str, int | None], Value]
) -> list[Entry[Value]]:
    """The entries of a table. A plain value is one entry with no key, and None is no entry."""
    if not isinstance(raw, Mapping):
        return [] if raw is None else [Entry(name, read(raw, name, dimension))]
    if not raw:
        raise InputError(f"{name} is an empty table.")
    entries = []
    for key, value in raw.items():
        place = f"{name}[{quoted(key)}]"
        entries.append(read_entry(key, read(value, place, dimension), place, dimension))
    return entries
