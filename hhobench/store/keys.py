"""The hashes that name cases and artefacts: of JSON values, and of hhobench's own source code."""

import ast
import hashlib
import json
import pkgutil
import re
from collections.abc import Iterator
from contextlib import suppress
from functools import cache
from pathlib import Path
from typing import Any

from hhobench.runtime.folders import cache_folders, write_whole
from hhobench.runtime.sources import sources_behind
from hhobench.store.user_arrays import array_identity

NUMERICAL_CODE = "hhobench.solvers.api"
_ROOT = Path(__file__).resolve().parents[2]
# A module's name at the start of a string, or in an import within a one-line program for `python -c`.
# The second group matches if the name is completed at run time.
_MODULE_NAME = re.compile(rb"""(?:["']|["';] ?(?:from|import) )(hhobench(?:\.\w+)+)(\.[{"'])?""")
_FILE_NAME = re.compile(rb"""["'](\w+)\.py["']""")


def digest(value: Any) -> str:
    """The first 128 bits of the SHA-256 of a JSON value. It depends on the order of dictionary keys."""
    text = json.dumps(value, separators=(",", ":"), default=array_identity)
    return hashlib.sha256(text.encode()).hexdigest()[:32]


def key_of(value: Any) -> str:
    """A `digest` that does not depend on the order of dictionary keys."""
    return digest(json.dumps(value, sort_keys=True, default=array_identity))


def _is_docstring(node: Any) -> bool:
    return type(node) is ast.Expr and type(node.value) is ast.Constant


def _tree_as_json(node: Any) -> Any:
    # The output of ast.dump would differ between Python versions, because newer ones add empty fields.
    if isinstance(node, list):
        return [_tree_as_json(item) for item in node if not _is_docstring(item)]
    if isinstance(node, ast.Constant):
        return ascii(node.value)
    if isinstance(node, ast.AST):
        parts = ((name, _tree_as_json(value)) for name, value in ast.iter_fields(node))
        return [type(node).__name__, {name: part for name, part in parts if part is not None and part != []}]
    return node


@cache
def source_digest(source: bytes) -> str:
    """A hash of Python source that ignores comments, docstrings and formatting."""
    return digest(_tree_as_json(ast.parse(source)))


def _modules_named_in(module: str, source: bytes) -> Iterator[str]:
    """The modules that a source may run as programs or load by name. Some of them may not exist."""
    for name, is_prefix in _MODULE_NAME.findall(source):
        yield name.decode()
        if is_prefix:
            folder = _ROOT.joinpath(*name.decode().split("."))
            yield from (found.name for found in pkgutil.iter_modules([str(folder)], f"{name.decode()}."))
    for stem in _FILE_NAME.findall(source):
        # The file is in the same folder, and the source is either a plain module or a package's __init__.
        yield from (f"{package}.{stem.decode()}" for package in (module.rpartition(".")[0], module))


def hashed_sources(module: str) -> dict[str, bytes]:
    """The source of ``module`` and of all the hhobench code that it can run, by module name.

    Besides imports, this follows strings that name a file in the same folder, a module, or a package whose
    module is chosen at run time.
    """
    found: dict[str, bytes] = {}
    pending = [module]
    while pending:
        if (start := pending.pop()) in found:
            continue
        for name, source in sources_behind(start).items():
            # The top-level package names every public module, but only to export it.
            if name not in found and name != "hhobench":
                pending += _modules_named_in(name, source)
            found[name] = source
    return dict(sorted(found.items()))


@cache
def code_version(module: str = NUMERICAL_CODE) -> str:
    """A hash of the `hashed_sources` of a module that ignores comments, docstrings and formatting."""
    sources = hashed_sources(module)
    if not sources:
        raise ModuleNotFoundError(f"There is no source of {module} to hash.")
    # Parsing would cost every process half a second, so the result is cached on disk under a hash of the bytes.
    raw_hash = hashlib.sha256(repr([sources, sources_behind(__name__)]).encode()).hexdigest()[:32]
    folders = cache_folders("versions")
    for folder in folders:
        with suppress(OSError, ValueError):
            if re.fullmatch("[0-9a-f]{12}", version := (folder / raw_hash).read_text()):
                return version
    version = digest({name: source_digest(source) for name, source in sources.items()})[:12]
    with suppress(OSError):
        write_whole(folders[-1] / raw_hash, version.encode())
    return version
