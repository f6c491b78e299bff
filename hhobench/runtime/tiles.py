"""Small square matrices that live in SIMD registers, as a tuple with one `Lanes` for each row.

``size`` is a `constant`. A row has the next power of two as its width, and its spare lanes hold any finite value.
"""

from typing import Any

from llvmlite import ir
from numba import types
from numba.core import cgutils

from hhobench.runtime.lanes import Lanes, address_of, fused, shuffled, summed, typed_intrinsic, widened

_INT32 = ir.IntType(32)


def _row_type(size: int) -> Lanes:
    return Lanes(1 << (size - 1).bit_length())


def _zeros(lanes: Lanes) -> Any:
    return ir.Constant(ir.VectorType(ir.DoubleType(), lanes.width), None)


@typed_intrinsic
def load_exactly(_typing: Any, array: Any, index: Any, size: Any) -> Any:
    """``array[index:index + len(size)]``, with zeros in the spare lanes."""
    count, lanes = len(size), _row_type(len(size))

    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        vector = builder.load(address_of(context, builder, signature, values, count), align=8)
        order = ir.Constant(ir.VectorType(_INT32, lanes.width), [min(i, count) for i in range(lanes.width)])
        return builder.shuffle_vector(vector, ir.Constant(vector.type, None), order)

    return lanes(array, index, size), generate


@typed_intrinsic
def store_exactly(_typing: Any, array: Any, index: Any, size: Any, lanes: Any) -> Any:
    """``array[index:index + len(size)] = lanes``. What follows may be another thread's, and is not touched."""

    def generate(context: Any, builder: Any, signature: Any, values: Any) -> None:
        vector = shuffled(builder, values[3], list(range(len(size))))
        builder.store(vector, address_of(context, builder, signature, values, len(size)), align=8)

    return types.void(array, index, size, lanes), generate


@typed_intrinsic
def load_tile(_typing: Any, array: Any, index: Any, size: Any) -> Any:
    """The matrix stored row by row from ``array[index]``, widened to doubles."""
    count, lanes = len(size), _row_type(len(size))

    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        starts = (builder.add(values[1], values[1].type(i * count)) for i in range(count))
        rows = (address_of(context, builder, signature, (values[0], at), lanes.width) for at in starts)
        return cgutils.pack_array(builder, [widened(builder, builder.load(row, align=4)) for row in rows])

    return types.UniTuple(lanes, count)(array, types.intp, size), generate


@typed_intrinsic
def zero_tile(_typing: Any, size: Any) -> Any:
    count, lanes = len(size), _row_type(len(size))
    return types.UniTuple(lanes, count)(size), lambda _c, builder, *_: cgutils.pack_array(
        builder, [_zeros(lanes)] * count
    )


@typed_intrinsic
def add_terms(_typing: Any, terms: Any, tile: Any, lanes: Any) -> Any:
    """``terms + tile * lanes``, row by row: the product of a tile and a vector, before its `row_totals`."""

    def generate(_context: Any, builder: Any, _signature: Any, values: Any) -> Any:
        rows = zip(*(cgutils.unpack_tuple(builder, each) for each in values[:2]), strict=True)
        return cgutils.pack_array(builder, [fused(builder, row, values[2], old) for old, row in rows])

    return terms(terms, tile, lanes), generate


@typed_intrinsic
def row_totals(_typing: Any, tile: Any) -> Any:
    """Lane i is the sum of all lanes of row i."""

    def generate(_context: Any, builder: Any, _signature: Any, values: Any) -> Any:
        totals = _zeros(tile.dtype)
        for i, row in enumerate(cgutils.unpack_tuple(builder, values[0])):
            totals = builder.insert_element(totals, summed(builder, row), _INT32(i))
        return totals

    return tile.dtype(tile), generate


@typed_intrinsic
def add_transposed(_typing: Any, addend: Any, tile: Any, lanes: Any) -> Any:
    """``addend + tile.T @ lanes``."""

    def generate(_context: Any, builder: Any, _signature: Any, values: Any) -> Any:
        sums = values[0]
        for i, row in enumerate(cgutils.unpack_tuple(builder, values[1])):
            sums = fused(builder, row, shuffled(builder, values[2], [i] * lanes.width), sums)
        return sums

    return addend(addend, tile, lanes), generate
