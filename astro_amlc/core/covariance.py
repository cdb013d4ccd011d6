"""Covariance matrices: diagonal, banded and dense, behind one protocol."""

from abc import ABC, abstractmethod
from typing import Any, Protocol, TypeAlias, runtime_checkable

import numpy as np
from numpy.typing import ArrayLike
from scipy import linalg, sparse
from scipy.linalg import lapack

from .._utils.errors import AmlcError
from .arrays import Floats, as_floats, as_rows, finite_copy

_NAME = "The covariance"
_NOT_POSITIVE = (
    "The covariance is not positive definite. Check that no correlation exceeds 1 and that no "
    "pixel is a combination of others, as after resampling to a finer grid."
)


class Solver(Protocol):
    """The least that the likelihood needs of a covariance K."""

    @property
    def logdet(self) -> float:
        """The natural logarithm of the determinant."""

    def solve(self, rows: Floats) -> Floats:
        """Multiply each row by the inverse of K."""


@runtime_checkable
class ColumnSolver(Protocol):
    """The same in the words of amlc."""

    def get_logdet(self) -> float:
        """Give the natural logarithm of the determinant."""

    def apply_inverse(self, columns: Floats, /) -> Floats:
        """Multiply each column by the inverse of K."""


CovarianceLike: TypeAlias = ArrayLike | sparse.sparray | sparse.spmatrix | Solver | ColumnSolver


@runtime_checkable
class Covariance(Solver, Protocol):
    """A positive definite matrix ``K = R R^T`` that acts on vectors stacked as rows.

    Examples
    --------
    >>> from astro_amlc.core import as_covariance
    >>> K = as_covariance([4.0, 9.0])
    >>> K.size, K.whiten([[2.0, 6.0]]).tolist()
    (2, [[1.0, 2.0]])
    """

    @property
    def size(self) -> int:
        """The number of rows of K."""

    @property
    def variance(self) -> Floats:
        """The diagonal of K."""

    def whiten(self, rows: Floats) -> Floats:
        """Multiply each row by the inverse of R, which turns the noise into unit white noise."""

    def whiten_adjoint(self, rows: Floats) -> Floats:
        """Apply the transpose of `whiten`."""


def _check_variance(variance: Floats) -> None:
    if variance.size == 0:
        raise AmlcError("The covariance is empty. Give at least one variance.")
    if np.any(variance <= 0):
        index = int(np.argmax(variance <= 0))
        raise AmlcError(
            f"The covariance is not positive definite: variance {index} is {variance[index]:g}. "
            "Leave out entries whose variance is not positive."
        )


def _check_symmetric(matrix: Any) -> None:
    """Check a dense or sparse matrix, of which the factorizations read only one triangle."""
    if matrix.ndim != 2 or matrix.shape[0] != matrix.shape[1]:
        raise AmlcError(
            f"The covariance must be a vector of variances or a square matrix, not {matrix.shape}."
        )
    variance = matrix.diagonal()
    _check_variance(variance)
    scale = 1 / np.sqrt(variance)
    # In terms of correlations, and loose enough for a matrix stored in single precision.
    if abs((matrix - matrix.T) * scale * scale[:, None]).max() > 1e-6:
        raise AmlcError("The covariance is not symmetric. Give both of its triangles.")


def _check_pivots(pivots: Floats, variance: Floats) -> None:
    """Refuse a singular matrix that rounding let through the Cholesky factorization."""
    if np.any(pivots**2 < 1e-14 * variance):
        raise AmlcError(_NOT_POSITIVE)


class DiagonalCovariance:
    """Independent noise.

    Parameters
    ----------
    variance : array, shape (M,)
        Positive variances.

    Examples
    --------
    >>> from astro_amlc.core import DiagonalCovariance
    >>> DiagonalCovariance([4.0, 2.0]).solve([[8.0, 8.0]])
    array([[2., 4.]])
    """

    def __init__(self, variance: ArrayLike) -> None:
        self.variance = np.atleast_1d(finite_copy(variance, _NAME))
        if self.variance.ndim != 1:
            raise AmlcError(f"Variances must be one-dimensional, not {self.variance.shape}.")
        _check_variance(self.variance)
        self.size = self.variance.size
        self.logdet = float(np.log(self.variance).sum())
        self.inverse_sigma = 1 / np.sqrt(self.variance)

    def solve(self, rows: Floats) -> Floats:
        """Divide each row by the variances."""
        return as_rows(rows, self.size) / self.variance

    def whiten(self, rows: Floats) -> Floats:
        """Divide each row by the standard deviations."""
        return as_rows(rows, self.size) * self.inverse_sigma

    def whiten_adjoint(self, rows: Floats) -> Floats:
        """Apply the transpose of `whiten`, which is the same map."""
        return self.whiten(rows)

    def to_matrix(self) -> sparse.csr_array:
        """Give K as a sparse matrix."""
        return sparse.diags_array(self.variance, format="csr")


