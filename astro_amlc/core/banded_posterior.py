"""The posterior of many coefficients whose functions overlap only their neighbours.

Their precision is a band, with a border for the few functions that fill the segment, less the
prior's term for the level. Its inverse is dense, but the likelihood needs only its products with
vectors, and its entries within the band.
"""

from collections.abc import Sequence
from typing import Any

import numpy as np
from scipy.linalg import cho_solve_banded, cholesky_banded, lapack

from .arrays import Floats
from .implicit import Implicit
from .kernels.compiled import kernel
from .local_rows import LocalRows


class BandInverse:
    """The inverse of ``sum(parts) - less.T @ less`` over some ``columns``; zero in the others.

    The parts are sparse, in COO form. Their sum begins with a band, in that order of the columns.
    The whole inverse is the band's, plus ``root @ root.T``. Raises `numpy.linalg.LinAlgError`
    unless the matrix is positive definite.

    Attributes
    ----------
    logdet : float
        That of the matrix before it is inverted.
    """

    def __init__(
        self, parts: Sequence[Any], columns: np.ndarray, less: Floats | None = None
    ) -> None:
        self._size, n = parts[0].shape[0], columns.size
        places = np.full(self._size, -1)
        places[columns] = np.arange(n)
        i, j, values = map(
            np.concatenate, zip(*((p.row, p.col, p.data) for p in parts), strict=True)
        )
        i, j = places[i], places[j]
        kept = (j >= 0) & (i >= 0) & (values != 0)
        i, j, values = i[kept], j[kept], values[kept]
        m, width = _split(i, j, n)
        self._columns, inside, outside = columns[:m], (j <= i) & (i < m), i >= m
        band = np.bincount(((i - j) * m + j)[inside], values[inside], width * m).reshape(width, m)
        self._factor = cholesky_banded(band, lower=True, check_finite=False)
        self.logdet = _log_determinant(self._factor[0], band[0])
        self.root = np.zeros((self._size, 0))
        if m < n:
            border, own = np.zeros((self._size, n - m)), (columns[m:], np.arange(n - m))
            np.add.at(border, (columns[j[outside]], i[outside] - m), values[outside])
            directions = -self.solve(border)
            directions[own] = 1.0
            self._widen(directions, border.T @ directions, border[own])
        if less is not None and len(less):
            directions = self.solve(less.T)
            self._widen(directions, np.eye(len(less)) - less @ directions, np.zeros(len(less)))

    def solve(self, columns: Floats) -> Floats:
        """Multiply some columns by the inverse."""
        found = self.root @ (self.root.T @ columns)
        own = columns[self._columns]
        found[self._columns] += cho_solve_banded((self._factor, True), own, check_finite=False)
        return found

    def colour(self, deviates: Floats) -> Floats:
        """Multiply `rank` rows by a root of the inverse: unit normals get it as covariance."""
        m = self._columns.size
        found = self.root @ deviates[m:]
        found[self._columns] += lapack.dtbtrs(self._factor, deviates[:m], uplo="L", trans="T")[0]
        return found

    @property
    def rank(self) -> int:
        """The number of columns in the root that `colour` uses."""
        return self._columns.size + self.root.shape[1]

    def among(self, groups: np.ndarray) -> Floats:
        """Give the square block of the inverse for each row of indices, which are neighbours."""
        places = np.full(self._size + 1, -1)
        places[self._columns] = np.arange(self._columns.size)
        i, j = places[groups][:, :, None], places[groups][:, None]
        first = np.minimum(i, j)
        distances = np.abs(i - j) * (first >= 0)
        # The spare last row gives zero for an index outside the band.
        band = np.zeros((self._columns.size + 1, max(distances.max() + 1, len(self._factor))))
        _invert_band(np.ascontiguousarray(self._factor.T), band)
        return band[first, distances] + self.root[groups] @ self.root[groups].mT

    def _widen(self, directions: Floats, precision: Floats, before: Floats) -> None:
        """Add the variance along some directions, given the precision that is left for them."""
        factor = np.linalg.cholesky(precision)
        self.logdet += _log_determinant(factor.diagonal(), before)
        self.root = np.hstack([self.root, directions @ lapack.dtrtri(factor, lower=True)[0].T])


class Scatter(Implicit):
    """A covariance: a weighted sum of `BandInverse`, plus ``root @ root.T``."""

    def __init__(self, parts: Sequence[tuple[float, BandInverse]], root: Floats) -> None:
        self.shape = len(root), len(root)
        self._parts, self._root = parts, root

    def __add__(self, other: Any) -> Any:
        if not isinstance(other, Scatter):
            return super().__add__(other)
        return Scatter([*self._parts, *other._parts], np.hstack([self._root, other._root]))

    def among(self, groups: np.ndarray) -> Floats:
        """Give the square block for each row of indices."""
        blocks = self._root[groups] @ self._root[groups].mT
        for weight, inverse in self._parts:
            blocks += weight * inverse.among(groups)
        return blocks

    def _times(self, columns: Floats) -> Floats:
        found = self._root @ (self._root.T @ columns)
        for weight, inverse in self._parts:
            found += weight * inverse.solve(columns)
        return found


def covariance_times(covariance: Any, rows: Any) -> tuple[Floats, Floats]:
    """Give ``covariance @ rows`` with the rows, which may serve only the leading coefficients.

    For `LocalRows` both are in lanes, and the product is kept only where its own row may be filled.
    The products of their entries still add up to the same in every column.
    """
    if isinstance(rows, LocalRows) and isinstance(covariance, Scatter):
        blocks = covariance.among(rows.owners) * (rows.owners >= 0)[:, :, None]
        return rows.mixed(blocks), rows.lanes
    rows = np.asarray(rows)
    return covariance[: len(rows), : len(rows)] @ rows, rows


def _split(rows: np.ndarray, columns: np.ndarray, n: int) -> tuple[int, int]:
    """Give the length and the width of the band for which band and border cost least."""
    widths = np.ones(n, int)
    np.maximum.at(widths, rows, rows - columns + 1)
    widths, lengths = np.maximum.accumulate(widths), np.arange(1.0, n + 1)
    best = int(np.argmin(lengths * (widths + n - lengths) ** 2 + n * (n - lengths) ** 2))
    return best + 1, int(widths[best])


def _log_determinant(pivots: np.ndarray, diagonal: Floats) -> float:
    """Sum a Cholesky factor's pivots, if they are positive beyond rounding as `factorize` asks."""
    if not np.all(pivots**2 > 1e-14 * diagonal):
        raise np.linalg.LinAlgError("The matrix is not positive definite.")
    return 2 * float(np.log(pivots).sum())


@kernel
def _invert_band(factor: Floats, inverse: Floats) -> None:
    """Fill a band of a matrix's inverse, from its factor (Takahashi, Fagan & Chin 1973).

    In both arrays, ``[j, d]`` is the entry ``d`` places below the diagonal in column ``j``.
    """
    n = len(factor)
    for j in range(n - 1, -1, -1):
        reach = factor.shape[1] if factor.shape[1] < n - j else n - j
        for d in range(inverse.shape[1] - 1, -1, -1):
            if j + d < n:
                total = 0.0 if d else 1 / factor[j, 0]
                for k in range(1, reach):
                    known = inverse[j + k, d - k] if k < d else inverse[j + d, k - d]
                    total -= factor[j, k] * known
                inverse[j, d] = total / factor[j, 0]
