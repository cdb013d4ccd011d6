"""The one decorator through which every hot loop is compiled."""

from collections.abc import Callable
from typing import Any

import numba

__all__ = ["kernel"]

# Reordering sums lets loops vectorize. NaN and infinity still propagate, but `isfinite` can be
# optimized away: inside a kernel, test `abs(x) < inf`.
_OPTIONS: dict[str, Any] = {
    "nogil": True,
    "error_model": "numpy",
    "fastmath": {"reassoc", "contract", "arcp", "nsz"},
}


def kernel(function: Callable[..., Any]) -> Callable[..., Any]:
    """Compile a function with numba, cached on disk wherever a folder is writable."""
    try:
        return numba.njit(cache=True, **_OPTIONS)(function)
    except RuntimeError:  # numba found no writable cache folder
        return numba.njit(**_OPTIONS)(function)