class _Factored(ABC):
    """A covariance that is held as its lower Cholesky factor."""

    size: int

    @abstractmethod
    def _divide(self, columns: Floats, transposed: bool) -> Floats:
        """Multiply one or more columns by the inverse of the factor, or of its transpose."""

    def solve(self, rows: Floats) -> Floats:
        """Multiply each row by the inverse of K."""
        return self.whiten_adjoint(self.whiten(rows))

    def whiten(self, rows: Floats) -> Floats:
        """Multiply each row by the inverse of K's lower Cholesky factor."""
        rows = as_rows(rows, self.size)
        return self._divide(rows.T, False).T if len(rows) else rows.copy()

    def whiten_adjoint(self, rows: Floats) -> Floats:
        """Apply the transpose of `whiten`."""
        rows = as_rows(rows, self.size)
        return self._divide(rows.T, True).T if len(rows) else rows.copy()


class BandedCovariance(_Factored):
    """Noise correlated between nearby pixels.

    Parameters
    ----------
    bands : array, shape (W, M)
        The diagonal and those below it: ``bands[j, i]`` is ``K[i + j, i]``, as in
        `scipy.linalg.cholesky_banded` with ``lower=True``.

    Examples
    --------
    >>> from astro_amlc.core import BandedCovariance
    >>> K = BandedCovariance([[2.0, 2.0, 2.0], [1.0, 1.0, 0.0]])
    >>> K.solve([[3.0, 4.0, 3.0]])
    array([[1., 1., 1.]])
    """

    def __init__(self, bands: ArrayLike) -> None:
        self._bands = bands = finite_copy(bands, _NAME)
        if bands.ndim != 2 or len(bands) == 0:
            raise AmlcError(f"bands must have shape (diagonals, pixels), not {bands.shape}.")
        self.variance = bands[0].copy()
        _check_variance(self.variance)
        self.size = self.variance.size
        try:
            self._factor = linalg.cholesky_banded(bands, lower=True, check_finite=False)
        except linalg.LinAlgError:
            raise AmlcError(_NOT_POSITIVE) from None
        _check_pivots(self._factor[0], self.variance)
        self.logdet = 2 * float(np.log(self._factor[0]).sum())

    def _divide(self, columns: Floats, transposed: bool) -> Floats:
        return lapack.dtbtrs(self._factor, columns, uplo="L", trans="T" if transposed else "N")[0]

    @property
    def recurrence(self) -> Floats:
        """`whiten` for compiled code, as a row of weights for each pixel.

        Three are on the input at that pixel and the two before it. The rest are on the output at
        the pixels before it, the nearest first.
        """
        n, weights = self.size, np.zeros((self.size, 2 + len(self._factor)))
        weights[:, 0] = 1.0
        for lag, band in enumerate(self._factor[1:n], start=1):
            weights[lag:, 2 + lag] = -band[: n - lag]
        return weights / self._factor[0][:, None]

    def to_matrix(self) -> sparse.csr_array:
        """Give K as a sparse matrix."""
        return symmetric_from_bands(self._bands)


class DenseCovariance(_Factored):
    """Noise with any correlations.

    Parameters
    ----------
    matrix : array, shape (M, M)
        A symmetric positive definite matrix.

    Examples
    --------
    >>> from astro_amlc.core import DenseCovariance
    >>> DenseCovariance([[2.0, 1.0], [1.0, 2.0]]).solve([[4.0, 5.0]])
    array([[1., 2.]])
    """

    def __init__(self, matrix: ArrayLike) -> None:
        matrix = finite_copy(matrix, _NAME)
        _check_symmetric(matrix)
        self.variance = matrix.diagonal().copy()
        self.size = self.variance.size
        try:
            self._factor = linalg.cholesky(matrix, lower=True, check_finite=False)
        except linalg.LinAlgError:
            raise AmlcError(_NOT_POSITIVE) from None
        _check_pivots(self._factor.diagonal(), self.variance)
        self.logdet = 2 * float(np.log(self._factor.diagonal()).sum())
        # LAPACK reads only the lower triangle, so the upper one has room for K itself.
        self._factor += np.tril(matrix, -1).T

    def _divide(self, columns: Floats, transposed: bool) -> Floats:
        return lapack.dtrtrs(self._factor, columns, lower=1, trans=int(transposed))[0]

    def to_matrix(self) -> Floats:
        """Give K as an array."""
        above = np.triu(self._factor, 1)
        return above + above.T + np.diag(self.variance)


