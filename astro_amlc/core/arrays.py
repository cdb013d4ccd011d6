"""Checks that turn a caller's input into the arrays the compiled kernels trust."""

from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from .._utils.errors import AmlcError

Floats = NDArray[np.float64]
_DOUBLE = np.dtype(np.float64)


def as_floats(values: Any, name: str) -> Floats:
    """Return real numbers as a C-contiguous float64 array, copied only if need be."""
    # Not `is`: a kernel that was loaded from disk returns arrays with a dtype of its own.
    if type(values) is np.ndarray and values.dtype == _DOUBLE and values.flags.c_contiguous:
        return values
    if np.ma.is_masked(values):
        raise AmlcError(f"{name} has masked entries. Leave those pixels out, or fill them.")
    try:
        if not np.iscomplexobj(values):
            return np.asarray(values, dtype=np.float64, order="C")
    except (TypeError, ValueError):
        pass
    raise AmlcError(f"{name} must be an array of real numbers, not this {type(values).__name__}.")


def finite_copy(values: Any, name: str) -> Floats:
    """Return a private float64 copy, refusing NaN and infinity."""
    array = as_floats(values, name).copy()
    check_finite(array, name)
    return array


def check_finite(array: Floats, name: str) -> None:
    """Refuse NaN and infinity."""
    if not np.isfinite(array).all():
        raise AmlcError(f"{name} contains NaN or infinity. Leave those entries out, or mend them.")


def as_rows(rows: ArrayLike, length: int) -> Floats:
    """Return a stack of vectors of shape ``(k, length)``; kernels do not check bounds."""
    rows = as_floats(rows, "rows")
    if rows.ndim != 2 or rows.shape[1] != length:
        raise AmlcError(
            f"Expected vectors stacked as rows, shape (k, {length}), but got {rows.shape}."
        )
    return rows
