"""Reading a pipeline's settings and blocks. Each value is checked here, and their combinations in `cases`."""

import json
import math
import os
import re
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from typing import Any

from hhobench.errors import InputError, suggest
from hhobench.parameters import PARAMETERS, check_value
from hhobench.sweep.config.source import PipelineLike, Source, read_source
from hhobench.sweep.units import parse_count, parse_duration, parse_size

MAX_CASES = 1_000_000
_TAKE_MATRICES = ("diffusion", "agglomeration")


@dataclass(frozen=True)
class Block:
    """One ``[[cases]]`` table."""

    number: int
    values: dict[str, list[Any]]
    axes: frozenset[str]  # the keys that were given as lists


@dataclass(frozen=True)
class Pipeline:
    source: Source
    name: str
    blocks: tuple[Block, ...]
    repeats: int = 1
    exclusive: bool = False
    timeout: float | None = None
    disk_budget: int | None = None
    cluster: Mapping[str, Any] = field(default_factory=dict)


def _name(key: str, value: Any) -> str:
    usable = isinstance(value, str) and value == value.strip() and 0 < len(value.encode()) <= 200
    if not usable or re.search(r"[/\\\x00-\x1f]|^\.|^__|^zarr\.json$", value):
        raise InputError(
            f"{key} {value!r} cannot name a Zarr group. Give short text without slashes, "
            "that starts with neither '.' nor '__'."
        )
    return str(value)


def _boolean(key: str, value: Any) -> bool:
    if str(value).lower() not in ("true", "false"):
        raise InputError(f"{key} must be true or false, not {value!r}.")
    return str(value).lower() == "true"


def _table(key: str, value: Any) -> Mapping[str, Any]:
    if not isinstance(value, Mapping):
        raise InputError(f"{key} must be a table: write [{key}] above its keys.")
    return value


_SETTINGS: dict[str, Callable[[str, Any], Any]] = {
    "name": _name,
    "repeats": parse_count,
    "exclusive": _boolean,
    "timeout": parse_duration,
    "disk_budget": parse_size,
    "cluster": _table,
}
_TOP_KEYS = (*_SETTINGS, "threads", "description", "cases")


def _to_json(key: str, value: Any) -> Any:
    """Convert a value to JSON's types, the only ones that a store can keep."""
    value = value.tolist() if hasattr(value, "tolist") else value
    if isinstance(value, os.PathLike):
        return os.fspath(value)
    if isinstance(value, list | tuple | range):
        return [_to_json(key, item) for item in value]
    if isinstance(value, Mapping):
        return {str(tag): _to_json(key, item) for tag, item in value.items()}
    if isinstance(value, int | str) or (isinstance(value, float) and math.isfinite(value)):
        return value
    raise InputError(f"{key} in a pipeline takes finite numbers, text, lists and tables, not {value!r}.")


def _is_matrix(value: list[Any]) -> bool:
    return all(isinstance(row, list) and not any(isinstance(item, list) for item in row) for row in value)


def _values(key: str, given: Any) -> tuple[list[Any], bool]:
    """The distinct values of a key, and whether they are an axis."""
    if key in _TOP_KEYS and key != "threads":
        raise InputError(f"{key} is a setting of the whole pipeline. Move it above the first [[cases]].")
    if key not in PARAMETERS and key != "threads":
        raise InputError(f"Unknown parameter {key!r}. {suggest(key, [*PARAMETERS, 'threads'])}")
    given = _to_json(key, given)
    if given == []:
        raise InputError(f"{key} is an empty list, which leaves no case.")
    is_axis = isinstance(given, list) and not (key in _TAKE_MATRICES and _is_matrix(given))
    check = parse_count if key == "threads" else check_value
    checked = [check(key, value) for value in (given if is_axis else [given])]
    return list({json.dumps(value): value for value in checked}.values()), is_axis


def _block(source: Source, number: int, table: Mapping[str, Any]) -> Block:
    found = {}
    for key, given in table.items():
        with source.at(key, "cases", number):
            found[key] = _values(key, given)
    if "threads" in source.tables and "threads" not in table:
        with source.at("threads"):
            found["threads"] = _values("threads", source.tables["threads"])
    with source.at(None, "cases", number):
        if "mesh" not in found:
            raise InputError('A block needs a mesh, such as mesh = "cartesian2d:64" or a file.')
    axes = frozenset(key for key, (_, is_axis) in found.items() if is_axis)
    return Block(number, {key: values for key, (values, _) in found.items()}, axes)


def read_pipeline(pipeline: PipelineLike) -> Pipeline:
    source = read_source(pipeline)
    settings = {}
    for key, value in {"name": source.default_name, **source.tables}.items():
        with source.at(key):
            if key in PARAMETERS:
                raise InputError(f"{key} is a parameter of a case. Move it below a [[cases]] line.")
            if key not in _TOP_KEYS:
                raise InputError(f"Unknown key {key!r}. {suggest(key, _TOP_KEYS)}")
            if key in _SETTINGS:
                settings[key] = _SETTINGS[key](key, value)
    tables = source.tables.get("cases")
    tables = [tables] if isinstance(tables, Mapping) else tables
    with source.at("cases"):
        if not (tables and isinstance(tables, list | tuple) and all(isinstance(t, Mapping) for t in tables)):
            raise InputError("There are no cases. Add a [[cases]] block with a mesh.")
    blocks = tuple(_block(source, number, table) for number, table in enumerate(tables, 1))
    count = sum(math.prod(map(len, block.values.values())) for block in blocks)
    with source.at():
        if count > MAX_CASES:
            raise InputError(f"The blocks make {count:,} cases, and the limit is {MAX_CASES:,}.")
    return Pipeline(source, blocks=blocks, **settings)
