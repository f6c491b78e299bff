"""The arrays that users give as parameters. Keys and documents name them by a hash of their content."""

import hashlib
import weakref
from collections.abc import Callable
from typing import Any

import numpy as np
from numpy.typing import NDArray

# By id, since hashing a large array again for each case and step would take longer than planning them.
_identities: dict[int, str] = {}


def array_identity(array: Any) -> str:
    """A hash of an array's type, shape and bytes, or the identity that a value is `remembered` by.

    As the ``default`` of `json.dumps`, it refuses other objects.
    """
    if id(array) in _identities:
        return _identities[id(array)]
    if not isinstance(array, np.ndarray):
        raise TypeError(f"A {type(array).__name__} cannot be written as JSON.")
    content = hashlib.sha256(f"{array.dtype.str}{array.shape}".encode())
    content.update(np.ascontiguousarray(array).reshape(-1).view(np.uint8).data)
    return f"array-{content.hexdigest()[:32]}"


def remembered(array: Any, identity: str | None = None) -> Any:
    """Hash the array once for its lifetime. Nothing may change it afterwards."""
    _identities[id(array)] = identity or array_identity(array)
    weakref.finalize(array, _identities.pop, id(array), None)
    return array


def swapped(value: Any, kind: type | tuple[type, ...], swap: Callable[[Any], Any]) -> Any:
    """The value with each item of this kind swapped, also inside lists and tables."""
    if isinstance(value, dict):
        return {key: swapped(item, kind, swap) for key, item in value.items()}
    if isinstance(value, list):
        return [swapped(item, kind, swap) for item in value]
    return swap(value) if isinstance(value, kind) else value


def private_copy(array: NDArray[Any]) -> Any:
    """A copy of a real array in a standard type, which the user's later changes do not reach."""
    dtype = {"b": np.bool_, "f": np.float64}.get(array.dtype.kind, np.int64)
    return remembered(np.array(array, dtype, order="C"))
