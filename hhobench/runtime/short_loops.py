"""A numba compiler pipeline for loops of few iterations, such as over a cell's faces or a row's blocks.

LLVM assumes that a loop of unknown length is long, and generates unrolled and vectorised versions of it. For a
short loop, choosing among them costs more than the work, so this pipeline turns them off. Loops of constant length
are still fully unrolled.
"""

from typing import Any

from llvmlite import ir
from numba.core import compiler, lowering, typed_passes
from numba.core.compiler_machinery import register_pass

_ONE = ir.IntType(32)(1)
_HINTS = (
    ["llvm.loop.unroll.runtime.disable"],
    ["llvm.loop.vectorize.width", _ONE],
    ["llvm.loop.interleave.count", _ONE],
)


class _HintingLower(lowering.Lower):
    def post_lower(self) -> None:
        hints = [self.module.add_metadata(hint) for hint in _HINTS]
        # LLVM reads a loop's hints from its back edge, in a metadata node whose first operand is itself.
        node = self.module.add_metadata([self.function.name])
        node.operands = (node, *hints)
        for block in self.function.blocks:
            if block.terminator is not None and block.terminator.opname == "br":
                block.terminator.set_metadata("llvm.loop", node)
        super().post_lower()


@register_pass(mutates_CFG=True, analysis_only=False)
class _HintingLowering(typed_passes.NativeLowering):
    _name = "hhobench_short_loops"
    lowering_class = _HintingLower


class ShortLoops(compiler.CompilerBase):
    def define_pipelines(self) -> list[Any]:
        manager = compiler.DefaultPassBuilder.define_nopython_pipeline(self.state)
        manager.passes = [
            (_HintingLowering if step is typed_passes.NativeLowering else step, description)
            for step, description in manager.passes
        ]
        manager.finalize()
        return [manager]
