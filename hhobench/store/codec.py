"""Converting an artefact to and from a JSON tree and named arrays.

Unlike a pickle, a tree cannot run code: decoding constructs only the classes in `STORED_TYPES`.
"""

import math
from collections.abc import Mapping
from dataclasses import fields, is_dataclass
from inspect import signature
from typing import Any

import numpy as np
from numpy.typing import NDArray

from hhobench.store.arrays import Damaged
from hhobench.store.stored_types import STORED_TYPES, Fields

Arrays = dict[str, NDArray[Any]]


def _field_names(value: Any) -> list[str]:
    return [field.name for field in fields(value) if field.init] if is_dataclass(value) else value._fields


def encode(artefact: Any) -> tuple[Any, Arrays]:
    """Return the JSON tree, and the arrays that it refers to by name. A shared array is stored once."""
    arrays: Arrays = {}
    names: dict[int, str] = {}
    tags = {stored.path: tag for tag, stored in STORED_TYPES.items()}

    def visit(value: Any, path: str) -> Any:
        if isinstance(value, np.ndarray):
            name = names.setdefault(id(value), path.lstrip("._") or "array")
            arrays[name] = value
            return {"array": name}
        if isinstance(value, np.generic):
            value = value.item()
        if isinstance(value, float) and not math.isfinite(value):
            return {"float": repr(value)}
        if value is None or isinstance(value, bool | int | float | str):
            return value
        if type(value) in (tuple, list):
            return {type(value).__name__: [visit(item, f"{path}.{at}") for at, item in enumerate(value)]}
        if isinstance(value, dict) and all(isinstance(key, str) for key in value):
            # The keys come from users' files and may not be valid file names, so arrays are named by position.
            return {"dict": {key: visit(value[key], f"{path}.{at}") for at, key in enumerate(value)}}
        class_path = f"{type(value).__module__}:{type(value).__name__}"
        if tag := tags.get(class_path):
            parts = {name: visit(getattr(value, name), f"{path}.{name}") for name in _field_names(value)}
            return {"class": tag, "version": STORED_TYPES[tag].version, "fields": parts}
        raise TypeError(
            f"Cannot store {class_path} (at {path.lstrip('.') or 'the top'}): it is not in STORED_TYPES."
        )

    return visit(artefact, ""), arrays


def decode(tree: Any, arrays: Mapping[str, NDArray[Any]]) -> Any:
    """The inverse of `encode`. Raises `Damaged` if the tree holds a class that cannot be constructed."""
    match tree:
        case {"array": name}:
            return arrays[name]
        case {"float": text}:
            return float(text)
        case {"tuple": items}:
            return tuple(decode(item, arrays) for item in items)
        case {"list": items}:
            return [decode(item, arrays) for item in items]
        case {"dict": items}:
            return {key: decode(item, arrays) for key, item in items.items()}
        case {"class": name, "fields": items}:
            # Release 0.1.0 wrote "module:Class" and no version. The names of its classes became their tags.
            tag = name.rpartition(":")[2]
            return _construct(tag, tree.get("version", 1), decode({"dict": items}, arrays))
    return tree


def _construct(tag: str, version: int, values: Fields) -> Any:
    stored = STORED_TYPES.get(tag)
    if stored is None or not 1 <= version <= stored.version:
        raise Damaged(f"this hhobench does not know version {version} of {tag!r}; a newer one may")
    kind, values = stored.load_class(), stored.migrate(values, version)
    try:
        signature(kind).bind(**values)
    except TypeError as error:
        raise Damaged(f"the stored fields of {tag!r} do not fit its class: {error}") from None
    return kind(**values)
