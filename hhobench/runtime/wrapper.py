"""The function that unpacks Python's arguments for a kernel.

Kernels take named tuples of many arrays. numba branches on each of them, which makes this function longer than
the kernel. Here each argument is unpacked in straight-line code.
"""

from functools import partial
from typing import Any

from llvmlite import ir
from numba import types
from numba.core import callwrapper, cgutils, pythonapi

_TUPLES = types.Tuple | types.UniTuple | types.NamedTuple | types.NamedUniTuple


def _is_plain(kind: Any) -> bool:
    """Whether a value needs no clean-up after the call, in a kernel that counts no references."""
    if isinstance(kind, _TUPLES):
        return all(map(_is_plain, kind))
    return type(kind) is types.Array or isinstance(kind, types.Number | types.Boolean)


def _unpack(api: Any, kind: Any, source: Any) -> Any:
    """numba chose the kernel by the types of these very objects, so their shapes need no second check."""
    builder = api.builder
    if not _is_plain(kind) or not isinstance(kind, _TUPLES | types.Array):
        return pythonapi.PythonAPI.to_native_value(api, kind, source)
    value_type = api.context.get_value_type(kind)
    if isinstance(kind, types.Array):
        with builder.goto_entry_block():
            place = builder.alloca(value_type)
        code = api.numba_array_adaptor(source, builder.bitcast(place, api.voidptr))
        return pythonapi.NativeValue(builder.load(place), is_error=cgutils.is_not_null(builder, code))
    value, failed = value_type(ir.Undefined), cgutils.false_bit
    for position, item_kind in enumerate(kind):
        item = _unpack(api, item_kind, api.tuple_getitem(source, position))
        value, failed = builder.insert_value(value, item.value, position), builder.or_(failed, item.is_error)
    return pythonapi.NativeValue(value, is_error=failed)


class _Wrapper(callwrapper.PyCallWrapper):
    def build_wrapper(self, api: Any, *arguments: Any) -> None:
        if not self.context.enable_nrt:
            api.to_native_value = partial(_unpack, api)
        super().build_wrapper(api, *arguments)


def wrapper_module(lower: Any, release_gil: bool) -> Any:
    """The LLVM module with the wrapper of the function that ``lower`` has emitted."""
    context, description = lower.context, lower.fndesc
    module = context.create_module("wrapper")
    signature = context.call_conv.get_function_type(description.restype, description.argtypes)
    callee = ir.Function(module, signature, description.llvm_func_name)
    wrapper, _ = _Wrapper(
        context, module, callee, description, lower.env, lower.call_helper, release_gil
    ).build()
    # It spends its time in calls to Python, so optimising it would gain nothing.
    wrapper.attributes.add("noinline")
    wrapper.attributes.add("optnone")
    return module
