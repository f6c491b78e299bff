"""Reading a pipeline's settings and blocks. Each value is checked here, and their combinations in `cases`."""

import re
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field, replace
from typing import Any

from hhobench.errors import InputError, suggest
from hhobench.parameters import PARAMETERS
from hhobench.runtime.sizes import parse_size
from hhobench.sweep.config.blocks import BLOCK_KEYS, Block, read_blocks
from hhobench.sweep.config.source import PipelineLike, Source, read_source, with_standard_keys
from hhobench.sweep.units import parse_count, parse_duration

MAX_CASES = 1_000_000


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
    # Of the [cluster] table. It also holds on a cluster that is given otherwise.
    launcher: tuple[str, ...] = ()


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
    return with_standard_keys(value)


def _launcher(value: Any) -> tuple[str, ...]:
    is_list = isinstance(value, list | tuple) and all(isinstance(word, str) for word in value)
    if not (is_list and value and value[0] and "\0" not in "".join(value)):
        raise InputError(
            f'launcher must list a program and its arguments, as in ["srun", "--mpi=pmi2"], not {value!r}.'
        )
    return tuple(value)


_SETTINGS: dict[str, Callable[[str, Any], Any]] = {
    "name": _name,
    "repeats": parse_count,
    "exclusive": _boolean,
    "timeout": parse_duration,
    "disk_budget": parse_size,
    "cluster": _table,
}
_TOP_KEYS = (*_SETTINGS, "threads", "description", "cases")


def _blocks(source: Source, number: int, given: Mapping[str, Any]) -> list[Block]:
    with source.at(None, "cases", number):
        table = with_standard_keys(given)
    for key in table:
        with source.at(key, "cases", number):
            if key in _TOP_KEYS and key not in BLOCK_KEYS:
                raise InputError(
                    f"{key} is a setting of the whole pipeline. Move it above the first [[cases]]."
                )
            if key not in BLOCK_KEYS:
                raise InputError(f"Unknown parameter {key!r}. {suggest(key, BLOCK_KEYS)}")
    return read_blocks(source, number, table)


def read_pipeline(pipeline: PipelineLike) -> Pipeline:
    source = read_source(pipeline)
    with source.at():
        source = replace(source, tables=with_standard_keys(source.tables))
    settings = {}
    for key, value in {"name": source.default_name, **source.tables}.items():
        with source.at(key):
            if key in PARAMETERS and isinstance(value, Mapping):
                raise InputError(f"{key} belongs to a block of cases. Write [cases.{key}] after that block.")
            if key in PARAMETERS or key in ("together", "label"):
                raise InputError(f"{key} is a parameter of a case. Move it below a [[cases]] line.")
            if key not in _TOP_KEYS:
                raise InputError(f"Unknown key {key!r}. {suggest(key, _TOP_KEYS)}")
            if key in _SETTINGS:
                settings[key] = _SETTINGS[key](key, value)
    if "launcher" in settings.get("cluster", ()):
        with source.at("launcher", "cluster", 1):
            settings["cluster"] = dict(settings["cluster"])
            settings["launcher"] = _launcher(settings["cluster"].pop("launcher"))
    tables = source.tables.get("cases")
    tables = [tables] if isinstance(tables, Mapping) else tables
    with source.at("cases"):
        if not (tables and isinstance(tables, list | tuple) and all(isinstance(t, Mapping) for t in tables)):
            raise InputError("There are no cases. Add a [[cases]] block with a mesh.")
    blocks = tuple(each for number, table in enumerate(tables, 1) for each in _blocks(source, number, table))
    count = sum(block.size for block in blocks)
    with source.at():
        if count > MAX_CASES:
            raise InputError(f"The blocks make {count:,} cases, and the limit is {MAX_CASES:,}.")
    return Pipeline(source, blocks=blocks, **settings)
