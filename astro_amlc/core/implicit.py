"""Matrices that are too large to write out unless someone must."""

from abc import ABC, abstractmethod
from collections.abc import Iterator
from typing import Any

import numpy as np
from numpy.lib.mixins import NDArrayOperatorsMixin

from .arrays import Floats


class Implicit(NDArrayOperatorsMixin, ABC):
    """A matrix that can stand wherever an array is read.

    ``@`` with an array uses its structure. Whatever else a subclass does not define writes the
    matrix out, which is slow but right.
    """

    shape: tuple[int, int]

    @abstractmethod
    def _times(self, columns: Floats) -> Floats:
        """Give ``self @ columns``."""

    def _after(self, rows: Floats) -> Floats:
        """Give ``rows @ self``. This form is for a symmetric matrix."""
        return self._times(rows.T).T

    def __len__(self) -> int:
        return self.shape[0]

    def __array__(self, dtype: Any = None, copy: Any = None) -> Floats:
        return np.ascontiguousarray(self._after(np.eye(len(self))), dtype)

    def __array_ufunc__(self, ufunc: Any, method: str, *inputs: Any, **keywords: Any) -> Any:
        if ufunc is np.matmul and not keywords:
            left, right = inputs
            if type(left) is np.ndarray and left.ndim <= 2:
                return self._after(np.atleast_2d(left)).reshape(*left.shape[:-1], self.shape[1])
            if type(right) is np.ndarray and right.ndim <= 2:
                columns = right[:, None] if right.ndim == 1 else right
                return self._times(columns).reshape(len(self), *right.shape[1:])
        arrays = (np.asarray(each) if isinstance(each, Implicit) else each for each in inputs)
        return getattr(ufunc, method)(*arrays, **keywords)

    def __getitem__(self, index: Any) -> Any:
        return np.asarray(self)[index]

    def __iter__(self) -> Iterator[Floats]:
        return iter(np.asarray(self))

    def __getattr__(self, name: str) -> Any:
        if name.startswith("_") or not hasattr(np.ndarray, name):
            raise AttributeError(name)
        return getattr(np.asarray(self), name)


class DiagonalLess(Implicit):
    """The symmetric matrix ``diag(entries) - less.T @ less``, where ``less`` has few rows."""

    def __init__(self, entries: Floats, less: Floats | None = None) -> None:
        self.shape = entries.size, entries.size
        self.entries = entries
        self.less = np.empty((0, entries.size)) if less is None else less

    def _times(self, columns: Floats) -> Floats:
        return self.entries[:, None] * columns - self.less.T @ (self.less @ columns)

    def __array__(self, dtype: Any = None, copy: Any = None) -> Floats:
        return np.diag(self.entries) - self.less.T @ self.less
