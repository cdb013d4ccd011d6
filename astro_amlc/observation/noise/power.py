"""The power of residuals in bands of frequency, for a segment and for the spectrum around it."""

from functools import lru_cache
from typing import NamedTuple
from weakref import WeakKeyDictionary

import numpy as np
from scipy.fft import dct

from ..regions import SLACK
from ..segment import Segment

#: The edges of the bands, in cycles a pixel.
EDGES = 0.5 * np.array(
    [0, 7e-4, 1.2e-3, 2e-3, 4e-3, 7e-3, 0.012, 0.02, 0.033, 0.05, 0.075, 0.11, 0.16, 0.23, 0.33]
    + [0.46, 0.62, 0.8, 1.0]
)
_STRETCH_PIXELS = 128
_MOST_STRETCHES = 12
_STRETCH_ORDER = 4


class Power(NamedTuple):
    """Residuals in units of the stated errors, with their sums of squares in each band.

    With the stated noise, each sum would be its number of degrees of freedom. ``residuals`` and
    ``sums`` have a row for each stretch of pixels.
    """

    residuals: np.ndarray
    sums: np.ndarray
    freedom: np.ndarray


# Each segment's latest `surrounding_power`, after its factor. A search asks in every round.
_MEASURED: WeakKeyDictionary[Segment, tuple[float, Power]] = WeakKeyDictionary()


def orthonormal(rows: np.ndarray) -> np.ndarray:
    """Give orthonormal rows with the same span."""
    norms = np.sqrt(np.einsum("ij,ij->i", rows, rows))
    rows = rows[norms > 0] / norms[norms > 0, None]
    eigenvalues, vectors = np.linalg.eigh(rows @ rows.T)
    kept = eigenvalues > 1e-10
    return (vectors[:, kept] / np.sqrt(eigenvalues[kept])).T @ rows


def residual_power(residuals: np.ndarray, directions: np.ndarray, *gone: np.ndarray) -> Power:
    """Measure one stretch, without the orthonormal rows along which a fit could move.

    ``gone`` has rows with the power of other such directions, which the residuals already lack.
    """
    residuals = residuals - (directions @ residuals) @ directions
    squares = dct(np.vstack([residuals, *gone, directions]), norm="ortho") ** 2
    sums = np.maximum(_by_band(np.array([squares[0], 1 - squares[1:].sum(axis=0)])), 0)
    return Power(residuals[None], sums[:1], sums[1])


def surrounding_stretches(segment: Segment) -> np.ndarray:
    """Give the indices in the source of the nearest good pixels, with a row for each stretch."""
    source, (low, high), wavelength = (
        segment.source,
        segment.region.value,
        segment.pixels.wavelength,
    )
    pixel = np.log(wavelength[-1] / wavelength[0]) / (wavelength.size - 1)
    reach = np.exp(min(2 * _MOST_STRETCHES * _STRETCH_PIXELS * pixel, 2.0))
    index = source.select((low / reach, high * reach))
    sigma = _errors(segment, index)
    is_good = np.isfinite(source.flux[index]) & np.isfinite(sigma) & (sigma > 0)
    index = index[is_good & ~source.mask[index]]
    native = source.native[index]
    sides = index[native < low * (1 - SLACK)][::-1], index[native > high * (1 + SLACK)]
    is_ample = sum(side.size // _STRETCH_PIXELS for side in sides) >= 4
    size = _STRETCH_PIXELS if is_ample else _STRETCH_PIXELS // 2
    rows = [
        side[start : start + size]
        for start in range(0, _MOST_STRETCHES * size, size)
        for side in sides
        if start + size <= side.size
    ]
    return np.array(rows[:_MOST_STRETCHES], int).reshape(-1, size)


def surrounding_power(segment: Segment, factor: float = 1.0) -> Power:
    """Measure those stretches, each about its own polynomial, with errors times ``factor``."""
    known = _MEASURED.get(segment)
    if known is None or known[0] != factor:
        known = _MEASURED[segment] = factor, _measure_surroundings(segment, factor)
    return known[1]


def _measure_surroundings(segment: Segment, factor: float) -> Power:
    index = surrounding_stretches(segment)
    basis, freedom = _polynomials(index.shape[1])
    if not index.size:
        return Power(np.empty(index.shape), np.empty((0, freedom.size)), freedom)
    flux, sigma = (
        segment.source.flux[index],
        factor * segment.sigma_factor * _errors(segment, index),
    )
    # Only their ratios matter, and fluxes in cgs units would overflow.
    design = basis * (sigma.min(axis=1, keepdims=True) / sigma)[:, None]
    data = (flux / sigma)[..., None]
    gram = design @ design.mT + 1e-12 * np.eye(len(basis))
    residuals = (data - design.mT @ np.linalg.solve(gram, design @ data))[..., 0]
    # Padding, and spectra without noise, say nothing of the noise.
    residuals = residuals[~is_noiseless(residuals)]
    return Power(residuals, _by_band(dct(residuals, norm="ortho") ** 2), freedom)


def scatter(residuals: np.ndarray, lag: int, share: float) -> np.ndarray:
    """Give a quantile of how far the pixels of each row lie from the mean of two others."""
    offsets = np.abs(
        residuals[:, : -2 * lag] - 2 * residuals[:, lag:-lag] + residuals[:, 2 * lag :]
    )
    rank = int(share * offsets.shape[1])
    return np.partition(offsets, rank, axis=1)[:, rank] / np.sqrt(6)


def is_noiseless(residuals: np.ndarray) -> np.ndarray:
    """Tell which rows are all but zero, or are small and far smoother than even smoothed noise."""
    fine = scatter(residuals, 3, 0.25)
    if not (is_quiet := fine < 0.03).any():
        return is_quiet
    whole = np.sqrt(np.mean(residuals**2, axis=1))
    # Far below the stated errors, only what is rough from pixel to pixel is taken for noise.
    is_faint_curve = (fine < 0.01) & (scatter(residuals, 1, 0.25) < 0.1 * whole)
    return is_faint_curve | (is_quiet & (fine < np.maximum(0.04 * whole, 3e-4)))


def _errors(segment: Segment, index: np.ndarray) -> np.ndarray:
    errors = segment.source.uncertainty
    return np.ones(index.shape) if errors is None else errors.view(np.ndarray)[index]


def _by_band(squares: np.ndarray) -> np.ndarray:
    filled, starts = _filled_bands(squares.shape[1])
    sums = np.zeros((len(squares), EDGES.size - 1))
    sums[:, filled] = np.add.reduceat(squares, starts, axis=1)
    return sums


@lru_cache
def _filled_bands(size: int) -> tuple[np.ndarray, np.ndarray]:
    """Give the bands that hold any of so many frequencies, and the first frequency of each."""
    ends = np.ceil(2 * size * EDGES).astype(int)
    filled = np.flatnonzero(ends[1:] > ends[:-1])
    return filled, ends[filled]


@lru_cache
def _polynomials(size: int) -> tuple[np.ndarray, np.ndarray]:
    """Give polynomials as rows, and the freedom that they leave in each band."""
    basis = np.polynomial.legendre.legvander(np.linspace(-1, 1, size), _STRETCH_ORDER).T.copy()
    return basis, residual_power(np.zeros(size), orthonormal(basis)).freedom
