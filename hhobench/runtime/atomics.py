"""Counters that kernels on several threads share. The arrays hold int64."""

import sys
from collections.abc import Callable
from typing import Any

from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.extending import intrinsic


def _intrinsic(definition: Callable[..., Any]) -> Callable[..., Any]:
    return intrinsic(definition)


def _address(context: Any, builder: Any, signature: Any, values: Any) -> Any:
    array = context.make_array(signature.args[0])(context, builder, values[0])
    return builder.gep(array.data, [values[1]])


@_intrinsic
def increment(_typing: Any, counters: Any, index: Any) -> Any:
    """Add one to ``counters[index]`` and return its old value. Whoever sees that sees all earlier writes."""

    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        address = _address(context, builder, signature, values)
        return builder.atomic_rmw("add", address, ir.IntType(64)(1), "acq_rel")

    return types.int64(counters, types.intp), generate


@_intrinsic
def observe(_typing: Any, counters: Any, index: Any) -> Any:
    """``counters[index]``, as another thread may have just left it."""

    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        return builder.load_atomic(_address(context, builder, signature, values), "acquire", 8)

    return types.int64(counters, types.intp), generate


@_intrinsic
def give_way(_typing: Any) -> Any:
    """Offer this core to another thread, which may be the one that we are waiting for."""

    def generate(_context: Any, builder: Any, _signature: Any, _values: Any) -> None:
        name = "SwitchToThread" if sys.platform == "win32" else "sched_yield"
        kind = ir.FunctionType(ir.IntType(32), [])
        builder.call(cgutils.get_or_insert_function(builder.module, kind, name), [])

    return types.void(), generate
