"""How numba's typed code becomes LLVM code.

Most of the time of a compilation is proportional to the number of LLVM instructions that numba emits, so `Lower`
emits fewer for the same result. `ShortLoopsLower` also tells LLVM that loops have few iterations.
"""

from typing import Any

import numba
from llvmlite import ir
from numba import types
from numba.core import analysis, cgutils, lowering

from hhobench.runtime.wrapper import wrapper_module

_ONE = ir.IntType(32)(1)
_SHORT_LOOP_HINTS = (
    ["llvm.loop.unroll.runtime.disable"],
    ["llvm.loop.vectorize.width", _ONE],
    ["llvm.loop.interleave.count", _ONE],
)


def entry_address(
    context: Any, builder: Any, kind: Any, array: Any, index: list[tuple[Any, Any]], wraparound: bool
) -> Any:
    """Emit the address of an array's entry. ``index`` has a value and its numba type for each axis.

    numba's own version first copies the array's descriptor to the stack, which LLVM must then undo.
    """
    field = context.data_model_manager[kind].get_field_position

    def by_axis(name: str) -> list[Any]:
        return [builder.extract_value(array, [field(name), axis]) for axis in range(kind.ndim)]

    shape, places = by_axis("shape"), []
    for length, (value, integer) in zip(shape, index, strict=True):
        place = context.cast(builder, value, integer, types.intp if integer.signed else types.uintp)
        if wraparound and integer.signed:
            negative = builder.icmp_signed("<", place, place.type(0))
            place = builder.select(negative, builder.add(place, length), place)
        places.append(place)
    data = builder.extract_value(array, field("data"))
    strides = shape if kind.layout in "CF" else by_axis("strides")  # not read if the array is contiguous
    return cgutils.get_item_pointer2(context, builder, data, shape, strides, kind.layout, places)


def _plain_values(blocks: dict[int, Any]) -> set[str]:
    """The variables that need no place on the stack: they are assigned once, before each use on every path.

    numba keeps all variables that cross blocks on the stack, and loads a whole named tuple to read one field.
    """
    dominators = analysis.compute_cfg_from_blocks(blocks).dominators()
    assigned_in: dict[str, int] = {}
    others = analysis.must_use_alloca(blocks)
    for label, block in sorted(blocks.items()):  # the order in which numba emits them
        for line in block.body:
            is_assignment = isinstance(line, numba.core.ir.Assign)
            source = line.value if is_assignment else line
            if isinstance(source, numba.core.ir.Var | numba.core.ir.Inst):
                used = [source] if isinstance(source, numba.core.ir.Var) else source.list_vars()
                others |= {v.name for v in used if assigned_in.get(v.name) not in dominators.get(label, ())}
            if is_assignment:
                if line.target.name in assigned_in:
                    others.add(line.target.name)
                assigned_in[line.target.name] = label
    return assigned_in.keys() - others


class Lower(lowering.Lower):
    def create_cpython_wrapper(self, release_gil: bool = False) -> None:
        self.library.add_ir_module(wrapper_module(self, release_gil))

    def _entry(self, array: Any, index: Any) -> Any:
        """Emit the address of ``array[index]`` if that is one number. Otherwise return None."""
        kind, index_kind = self.typeof(array.name), self.typeof(index.name)
        several = isinstance(index_kind, types.BaseTuple)
        integers = list(index_kind) if several else [index_kind]
        if not (
            type(kind) is types.Array
            and kind.aligned
            and isinstance(kind.dtype, types.Integer | types.Float)
            and len(integers) == kind.ndim
            and all(isinstance(integer, types.Integer) for integer in integers)
            and not self.context.enable_boundscheck
        ):
            return None
        value = self.loadvar(index.name)
        values = cgutils.unpack_tuple(self.builder, value, kind.ndim) if several else [value]
        pairs = list(zip(values, integers, strict=True))
        return entry_address(
            self.context, self.builder, kind, self.loadvar(array.name), pairs, wraparound=True
        )

    def lower_getitem(self, resty: Any, expr: Any, value: Any, index: Any, signature: Any) -> Any:
        address = self._entry(value, index)
        if address is None:
            return super().lower_getitem(resty, expr, value, index, signature)
        return self.context.cast(self.builder, self.builder.load(address), signature.return_type, resty)

    def lower_setitem(self, target_var: Any, index_var: Any, value_var: Any, signature: Any) -> Any:
        kind = self.typeof(value_var.name)
        address = self._entry(target_var, index_var) if isinstance(kind, types.Number) else None
        if address is None:
            return super().lower_setitem(target_var, index_var, value_var, signature)
        number = self.typeof(target_var.name).dtype
        self.builder.store(
            self.context.cast(self.builder, self.loadvar(value_var.name), kind, number), address
        )
        return None


class ShortLoopsLower(Lower):
    """For functions without reference counting, whose loops are short, such as over a cell's faces.

    LLVM assumes that a loop of unknown length is long, and generates unrolled and vectorised versions of it. For a
    short loop, choosing among them costs more than the work, so they are turned off. Loops of constant length are
    still fully unrolled.
    """

    def init(self) -> None:
        super().init()
        self._singly_assigned_vars |= _plain_values(self.func_ir.blocks)

    def lower_block(self, block: Any) -> None:
        # Deleting a variable only releases its references.
        block = block.copy()
        block.body = [line for line in block.body if not isinstance(line, numba.core.ir.Del)]
        super().lower_block(block)

    def post_lower(self) -> None:
        hints = [self.module.add_metadata(hint) for hint in _SHORT_LOOP_HINTS]
        # LLVM reads a loop's hints from its back edge, in a metadata node whose first operand is itself.
        node = self.module.add_metadata([self.function.name])
        node.operands = (node, *hints)
        for block in self.function.blocks:
            if block.terminator is not None and block.terminator.opname == "br":
                block.terminator.set_metadata("llvm.loop", node)
        super().post_lower()
