"""Users' own solvers, named by an entry point or as ``module:callable``."""

import ast
import hashlib
import inspect
import re
import sys
from collections.abc import Callable
from contextlib import suppress
from dataclasses import replace
from importlib import metadata
from importlib.util import find_spec
from pathlib import Path
from typing import Any

from hhobench.errors import InputError
from hhobench.runtime import clock
from hhobench.runtime.user_code import load_callable
from hhobench.solvers.peers.system import Answer, LinearSystem

ENTRY_POINT_GROUP = "hhobench.solvers"


def registered() -> dict[str, str]:
    """The ``module:callable`` behind each installed entry point."""
    points = metadata.entry_points(group=ENTRY_POINT_GROUP)
    return {point.name.lower(): f"{point.module}:{point.attr}" for point in points}


def run(name: str, system: LinearSystem) -> Answer:
    """Call the user's solver on a copy of the system, and check what it returns."""
    import numpy as np
    from threadpoolctl import threadpool_limits

    with clock.paused():
        solver = _load(name)
    # A solver that overwrites its input must not change the system that its answer is checked against.
    copy = replace(
        system, matrix=system.matrix.copy(), rhs=system.rhs.copy(), near_null=system.near_null.copy()
    )
    with threadpool_limits(system.threads):
        start = clock.now()
        returned = solver(copy)
        seconds = clock.now() - start
    answer = returned if isinstance(returned, Answer) else Answer(returned, None, 0.0, seconds)
    solution = answer.solution
    with suppress(ValueError):
        solution = np.asarray(solution)
    size = len(system.rhs)
    if getattr(solution, "shape", None) not in ((size,), (size, 1)) or solution.dtype.kind not in "fiu":
        got = answer.solution
        kind = (
            f"{got.dtype} values of shape {got.shape}" if isinstance(got, np.ndarray) else type(got).__name__
        )
        raise InputError(
            f"solver {name!r} must return an Answer or a vector of {size} real numbers, not {kind}."
        )
    return replace(
        answer,
        solution=solution.ravel().astype(np.float64),
        iterations=None if answer.iterations is None else int(answer.iterations),
        setup_seconds=float(answer.setup_seconds),
        solve_seconds=float(answer.solve_seconds),
        residual_history=tuple(map(float, answer.residual_history)),
    )


def version_of(name: str, parameter: str = "solver") -> str:
    """A hash of the callable's package, of the user's modules that it imports, and of libraries' versions.

    Comments, docstrings and formatting do not count. It serves a smoother or an agglomeration too.
    """
    solver = _load(name, parameter)
    reference = registered().get(name, name)
    home = re.split("[.:]", reference)[0]
    distributions = metadata.packages_distributions()
    parts: dict[str, bytes] = {}
    pending, seen = [home], {"hhobench", *sys.stdlib_module_names}
    while pending:
        package = pending.pop()
        if package in seen:
            continue
        seen.add(package)
        for distribution in distributions.get(package, []):
            parts[distribution] = metadata.version(distribution).encode()
        for relative, source in _sources(package, libraries_too=package == home).items():
            parts[f"{package}/{relative}"] = _without_layout(source) if relative.endswith(".py") else source
            pending += _imports(source) if relative.endswith(".py") else []
    if not parts:  # The solver has no file, as in a notebook.
        with suppress(OSError, TypeError):
            parts[home] = _without_layout(inspect.getsource(solver).encode())
    if not parts:
        raise InputError(
            f"{parameter} {name!r} has no source to tell its versions apart by. Put it in a file."
        )
    return f"{reference} {hashlib.sha256(repr(sorted(parts.items())).encode()).hexdigest()[:16]}"


def _load(name: str, parameter: str = "solver") -> Callable[..., Any]:
    return load_callable(registered().get(name, name), parameter)


def _without_layout(source: bytes) -> bytes:
    """Python source without its comments, docstrings and formatting."""
    try:
        tree = ast.parse(source)
    except (SyntaxError, ValueError):
        return source
    for node in ast.walk(tree):
        if isinstance(node, ast.Module | ast.FunctionDef | ast.AsyncFunctionDef | ast.ClassDef):
            node.body = node.body[ast.get_docstring(node) is not None :]
    return ast.unparse(tree).encode()


def _sources(package: str, libraries_too: bool) -> dict[str, bytes]:
    """The Python files and compiled extensions of a top-level module or package."""
    try:
        spec = find_spec(package)
    except ValueError:  # a script that is being run
        places = [getattr(sys.modules[package], "__file__", None)]
    else:
        places = list(spec.submodule_search_locations or [spec.origin or ""]) if spec else []
    return {
        file.relative_to(place.parent).as_posix(): file.read_bytes()
        for place in map(Path, filter(None, places))
        if libraries_too or place.parent.name not in ("site-packages", "dist-packages")
        for file in (place.rglob("*") if place.is_dir() else [place])
        if file.suffix in (".py", ".so", ".pyd") and file.is_file()
    }


def _imports(source: bytes) -> list[str]:
    """The top-level packages that this source imports."""
    try:
        nodes = list(ast.walk(ast.parse(source)))
    except (SyntaxError, ValueError):
        return []
    names = [alias.name for node in nodes if isinstance(node, ast.Import) for alias in node.names]
    names += [str(node.module) for node in nodes if isinstance(node, ast.ImportFrom) and not node.level]
    return [name.partition(".")[0] for name in names]
