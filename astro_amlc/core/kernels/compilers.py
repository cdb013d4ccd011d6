"""Choose the compilers: our quicker ones where they are tested, and otherwise numba's own."""

from typing import Any

import numba
from numba.core.compiler import Compiler

#: parts.py rewires numba's internals. On another release that could miscompile, and not only fail.
IS_REWIRED = numba.version_info.short == (0, 68)

KernelCompiler: Any = Compiler
PartCompiler: Any = Compiler
if IS_REWIRED:
    from . import parts

    KernelCompiler, PartCompiler = parts.KernelCompiler, parts.PartCompiler
