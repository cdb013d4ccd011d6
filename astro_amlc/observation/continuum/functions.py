"""The functions of a basis once it is laid over a segment: vacuum wavelengths in, rows out."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import astropy.units as u
import numpy as np
from scipy import sparse
from scipy.interpolate import BSpline, make_interp_spline

from ..._utils.errors import AmlcError
from ..axis import Frame


@dataclass(frozen=True)
class Polynomials:
    """Legendre polynomials up to an order, on [-1, 1] between two wavelengths."""

    low: float
    high: float
    order: int

    def __call__(self, wavelength: np.ndarray) -> np.ndarray:
        """Evaluate the polynomials."""
        x = (wavelength - (self.low + self.high) / 2) * (2 / (self.high - self.low))
        rows = np.empty((self.order + 1, x.size))
        rows[0], rows[1:2] = 1.0, x
        for n in range(2, self.order + 1):
            np.multiply(rows[n - 1], x, out=rows[n])
            rows[n] *= (2 * n - 1) / n
            rows[n] -= (n - 1) / n * rows[n - 2]
        return rows


@dataclass(frozen=True)
class Splines:
    """Sets of cubic B-splines, each with evenly spaced knots between two wavelengths."""

    low: float
    high: float
    intervals: tuple[int, ...]
    logarithmic: bool

    def __call__(self, wavelength: np.ndarray) -> np.ndarray:
        """Evaluate the sets, one after another."""
        return self.sparse_rows(wavelength).toarray()

    def sparse_rows(self, wavelength: np.ndarray) -> Any:
        """Give the same as a sparse matrix."""
        if self.logarithmic:
            x = np.log(wavelength / self.low) / np.log(self.high / self.low)
        else:
            x = (wavelength - self.low) / (self.high - self.low)
        return sparse.vstack(
            [
                BSpline.design_matrix(n * x, np.arange(-3.0, n + 4), 3, extrapolate=True).T
                for n in self.intervals
            ]
        )


@dataclass(frozen=True)
class TemplateProducts:
    """Every template times every polynomial, with the lowest orders first."""

    tables: list[tuple[np.ndarray, np.ndarray]]
    polynomials: Polynomials

    def __call__(self, wavelength: np.ndarray) -> np.ndarray:
        """Interpolate the templates linearly, and multiply."""
        templates = np.array([np.interp(wavelength, *table) for table in self.tables])
        return (self.polynomials(wavelength)[:, None] * templates).reshape(-1, wavelength.size)


@dataclass(frozen=True)
class Called:
    """A caller's function of wavelength, whose answers are checked."""

    function: Callable[[u.Quantity], Any]
    frame: Frame

    def __call__(self, wavelength: np.ndarray) -> np.ndarray:
        """Call it with Angstrom in the spectrum's medium."""
        try:
            values = self.function(self.frame.from_vacuum(wavelength) << u.AA)
            values = np.asarray(values, dtype=float)
        except (u.UnitsError, TypeError) as error:
            raise AmlcError(
                f"LinearBasis' function failed ({error}). It is given a Quantity: use "
                "wavelength.to_value(u.AA) for bare numbers."
            ) from error
        if values.ndim == 2 and len(values) == wavelength.size:
            values = values.T
        values = np.atleast_2d(values)
        if values.shape[1:] != wavelength.shape or not np.isfinite(values).all():
            raise AmlcError(
                f"LinearBasis' function gave the shape {values.shape} for {wavelength.size} "
                "wavelengths, or values that are not finite. Give finite values of shape "
                "(wavelengths, functions), also a little beyond the segment's ends."
            )
        return values


class Interpolated:
    """Columns of values at pixels: a cubic spline between them and a straight line beyond."""

    def __init__(self, wavelength: np.ndarray, columns: np.ndarray) -> None:
        wavelength, first = np.unique(wavelength, return_index=True)
        columns = columns[first]
        self._spline = make_interp_spline(wavelength, columns, k=min(3, wavelength.size - 1))
        self._ends = wavelength[0], wavelength[-1]
        self._slopes = [
            (columns[i + 1] - columns[i]) / (wavelength[i + 1] - wavelength[i]) for i in (0, -2)
        ]

    def __call__(self, wavelength: np.ndarray) -> np.ndarray:
        """Evaluate the columns, as rows."""
        within = np.clip(wavelength, *self._ends)
        beyond = wavelength - within
        slopes = np.where(beyond[:, None] < 0, *self._slopes)
        return (self._spline(within) + beyond[:, None] * slopes).T
