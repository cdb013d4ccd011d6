"""Compile a function only as far as the kernels that call it need.

numba optimizes every function and makes its machine code, and then does both again inside each
caller. For a function that Python never calls, the first time is wasted.

This builds on classes that are private to numba. tests/test_upstream_internals.py watches them.
"""

from typing import Any

from numba.core.codegen import JITCodeLibrary
from numba.core.compiler import Compiler


class _Part(JITCodeLibrary):
    """LLVM code that is only linked into other libraries."""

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


class PartCompiler(Compiler):
    """numba's compiler, for a function that gets no machine code of its own."""

    def compile_extra(self, func: Any) -> Any:
        """Compile a Python function."""
        self.state.library = _Part(self.state.targetctx.codegen(), func.__qualname__)
        return super().compile_extra(func)
