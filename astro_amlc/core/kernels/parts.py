"""Optimize each part of a kernel once.

numba optimizes a function alone, then with all that it calls, and then again inside each caller.
It also makes machine code for functions that Python never calls. Here none of that is repeated.

This builds on classes that are private to numba. tests/test_upstream_internals.py watches them.
"""

from typing import Any

from numba.core.codegen import JITCodeLibrary
from numba.core.compiler import Compiler

# These speed up array expressions, which kernels avoid, and inline what LLVM inlines too.
_IDLE_PASSES = {"InlineInlinables", "InlineOverloads", "NopythonRewrites"}
_KERNEL = "kernel "


class _Library(JITCodeLibrary):
    """The LLVM code of one function, with that of the functions which it calls."""

    def __init__(self, codegen: Any, name: str) -> None:
        super().__init__(codegen, name)
        self.kernels: list[Any] = []

    def add_linking_library(self, library: Any) -> None:
        # A library that comes from the disk has only its name to show what it is.
        if library.name.startswith(_KERNEL):
            self.kernels.append(library)
        else:
            self.kernels += getattr(library, "kernels", [])
            super().add_linking_library(library)

    def _optimize_functions(self, ll_module: Any) -> None:
        ll_module.data_layout = self._codegen._data_layout


class _Whole(_Library):
    """A kernel. Other kernels that it calls are already optimized, and so join it afterwards."""

    def __init__(self, codegen: Any, name: str) -> None:
        super().__init__(codegen, _KERNEL + name)
        self.enable_object_caching()

    def _optimize_final_module(self) -> None:
        super()._optimize_final_module()
        for library in dict.fromkeys(self.kernels):
            self._final_module.link_in(library._get_module_for_linking(), preserve=True)


class _Part(_Library):
    """Code that is only linked into other libraries."""

    def _optimize_final_module(self) -> None:
        pass

    def _finalize_specific(self) -> None:
        # Callers link this copy. The original gives numba the variables that it will look for.
        self._finalized = True
        self._get_module_for_linking()
        for function in self._final_module.functions:
            if not function.is_declaration:
                function.linkage = "available_externally"
        super()._finalize_specific()


class KernelCompiler(Compiler):
    """numba's compiler, without the work that a kernel does not need."""

    library: type[_Library] = _Whole

    def compile_extra(self, func: Any) -> Any:
        """Compile a Python function."""
        self.state.library = self.library(self.state.targetctx.codegen(), func.__qualname__)
        return super().compile_extra(func)

    def define_pipelines(self) -> Any:
        """List the passes."""
        managers = super().define_pipelines()
        for manager in managers:
            manager.passes = [
                each for each in manager.passes if each[0].__name__ not in _IDLE_PASSES
            ]
        return managers


class PartCompiler(KernelCompiler):
    """The same, for a function that gets no machine code of its own."""

    library = _Part
