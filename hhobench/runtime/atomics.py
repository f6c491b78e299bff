"""Atomic operations on int64 arrays, for counters that kernels on several threads share."""

import sys
from typing import Any

from llvmlite import ir
from numba import types
from numba.core import cgutils

from hhobench.runtime.lanes import typed_intrinsic


def _address(context: Any, builder: Any, signature: Any, values: Any) -> Any:
    array = context.make_array(signature.args[0])(context, builder, values[0])
    return builder.gep(array.data, [values[1]])


@typed_intrinsic
def increment(_typing: Any, counters: Any, index: Any) -> Any:
    """Atomically add one to ``counters[index]``, and return its old value.

    A thread that reads the new value also sees everything that this thread wrote before.
    """

    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        address = _address(context, builder, signature, values)
        return builder.atomic_rmw("add", address, ir.IntType(64)(1), "acq_rel")

    return types.int64(counters, types.intp), generate


@typed_intrinsic
def observe(_typing: Any, counters: Any, index: Any) -> Any:
    """Atomically read ``counters[index]``, with acquire ordering."""

    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        return builder.load_atomic(_address(context, builder, signature, values), "acquire", 8)

    return types.int64(counters, types.intp), generate


@typed_intrinsic
def give_way(_typing: Any) -> Any:
    """Yield this core to another thread, which may be the one that the caller is waiting for."""

    def generate(_context: Any, builder: Any, _signature: Any, _values: Any) -> None:
        name = "SwitchToThread" if sys.platform == "win32" else "sched_yield"
        kind = ir.FunctionType(ir.IntType(32), [])
        builder.call(cgutils.get_or_insert_function(builder.module, kind, name), [])

    return types.void(), generate
