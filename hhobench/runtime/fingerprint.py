"""A hash of everything that decides a kernel's machine code, which names it in the cache.

numba's own cache checks only the file of the kernel itself, so it would keep old code after an edit to a function
that the kernel calls from another file. This hash covers the kernel's bytecode and the value of each global that it
names, and so on through the functions that it calls. An edit to any other code recompiles nothing.
"""

import hashlib
import sys
from collections.abc import Iterator
from functools import cache
from types import CodeType, ModuleType
from typing import Any

import llvmlite
import numba
import numpy as np
from numba import types
from numba.core.dispatcher import Dispatcher

from hhobench.runtime.sources import sources_behind

_LIBRARIES = ("builtins", "math", "cmath", "operator", "_operator", "numpy", "numba")
_SETTINGS = ("OPT", "LOOP_VECTORIZE", "SLP_VECTORIZE", "BOUNDSCHECK", "DEBUGINFO_DEFAULT", "USING_SVML")


def _hash(value: Any) -> str:
    return hashlib.sha256(repr(value).encode()).hexdigest()[:32]


@cache
def _sources(module: str) -> str:
    return _hash(sources_behind(module))


def _names(code: CodeType) -> Iterator[str]:
    """The globals that the code may read. Its attributes are among them, which does no harm."""
    yield from code.co_names
    for constant in code.co_consts:
        if isinstance(constant, CodeType):
            yield from _names(constant)


def _bytecode(code: CodeType, docstring: str | None = None) -> Any:
    constants = [
        _bytecode(value) if isinstance(value, CodeType) else value
        for value in code.co_consts
        if value is not docstring or value is None
    ]
    arguments = code.co_argcount, code.co_kwonlyargcount, code.co_flags, code.co_varnames, code.co_freevars
    return code.co_code, code.co_exceptiontable, code.co_names, arguments, constants


def _describe(value: Any, user: Any, within: tuple[Any, ...]) -> Any:
    """What the compiler takes from a value that the function ``user`` reads. ``within`` stops a recursion."""
    if any(value is outer for outer in within):
        return value.__name__
    if isinstance(value, Dispatcher):
        return _function(value, (*within, value))
    if value is None or isinstance(value, int | float | complex | str | bytes | np.generic | np.dtype):
        return value
    if isinstance(value, tuple):
        return getattr(value, "_fields", ()), [_describe(item, user, within) for item in value]
    if isinstance(value, np.ndarray):
        return value.dtype, value.shape, value.strides, value.tobytes()
    if isinstance(value, types.Type):
        return _type(value)
    if isinstance(value, type) and issubclass(value, tuple) and hasattr(value, "_fields"):
        return value.__module__, value.__qualname__, value._fields, getattr(value, "_field_defaults", None)
    if isinstance(value, ModuleType):
        if value.__name__.partition(".")[0] in _LIBRARIES:
            return value.__name__
        return _members(vars(value), user, (*within, value))
    name, module = getattr(value, "__name__", None), getattr(value, "__module__", None) or ""
    if name and module.partition(".")[0] in _LIBRARIES:
        return module, name
    if isinstance(value, numba.extending._Intrinsic):
        return name, _sources(module)
    # For anything else, fall back on all the source that could have defined it.
    return name, _sources(module), _sources(user.__module__)


def _members(namespace: dict[str, Any], user: Any, within: tuple[Any, ...]) -> Any:
    names = sorted(namespace.keys() & _names(user.__code__))
    return [(name, _describe(namespace[name], user, within)) for name in names]


_known: dict[Dispatcher, str] = {}


def _function(dispatcher: Any, within: tuple[Any, ...]) -> str:
    if dispatcher not in _known:
        function = dispatcher.py_func
        captured = tuple(cell.cell_contents for cell in function.__closure__ or ())
        defaults = function.__defaults__, tuple((function.__kwdefaults__ or {}).items())
        parts = (
            (function.__module__, function.__qualname__, type(dispatcher).__name__),
            sorted(dispatcher.targetoptions.items()),
            _bytecode(function.__code__, function.__doc__),
            _describe((captured, defaults), function, within),
            _members(function.__globals__, function, within),
        )
        _known[dispatcher] = _hash(parts)
    return _known[dispatcher]


def _type(kind: Any) -> Any:
    """A numba type's name, with the names of a named tuple's fields, which numba leaves out."""
    if isinstance(kind, types.NamedTuple | types.NamedUniTuple):
        named = kind.instance_class
        return named.__module__, named.__qualname__, kind.fields, [_type(item) for item in kind]
    return [_type(item) for item in kind] if isinstance(kind, types.Tuple | types.UniTuple) else str(kind)


def fingerprint(dispatcher: Any, argument_types: tuple[Any, ...]) -> str:
    """The hash for a kernel with these argument types, on this processor."""
    versions = sys.version, numba.__version__, llvmlite.__version__, np.__version__
    settings = [str(getattr(numba.config, name, None)) for name in _SETTINGS]
    compiler = _sources("hhobench.runtime.compiler"), dispatcher.targetctx.codegen().magic_tuple()
    code = _function(dispatcher, (dispatcher,))
    return _hash((versions, settings, compiler, code, [_type(kind) for kind in argument_types]))
