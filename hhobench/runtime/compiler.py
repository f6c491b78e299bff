"""numba's compiler pipeline, without the work that does not change a kernel's speed.

numba optimises every function and generates its machine code, and then does both again in each caller. Here only
kernels become machine code.

This package uses private parts of numba, which is why pyproject.toml has an upper bound on numba's version.
"""

from contextlib import suppress
from types import BuiltinFunctionType, CodeType
from typing import Any, ClassVar

from numba import types
from numba.core import codegen, compiler, errors, registry, typed_passes, untyped_passes
from numba.core.compiler_machinery import register_pass

from hhobench.runtime.lowering import Lower, ShortLoopsLower

_NEVER_INLINED = 400  # instructions; LLVM inlines functions of up to about a tenth of this


class _KernelLibrary(codegen.JITCodeLibrary):
    """The LLVM code of a kernel, with that of everything that it calls.

    A helper that is too large to inline is linked after optimising, so that each caller does not optimise it again.
    """

    def __init__(self, *arguments: Any) -> None:
        super().__init__(*arguments)
        self.is_large = False
        self.large_callees: dict[Any, None] = {}  # those not yet linked, in a fixed order

    def _optimize_functions(self, module: Any) -> None:
        module.data_layout = self._codegen._data_layout
        for function in module.functions:
            if not function.is_declaration and not function.name.startswith("_ZN7cpython"):  # not the wrapper
                passes, builder = self._codegen._function_pass_manager()
                passes.run(function, builder)

    def add_linking_library(self, library: Any) -> None:
        library._ensure_finalized()
        if getattr(library, "is_large", False):
            self.large_callees[library] = None
        else:
            self.large_callees |= getattr(library, "large_callees", {})
            super().add_linking_library(library)

    def _link_large_callees(self) -> None:
        for library in self.large_callees:
            self._final_module.link_in(library._get_module_for_linking(), preserve=True)
        self.large_callees = {}

    def _optimize_final_module(self) -> None:
        super()._optimize_final_module()
        self._link_large_callees()


class _HelperLibrary(_KernelLibrary):
    """The LLVM code of a helper. It is linked into its callers, and never becomes machine code by itself."""

    def _optimize_final_module(self) -> None:
        codegen.JITCodeLibrary._optimize_final_module(self)
        blocks = (block for function in self._final_module.functions for block in function.blocks)
        self.is_large = sum(1 for block in blocks for _ in block.instructions) > _NEVER_INLINED
        if self.is_large:
            self._link_large_callees()

    def _finalize_final_module(self) -> None:
        self._finalized = True


class _InlinedLibrary(_HelperLibrary):
    """The LLVM code of an inlined helper, which is optimised as part of each caller."""

    def _optimize_final_module(self) -> None:
        pass


@register_pass(mutates_CFG=True, analysis_only=False)
class _Lowering(typed_passes.NativeLowering):
    _name = "hhobench_lowering"

    def lowering_class(self, context: Any, *arguments: Any, **keywords: Any) -> Any:
        return (Lower if context.enable_nrt else ShortLoopsLower)(context, *arguments, **keywords)

    def run_pass(self, state: Any) -> bool:
        is_helper = state.flags.no_cpython_wrapper
        helper_library = _InlinedLibrary if state.flags.forceinline else _HelperLibrary
        library = helper_library if is_helper else _KernelLibrary
        state.library = library(state.targetctx.codegen(), state.func_id.func_qualname)
        state.library.enable_object_caching()
        state.flags.no_compile = is_helper
        super().run_pass(state)
        if is_helper:
            # numba finds a callee's code by its entry point, which must be a built-in function of its own.
            entry_point = object().__sizeof__
            state.cr = state.cr._replace(cfunc=entry_point)
            state.targetctx.insert_user_function(entry_point, state.cr.fndesc, [state.library])
        return True


class _Typing:
    """numba's typing context, which here remembers the type of each operation on numbers and arrays."""

    _known: ClassVar[dict[Any, Any]] = {}

    def __init__(self, context: Any, counts_references: bool) -> None:
        self._context, self._counts_references = context, counts_references

    def __getattr__(self, name: str) -> Any:
        return getattr(self._context, name)

    def resolve_function_type(self, function: Any, arguments: Any, keywords: Any) -> Any:
        if keywords or not isinstance(function, BuiltinFunctionType | types.Function):
            return self._context.resolve_function_type(function, arguments, keywords)
        key = function, tuple(arguments), self._counts_references
        if self._known.get(key) is None:
            self._known[key] = self._context.resolve_function_type(function, arguments, keywords)
        return self._known[key]


class Pipeline(compiler.CompilerBase):
    def define_pipelines(self) -> list[Any]:
        state = self.state
        state.typingctx = _Typing(state.typingctx, state.flags.nrt)
        # These passes would find nothing to do: array expressions allocate, and closures are nested code.
        idle: list[Any] = [] if state.flags.nrt else [typed_passes.NopythonRewrites]
        if not any(isinstance(constant, CodeType) for constant in state.func_id.code.co_consts):
            idle.append(untyped_passes.InlineClosureLikes)
        manager = compiler.DefaultPassBuilder.define_nopython_pipeline(state)
        manager.passes = [
            (_Lowering if step is typed_passes.NativeLowering else step, description)
            for step, description in manager.passes
            if step not in idle
        ]
        manager.finalize()
        return [manager]


class Helper(registry.CPUDispatcher):
    """A function that only compiled code calls."""

    def __call__(self, *_arguments: Any, **_keywords: Any) -> Any:
        raise TypeError(f"{self.py_func.__name__} is a helper: only a kernel can call it.")

    def get_call_template(self, args: Any, kws: Any) -> Any:
        # numba compiles a version for each constant argument. Inlining specialises the code anyway.
        if self.targetoptions.get("forceinline"):
            with suppress(errors.TypingError):
                return super().get_call_template([types.unliteral(kind) for kind in args], kws)
        return super().get_call_template(args, kws)
