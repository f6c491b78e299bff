"""Artefacts as a JSON tree and named arrays. Decoding makes only hhobench's own data classes."""

import math
import re
from collections.abc import Mapping
from dataclasses import fields, is_dataclass
from importlib import import_module
from inspect import signature
from typing import Any

import numpy as np
from numpy.typing import NDArray

from hhobench.store.arrays import Damaged

Arrays = dict[str, NDArray[Any]]


def _field_names(kind: Any) -> list[str] | None:
    if not isinstance(kind, type) or not kind.__module__.startswith("hhobench."):
        return None
    if is_dataclass(kind):
        return [entry.name for entry in fields(kind) if entry.init]
    return list(kind._fields) if issubclass(kind, tuple) and hasattr(kind, "_fields") else None


def encode(artefact: Any) -> tuple[Any, Arrays]:
    """The tree, and the arrays that it names. An array that appears twice is stored once."""
    arrays: Arrays = {}
    names: dict[int, str] = {}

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
        if (members := _field_names(type(value))) is not None:
            parts = {name: visit(getattr(value, name), f"{path}.{name}") for name in members}
            return {"class": f"{type(value).__module__}:{type(value).__name__}", "fields": parts}
        if type(value) in (tuple, list):
            return {type(value).__name__: [visit(item, f"{path}.{at}") for at, item in enumerate(value)]}
        if isinstance(value, dict) and all(isinstance(key, str) for key in value):
            # Keys are users' tags, which need not be valid file names.
            return {"dict": {key: visit(value[key], f"{path}.{at}") for at, key in enumerate(value)}}
        raise TypeError(f"A {type(value).__name__} cannot be stored (at {path.lstrip('.') or 'the top'}).")

    return visit(artefact, ""), arrays


def decode(tree: Any, arrays: Mapping[str, NDArray[Any]]) -> Any:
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
            return _class_named(name, list(items))(**decode({"dict": items}, arrays))
    return tree


def _accepts(kind: Any, members: list[str]) -> bool:
    try:
        signature(kind).bind(**dict.fromkeys(members))
    except TypeError:
        return False
    return True


def _class_named(name: str, members: list[str]) -> Any:
    kind = None
    if parts := re.fullmatch(r"(hhobench(?:\.[a-z]\w*)+):(\w+)", name):
        try:
            kind = getattr(import_module(parts[1]), parts[2], None)
        except ImportError:
            kind = None
    # A field that was added since the artefact was written takes its default.
    if _field_names(kind) is None or not _accepts(kind, members):
        raise Damaged(f"{name} with the fields {members} is not a class of this hhobench")
    return kind
