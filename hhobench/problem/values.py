"""Reading the raw values of parameters as expression graphs, and tables of them. Nothing here needs a mesh."""

import inspect
import math
import numbers
import re
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import Any, Generic, TypeVar

import numpy as np

from hhobench.errors import InputError, NotApplicable
from hhobench.problem.expressions.callables import Call
from hhobench.problem.expressions.graph import COORDINATES, Node, in_order, number
from hhobench.problem.expressions.parser import parse, quoted

Value = TypeVar("Value")


@dataclass(frozen=True)
class Entry(Generic[Value]):
    """A value, and the tag or condition where it holds. With no ``key`` it holds wherever no other entry does."""

    name: str  # what messages call the entry
    value: Value
    key: str | None = None
    condition: Node | None = None


def check_coordinates(node: Node, name: str, dimension: int | None) -> Node:
    if dimension == 2 and COORDINATES[2] in in_order([node]):
        raise NotApplicable(f"{name} uses z, and the mesh is 2D.")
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
    if is_function(raw):
        return read_function(raw, name, dimension).node(dimension or 3)
    if isinstance(raw, np.ndarray) and not raw.ndim:
        raw = raw.item()
    if isinstance(raw, str) or hasattr(raw, "free_symbols"):
        return check_coordinates(parse(str(raw), name), name, dimension)
    if isinstance(raw, bool) or not isinstance(raw, numbers.Real):
        raise InputError(
            f"{name} must be a number, an expression in x, y, z or a function, not {quoted(raw)}."
        )
    if (isinstance(raw, int) and raw.bit_length() > 1023) or not math.isfinite(raw):
        raise InputError(f"{name} is not a finite number.")
    return number(float(raw))


def read_entry(key: Any, value: Value, name: str, dimension: int | None) -> Entry[Value]:
    if isinstance(key, bool) or not isinstance(key, str | numbers.Integral):
        raise InputError(f"{name}: a key is a tag's name or number, or a condition, not {quoted(key)}.")
    text, condition = str(key).strip(), None
    if re.search("[<>=≤≥]", text):
        condition = check_coordinates(parse(text, f"the condition of {name}"), name, dimension)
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
