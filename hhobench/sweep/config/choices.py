"""One value of an axis, with its label in the results and its part of a case's key."""

import json
import re
from collections.abc import Collection, Mapping
from contextlib import suppress
from dataclasses import dataclass
from functools import cache
from pathlib import Path
from typing import Any

import numpy as np

from hhobench.errors import InputError
from hhobench.mesh.generators.part_names import family_identity
from hhobench.mesh.spec import mesh_files, parse_family
from hhobench.parameters import EXPRESSION_PARAMETERS, PARAMETERS, Case
from hhobench.problem.expressions.names import COMPARISON, is_built_in, words_in
from hhobench.problem.field_files import load_fields
from hhobench.runtime.user_code import is_reference
from hhobench.solvers.peers import check_solver_name, solver_version
from hhobench.solvers.peers.plugins import version_of
from hhobench.store.keys import key_of
from hhobench.store.meshes import file_identity
from hhobench.store.records import CONSTANT, Label
from hhobench.store.user_arrays import array_identity, remembered
from hhobench.store.user_solutions import NAMED_BY_CONTENT
from hhobench.sweep.config.files import find_file
from hhobench.sweep.messages import MeshSource

OWN_CODE = tuple(name for name, parameter in PARAMETERS.items() if parameter.pluggable)
_TOKEN = re.compile(r"(?:\d+\.?\d*|\.\d+)(?:[eE][-+]?\d+)?\w*|\w+|\*\*|//|&&|\|\||[<>=!]=|\S")
_LARGEST_SHOWN = 9  # An array with more entries is labelled by its shape and hash.


@dataclass(frozen=True, eq=False, slots=True)
class Choice:
    name: str
    value: Any
    label: Label
    identity: str  # empty for the parameter's default, so that giving it changes no key
    version: str = ""  # of code outside hhobench
    has_arrays: bool = False


def _without_layout(value: Any) -> Any:
    """Expressions with one space between their tokens. A table's keys are tags, unless they are conditions."""
    if isinstance(value, Mapping):
        pairs = [(_without_layout(key) if COMPARISON.search(key) else key, value[key]) for key in value]
        return {"table": [[key, _without_layout(item)] for key, item in sorted(pairs, key=lambda at: at[0])]}
    if isinstance(value, list):
        return [_without_layout(item) for item in value]
    return " ".join(_TOKEN.findall(value)) if isinstance(value, str) else value


def _may_name_tags(value: Any, constants: Collection[str]) -> bool:
    """Tags such as ``wall-1`` and ``wall - 1`` are different."""
    if isinstance(value, list):
        return any(_may_name_tags(item, constants) for item in value)
    if not (isinstance(value, str) and re.fullmatch(r"[\w .:,-]+", value)):
        return False
    return any(not is_built_in(word) and word not in constants for word in words_in(value))


def _expression(name: str, value: Any, constants: Collection[str]) -> Any:
    """The value in a form that does not depend on how it is typed."""
    if name == "periodic" or (name in ("dirichlet", "neumann") and _may_name_tags(value, constants)):
        return value
    if isinstance(value, int | float | str):
        with suppress(ValueError):
            return float(str(value))
    return _without_layout(value)


def _array_label(array: Any) -> Any:
    short = array_identity(array).removeprefix("array-")[:6]
    if not isinstance(array, np.ndarray):
        return f"solution ({short})"
    if array.size <= _LARGEST_SHOWN:
        return array.tolist()
    return f"array {'x'.join(map(str, array.shape))} ({short})"


def _label(value: Any) -> Label:
    value = _array_label(value) if isinstance(value, NAMED_BY_CONTENT) else value
    if isinstance(value, int | float | str):
        return value
    return json.dumps(value, ensure_ascii=False, default=_array_label)


def _has_arrays(value: Any) -> bool:
    if isinstance(value, list | dict):
        return any(map(_has_arrays, value.values() if isinstance(value, dict) else value))
    return isinstance(value, NAMED_BY_CONTENT)


def _identity(name: str, content: Any) -> str:
    return f"{name}={json.dumps(content, sort_keys=True, default=array_identity)}\n"


class Choices:
    """Makes the choices of one pipeline. It reads each file, and hashes each piece of code, once."""

    def __init__(self, folder: Path) -> None:
        self._folder = folder
        self._mesh, self._fields_file = cache(self._find_mesh), cache(self._read_fields)
        self._solver_version, self._version_of = cache(solver_version), cache(version_of)

    def _find_mesh(self, given: str) -> MeshSource:
        if family := parse_family(given):
            return MeshSource(family.text, family_identity(family), dimension=family.dimension)
        path = find_file(given, self._folder)
        size = sum(file.stat().st_size for file in mesh_files(path))
        return MeshSource(given, file_identity(path), str(path), size)

    def _read_fields(self, given: str) -> dict[str, Any]:
        arrays = load_fields(find_file(given, self._folder))
        return {name: remembered(array) for name, array in arrays.items()}

    def _fields(self, given: Any) -> Choice:
        if isinstance(given, str):
            arrays, label = self._fields_file(given), given
        else:
            arrays = {name: remembered(array) for name, array in load_fields(given).items()}
            names = list(arrays) if len(arrays) < 5 else [*list(arrays)[:3], "..."]
            label = f"{', '.join(names)} ({key_of(arrays)[:6]})"
        return Choice("fields", arrays, label, _identity("fields", arrays), has_arrays=True)

    def make(self, name: str, value: Any, constants: Collection[str]) -> Choice:
        """``constants`` has the names, in lower case, of those in the value's block."""
        if name.startswith(CONSTANT):
            return Choice(name, value, value, f"{name.lower()}={float(value)!r}\n")
        if name == "label":
            return Choice(name, value, value, "")
        if name == "fields":
            return self._fields(value)
        if name == "mesh":
            if not isinstance(value, str):
                raise InputError(f"mesh must be a family or a file's path, not {value!r}.")
            mesh = self._mesh(value)
            return Choice(name, mesh, mesh.label, _identity(name, mesh.identity))
        version, content = "", value
        if name == "solver":
            value = content = check_solver_name(value)
            version = self._solver_version(value)  # This raises if the user's own solver cannot be imported.
        elif name in OWN_CODE and is_reference(value):
            version = self._version_of(value, name)
        elif name in EXPRESSION_PARAMETERS:
            content = _expression(name, value, constants)
        default = "auto" if name == "solver" else getattr(Case, name, None)
        is_default = isinstance(value, int | float | str) and value == default
        identity = "" if is_default else _identity(name, [content, version])
        return Choice(name, value, _label(value), identity, version, _has_arrays(value))
