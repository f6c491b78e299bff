"""Hashes of values and of code."""

import ast
import hashlib
import json
import os
import re
from contextlib import suppress
from functools import cache
from pathlib import Path
from typing import Any

from platformdirs import user_cache_path

from hhobench.runtime.sources import sources_behind

NUMERICAL_CODE = "hhobench.solvers.steps"


def digest(value: Any) -> str:
    """128 bits of the SHA-256 of a JSON value. The order of a table's keys counts."""
    return hashlib.sha256(json.dumps(value, separators=(",", ":")).encode()).hexdigest()[:32]


def key_of(value: Any) -> str:
    """A `digest` in which the order of a table's keys does not count."""
    return digest(json.dumps(value, sort_keys=True))


def _is_docstring(node: Any) -> bool:
    return type(node) is ast.Expr and type(node.value) is ast.Constant


def _meaning(node: Any) -> Any:
    # Not ast.dump: it differs between Python versions, which add empty fields.
    if isinstance(node, list):
        return [_meaning(item) for item in node if not _is_docstring(item)]
    if isinstance(node, ast.Constant):
        return ascii(node.value)
    if isinstance(node, ast.AST):
        parts = ((name, _meaning(value)) for name, value in ast.iter_fields(node))
        return [type(node).__name__, {name: part for name, part in parts if part is not None and part != []}]
    return node


@cache
def source_digest(source: bytes) -> str:
    """A hash of Python source in which comments, docstrings and layout do not count."""
    return digest(_meaning(ast.parse(source)))


@cache
def code_version(module: str = NUMERICAL_CODE) -> str:
    """A hash of a module and of all that it imports from hhobench."""
    sources = sources_behind(module)
    # Parsing would cost every process half a second, so the answer is kept under a hash of the plain bytes.
    plain = hashlib.sha256(repr([sources, sources_behind(__name__)]).encode()).hexdigest()[:32]
    memo = Path(os.environ.get("HHOBENCH_CACHE") or user_cache_path("hhobench")) / "versions" / plain
    with suppress(OSError, ValueError):
        if re.fullmatch("[0-9a-f]{12}", version := memo.read_text()):
            return version
    version = digest({name: source_digest(source) for name, source in sources.items()})[:12]
    with suppress(OSError):
        memo.parent.mkdir(parents=True, exist_ok=True)
        memo.write_text(version)
    return version
