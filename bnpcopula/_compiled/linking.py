"""Optimise a function once, in the entry that it ends up in.

numba optimises each function with all its callees, and turns that into machine code, at every
level of calls. Functions that only compiled code calls never run in that form, and the sampler's
calls are eight deep, so this was most of the time that a first fit takes.
"""

from __future__ import annotations

import gc
from typing import Any

from numba.core.codegen import JITCodeLibrary
from numba.core.compiler import Compiler


class _WithoutMachineCode:
    """A code generator that skips the one step that needs the function's address."""

    def __init__(self, codegen: Any) -> None:
        self._codegen = codegen

    def set_env(self, name: str, environment: Any) -> None:
        pass

    def __getattr__(self, name: str) -> Any:
        return getattr(self._codegen, name)


class _Ingredient(JITCodeLibrary):
    """If numba renames these hooks they are never called, and compiling is only slower."""

    attributes: tuple[str, ...] = ()  # LLVM's, for the function itself

    @property
    def codegen(self) -> Any:
        return _WithoutMachineCode(self._codegen)

    def add_ir_module(self, module: Any) -> None:
        for own in [each for each in module.functions if not each.is_declaration][:1]:
            for attribute in self.attributes:
                own.attributes.add(attribute)
        super().add_ir_module(module)

    def _optimize_functions(self, module: Any) -> None:
        module.data_layout = self._codegen._data_layout

    def _optimize_final_module(self) -> None:
        pass

    def _finalize_final_module(self) -> None:
        self._finalized = True

    def get_pointer_to_function(self, name: str) -> int:
        self._ensure_finalized()
        return 0


class LinkOnly(Compiler):
    """The ``pipeline_class`` of functions that Python never calls."""

    attributes: tuple[str, ...] = ()

    def compile_extra(self, function: Any) -> Any:
        self.state.library = _Ingredient(self.state.targetctx.codegen(), function.__qualname__)
        self.state.library.attributes = self.attributes
        return super().compile_extra(function)


class Apart(LinkOnly):
    attributes = ("noinline",)


class Compact(LinkOnly):
    attributes = ("noinline", "optsize")


class Uncollected(Compiler):
    """The ``pipeline_class`` of entries. Compiling makes millions of objects, and each collection
    that they set off also walks all of pandas and scikit-learn."""

    def compile_extra(self, function: Any) -> Any:
        collecting = gc.isenabled()
        gc.disable()
        try:
            return super().compile_extra(function)
        finally:
            if collecting:
                gc.enable()