def symmetric_from_bands(bands: Floats) -> sparse.csr_array:
    """Build the matrix whose entries ``[i + j, i]`` and ``[i, i + j]`` are ``bands[j, i]``."""
    size = bands.shape[1]
    offsets = np.arange(1 - min(bands.shape), min(bands.shape))
    diagonals = [bands[abs(offset), : size - abs(offset)] for offset in offsets]
    return sparse.diags_array(diagonals, offsets=offsets, format="csr")


def as_covariance(K: ArrayLike | sparse.sparray | sparse.spmatrix | Covariance) -> Covariance:
    """Wrap variances or a matrix in the cheapest class that holds it exactly.

    Parameters
    ----------
    K : array of shape (M,) or (M, M), sparse matrix or Covariance
        A diagonal or banded matrix is noticed, whether sparse or dense.

    Returns
    -------
    Covariance

    Examples
    --------
    >>> import numpy as np
    >>> from astro_amlc.core import as_covariance
    >>> type(as_covariance(np.eye(3))).__name__
    'DiagonalCovariance'
    """
    if isinstance(K, Covariance):
        return K
    if not sparse.issparse(K):
        K = as_floats(K, _NAME)
        if K.ndim < 2:
            return DiagonalCovariance(K)
        if K.ndim > 2 or 2 * np.count_nonzero(K) > K.size:
            return DenseCovariance(K)
    matrix = sparse.csr_array(K, copy=True)
    matrix.data = finite_copy(matrix.data, _NAME)
    matrix.sum_duplicates()
    matrix.eliminate_zeros()
    _check_symmetric(matrix)
    lower = sparse.tril(matrix, format="coo")
    offsets = lower.row - lower.col
    if offsets.max() == 0:
        return DiagonalCovariance(matrix.diagonal())
    if 2 * offsets.max() > matrix.shape[0]:
        return DenseCovariance(matrix.toarray())
    bands = np.zeros((offsets.max() + 1, matrix.shape[0]))
    bands[offsets, lower.col] = lower.data
    return BandedCovariance(bands)


class _UserSolver:
    """A caller's own covariance object, whose answers are checked."""

    def __init__(self, K: Any) -> None:
        self._K = K
        self._by_columns = hasattr(K, "apply_inverse")
        logdet = K.get_logdet if self._by_columns else K.logdet
        self.logdet = float(logdet() if callable(logdet) else logdet)
        if not np.isfinite(self.logdet):
            raise AmlcError(_NOT_POSITIVE)

    def solve(self, rows: Floats) -> Floats:
        given = rows.copy()  # the object may work in place
        solved = self._K.apply_inverse(given.T) if self._by_columns else self._K.solve(given)
        solved = np.transpose(solved) if self._by_columns else solved
        if np.shape(solved) != rows.shape:
            raise AmlcError(
                f"{type(self._K).__name__} must return an array of the shape it is given when "
                "it applies its inverse."
            )
        return as_floats(solved, "The inverse covariance").copy()


def is_solver(K: object) -> bool:
    """Tell whether an object applies its own inverse, as a `Solver` or a `ColumnSolver`."""
    pairs = ("solve", "logdet"), ("apply_inverse", "get_logdet")
    return any(hasattr(K, first) and hasattr(K, second) for first, second in pairs)


def as_solver(K: CovarianceLike, size: int, name: str) -> Solver:
    """Wrap anything `as_covariance` takes, or an object that only applies its own inverse.

    Parameters
    ----------
    K : array, sparse matrix or object
        An object needs ``solve(rows)`` and ``logdet``, or ``apply_inverse(columns)`` and
        ``get_logdet()``.
    size : int
        The number of rows K must have.
    name : str
        What to call K in an error.

    Returns
    -------
    Solver
    """
    solver: Solver
    try:
        if is_solver(K) and (isinstance(K, ColumnSolver) or not isinstance(K, Covariance)):
            solver = _UserSolver(K)
            found = (getattr(K, "shape", None) or (size,))[0]
        else:
            solver = covariance = as_covariance(K)
            found = covariance.size
    except AmlcError as error:
        raise AmlcError(f"{name}: {error}") from None
    if found != size:
        raise AmlcError(
            f"{name} must be {size} variances or a {size} x {size} matrix, not {found}."
        )
    return solver
