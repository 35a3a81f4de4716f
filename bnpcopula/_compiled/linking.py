"""Link and optimise a function once, in the entry that it ends up in.

numba links each function with all its callees, optimises the lot and turns it into machine code, at
every level of calls. Functions that only compiled code calls never run in that form, and the
sampler's calls are eight deep, so skipping that work shortens a first fit.

That means replacing private methods of numba, so it is done only on the releases that it has been
tested with. Any other compiles in numba's usual way, which is only slower.
"""

from __future__ import annotations

import gc
from typing import Any

import numba
from llvmlite import binding
from numba.core import cgutils, codegen, compiler, targetconfig

# To add a release, raise the last of these and run all tests with it, the slow ones too.
_FIRST_TESTED, _LAST_TESTED = (0, 60), (0, 68)
IS_TESTED = _FIRST_TESTED <= numba.version_info.short <= _LAST_TESTED
# These serve features of Python that the package's compiled code does without.
_IDLE_PASSES = {
    *("WithLifting", "InlineClosureLikes", "RewriteDynamicRaises", "MakeFunctionToJitFunction"),
    *("InlineInlinables", "FindLiterallyCalls", "LiteralUnroll", "DeadBranchPrune"),
    *("LiteralPropagationSubPipelinePass", "RewriteSemanticConstants", "NopythonRewrites"),
    "InlineOverloads",
    "IRLegalization",  # marks where each variable's reference is dropped; none is counted here
}
_OWN_OPTIONS = ("release_gil", "no_cpython_wrapper", "no_cfunc_wrapper", "no_compile")
_HAS_PASS_BUILDER = numba.version_info.short >= (0, 62)
_Library: Any = codegen.JITCodeLibrary if IS_TESTED else object


class _WithoutMachineCode:
    """A code generator that skips the one step that needs the function's address."""

    def __init__(self, generator: Any) -> None:
        self._codegen = generator

    def set_env(self, name: str, environment: Any) -> None:
        pass

    def __getattr__(self, name: str) -> Any:
        return getattr(self._codegen, name)


class _Part(_Library):
    """One function, as it was generated."""

    attributes: tuple[str, ...] = ()  # LLVM's, for the function itself

    @property
    def codegen(self) -> Any:
        return _WithoutMachineCode(self._codegen)

    def add_ir_module(self, module: Any) -> None:
        defined = [each for each in module.functions if not each.is_declaration]
        for attribute in self.attributes if defined else ():
            defined[0].attributes.add(attribute)
        for function in defined:  # numba would copy the whole module to set this
            function.linkage = function.linkage or "linkonce_odr"
        self._final_module = binding.parse_assembly(cgutils.normalize_ir_text(str(module)))
        self._final_module.data_layout = self._codegen._data_layout

    def _get_module_for_linking(self) -> Any:
        return self._final_module

    def finalize(self) -> None:
        self._finalized = True

    def get_pointer_to_function(self, name: str) -> int:
        self._ensure_finalized()
        return 0


class _Whole(_Library):
    """An entry, with all that it calls."""

    def finalize(self) -> None:
        callees_first: dict[Any, None] = {}

        def visit(library: Any) -> None:
            for callee in library._linking_libraries:
                if callee not in callees_first:
                    if isinstance(callee, _Part):
                        visit(callee)
                    callees_first[callee] = None

        visit(self)
        # The linker drops a function that nothing calls yet.
        self._linking_libraries = list(callees_first)[::-1]
        super().finalize()

    def _optimize_functions(self, module: Any) -> None:
        """They are optimised with the rest, once that is linked in."""
        module.data_layout = self._codegen._data_layout

    def _optimize_final_module(self) -> None:
        """numba makes a first pass to prune reference counts, which this code does not have."""
        if not _HAS_PASS_BUILDER:
            super()._optimize_final_module()
            return
        manager, builder = self._codegen._module_pass_manager()
        manager.run(self._final_module, builder)


class _Lean(compiler.Compiler):
    def define_pipelines(self) -> Any:
        pipelines = super().define_pipelines()
        # A function is compiled again for each set of options that its callers have. These say
        # only how the caller itself is called, so its callees need not see them.
        for name in _OWN_OPTIONS if IS_TESTED else ():
            targetconfig.ConfigStack().top().discard(name)
        for pipeline in pipelines if IS_TESTED else ():
            pipeline.passes = [p for p in pipeline.passes if p[0].__name__ not in _IDLE_PASSES]
        return pipelines


class LinkOnly(_Lean):
    """The ``pipeline_class`` of functions that Python never calls."""

    attributes: tuple[str, ...] = ()

    def compile_extra(self, function: Any) -> Any:
        if IS_TESTED:
            self.state.library = _Part(self.state.targetctx.codegen(), function.__qualname__)
            self.state.library.attributes = self.attributes
        return super().compile_extra(function)


class Apart(LinkOnly):
    attributes = ("noinline",)


class Compact(LinkOnly):
    attributes = ("noinline", "optsize")


class Entry(_Lean):
    """The ``pipeline_class`` of functions that get machine code."""

    def compile_extra(self, function: Any) -> Any:
        if IS_TESTED:
            self.state.library = _Whole(self.state.targetctx.codegen(), function.__qualname__)
            self.state.library.enable_object_caching()
        # Compiling makes millions of objects, and each collection that they set off also walks
        # all of pandas and scikit-learn.
        collecting = gc.isenabled()
        gc.disable()
        try:
            return super().compile_extra(function)
        finally:
            if collecting:
                gc.enable()
