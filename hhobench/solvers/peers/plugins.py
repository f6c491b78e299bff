"""Users' own solvers, named by an entry point or as ``module:callable``."""

import ast
import hashlib
import inspect
import pkgutil
import re
import sys
from collections.abc import Callable
from contextlib import suppress
from dataclasses import replace
from importlib import invalidate_caches, metadata
from importlib.util import find_spec
from pathlib import Path
from typing import Any

from hhobench.errors import InputError
from hhobench.runtime import clock
from hhobench.solvers.peers.system import Answer, LinearSystem

ENTRY_POINT_GROUP = "hhobench.solvers"


def registered() -> dict[str, str]:
    """The ``module:callable`` behind each installed entry point."""
    points = metadata.entry_points(group=ENTRY_POINT_GROUP)
    return {point.name.lower(): f"{point.module}:{point.attr}" for point in points}


def check_reference(reference: str) -> str:
    """Check that this is ``module:callable`` and that the module exists, without importing it."""
    module, _, attribute = (part.strip() for part in reference.partition(":"))
    if module.endswith(".py") or not all(word.isidentifier() for word in f"{module}.{attribute}".split(".")):
        raise InputError(
            f"solver {reference!r} is not module:callable. For solve() in mine.py, write mine:solve."
        )
    package = module.partition(".")[0]
    if package not in sys.modules and find_spec(package) is None:
        # `python` looks in the current folder, but an installed command does not.
        if str(Path.cwd()) not in sys.path:
            sys.path.append(str(Path.cwd()))
        invalidate_caches()
        if find_spec(package) is None:
            raise InputError(
                f"solver {reference!r}: no module {package!r} is installed or in the current folder."
            )
    return f"{module}:{attribute}"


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


def version_of(name: str) -> str:
    """A hash of the solver's package, of the user's modules that it imports, and of libraries' versions."""
    solver = _load(name)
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
            parts[f"{package}/{relative}"] = source
            pending += _imports(source) if relative.endswith(".py") else []
    if not parts:  # The solver has no file, as in a notebook.
        with suppress(OSError, TypeError):
            parts[home] = inspect.getsource(solver).encode()
    if not parts:
        raise InputError(f"solver {name!r} has no source to tell its versions apart by. Put it in a file.")
    return f"{reference} {hashlib.sha256(repr(sorted(parts.items())).encode()).hexdigest()[:16]}"


def _load(name: str) -> Callable[[LinearSystem], Any]:
    try:
        solver = pkgutil.resolve_name(registered().get(name, name))
    except Exception as error:  # Importing runs the user's code, which can raise anything.
        raise InputError(f"solver {name!r} cannot be loaded: {type(error).__name__}: {error}") from error
    if not callable(solver):
        raise InputError(f"solver {name!r} cannot be called: it is of type {type(solver).__name__}.")
    return solver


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
