"""What one key of a block holds: one value, or an axis of them."""

import math
import os
from collections.abc import Mapping
from typing import Any

import numpy as np

from hhobench.errors import InputError
from hhobench.parameters import EXPRESSION_PARAMETERS, PARAMETERS
from hhobench.store.user_arrays import private_copy
from hhobench.store.user_solutions import SOLUTIONS, with_storable_solutions

_TAKE_ARRAYS = (*EXPRESSION_PARAMETERS, "agglomeration", "fields")
_DIMENSIONS = (2, 3)


def _array(key: str, given: Any) -> Any:
    """An array as one value. It becomes a list if it is a tensor, or if the parameter takes no such array."""
    if np.ma.is_masked(given):
        raise InputError(f"{key} has masked entries. Fill them first.")
    array = np.asarray(given)
    if array.dtype.kind == "O" and all(isinstance(item, int | float | np.number) for item in array.flat):
        array = np.array(array.tolist())
    is_tensor = key == "diffusion" and array.shape in ((2, 2), (3, 3))
    if array.ndim and array.dtype.kind in "biuf" and key in _TAKE_ARRAYS and not is_tensor:
        return private_copy(array)
    if array.dtype.kind == "O" and not array.ndim:
        raise InputError(f"{key} in a pipeline takes numbers, text, lists, tables and arrays, not {given!r}.")
    return storable(key, array.tolist())


def storable(key: str, value: Any) -> Any:
    """The value in the types that a store can keep: those of JSON, and arrays. Solutions are left for later."""
    if isinstance(value, SOLUTIONS) and key in (*EXPRESSION_PARAMETERS, "fields"):
        return value
    if isinstance(value, os.PathLike):
        return os.fspath(value)
    if isinstance(value, list | tuple | range):
        return [storable(key, item) for item in value]
    if isinstance(value, Mapping):
        return {str(tag): storable(key, item) for tag, item in value.items()}
    if hasattr(value, "__array__"):
        return _array(key, value)
    if hasattr(value, "tolist"):
        return storable(key, value.tolist())
    if isinstance(value, int | str) or (isinstance(value, float) and math.isfinite(value)):
        return value
    raise InputError(f"{key} in a pipeline takes finite numbers, text, lists and tables, not {value!r}.")


def _is_row(value: Any) -> bool:
    if isinstance(value, np.ndarray):
        return value.ndim == 1
    return isinstance(value, list) and not any(isinstance(item, list) for item in value)


def _is_tensor(rows: list[Any]) -> bool:
    """Arrays count as rows only if they make a small square. Otherwise each has a value for every cell."""
    square = len(rows) in _DIMENSIONS
    return all(_is_row(row) and (isinstance(row, list) or (square and len(row) == len(rows))) for row in rows)


def _is_hierarchy(levels: list[Any]) -> bool:
    return all(_is_row(level) and not any(np.ndim(item) for item in level[:1]) for level in levels)


def _is_component(key: str, value: Any) -> bool:
    if isinstance(value, SOLUTIONS):
        return key != "velocity"  # There it is a whole flow.
    if isinstance(value, np.ndarray):
        return value.ndim == 1 and len(value) not in _DIMENSIONS
    return isinstance(value, int | float) or (isinstance(value, str) and not value.lstrip().startswith("["))


def is_axis(key: str, value: Any, components: int | str) -> bool:
    """A list is an axis, unless it is a tensor, the labels of each level, or the components of a vector."""
    if not isinstance(value, list):
        return False
    if key == "diffusion":
        return not _is_tensor(value)
    if key == "agglomeration":
        return not _is_hierarchy(value)
    components = "vector" if key == "velocity" else components
    lengths = _DIMENSIONS if components == "vector" else (components,)
    takes_vector = components != 1 and key in PARAMETERS and PARAMETERS[key].vector
    return not (takes_vector and len(value) in lengths and all(_is_component(key, each) for each in value))


def in_standard_form(key: str, value: Any) -> Any:
    """One value, with a tensor's rows as lists, the labels of each level as arrays, and storable solutions."""
    value = with_storable_solutions(key, value)
    if key == "diffusion" and isinstance(value, list):
        return [row.tolist() if isinstance(row, np.ndarray) else row for row in value]
    if key == "agglomeration" and isinstance(value, list):
        if value and all(isinstance(label, int) for label in value):
            return private_copy(np.array(value))
        return [in_standard_form(key, level) for level in value]
    return value
