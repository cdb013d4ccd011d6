"""A small segment's likelihood, gradient and curvature, in one compiled call.

With a few hundred pixels, the arithmetic takes less time than Python needs to pass between the
usual kernels. So this joins them, for banded noise and a banded LSF or none.
"""

from typing import Any

import numpy as np

from ..core.averaging import MixtureArrays, integrate
from ..core.covariance import Covariance
from ..core.kernels.allocation import empty, zeros
from ..core.kernels.banded import PackedBand, add_adjoint, apply_into
from ..core.kernels.compiled import kernel
from ..core.kernels.linalg import add_to_gram
from ..core.kernels.simd import LANES, element, inner

#: With more functions than this BLAS forms their products faster, and with more grid points
#: NumPy's memory is quicker to fill.
MOST_FUNCTIONS, MOST_POINTS = 16, 20_000
# The pixels whose slopes stay in the processor's first cache while their products are formed.
_CACHED = 16 * LANES


def whitening(noise: Covariance) -> np.ndarray | None:
    """Give a noise's ``recurrence`` in columns, or its inverse errors as one row; else None."""
    if (inverse_sigma := getattr(noise, "inverse_sigma", None)) is not None:
        return inverse_sigma[None]
    recurrence = getattr(noise, "recurrence", None)
    return None if recurrence is None else recurrence.T.copy()


@kernel
def evaluate(
    transmittance: np.ndarray,
    slots: np.ndarray,
    slopes: np.ndarray,
    A_m: np.ndarray,
    A_b: np.ndarray,
    band: PackedBand,
    noise: np.ndarray,
    data: np.ndarray,
    mixture: MixtureArrays,
    gradient: np.ndarray,
    curvature: np.ndarray,
) -> tuple[tuple[Any, ...], np.ndarray, np.ndarray, np.ndarray]:
    """Add to the gradient and the curvature of minus log p, unless they are empty.

    ``slopes`` has the transmittance's derivative by each of ``slots``, and is overwritten.
    ``noise`` is from `whitening`. Returns the fields of an `Average`, the design, and a
    `Coupling`'s overlap and information.
    """
    n_continuum, n_grid = A_m.shape
    n, n_pixels, n_slots = n_continuum + len(A_b), data.size, len(slots)
    basis, design, gram = empty((n, n_grid)), empty((n, n_pixels)), empty((n, n))
    for k in range(n_continuum):
        for j in range(n_grid):
            basis[k, j] = A_m[k, j] * transmittance[j]
    for k in range(len(A_b)):
        for j in range(n_grid):
            basis[n_continuum + k, j] = A_b[k, j]
    _project(band, noise, basis, design)
    for k in range(n):
        for m in range(k + 1):
            total = 0.0
            for i in range(n_pixels):
                total += design[k, i] * design[m, i]
            gram[k, m] = gram[m, k] = total
    average = integrate(design, gram, data, mixture)[:6]
    logp, _, coefficients, within, between, misfit = average
    overlap, information = zeros((n_slots, n)), zeros(n_slots)
    if not (gradient.size and logp > -np.inf):
        return average, design, overlap, information

    by_pixel, by_grid = zeros((n_continuum + 1, n_pixels)), zeros((n_continuum + 1, n_grid))
    for i in range(n_pixels):
        by_pixel[0, i] = misfit[i]
    for k in range(n_continuum):
        for m in range(n):
            scatter = within[k, m] + between[k, m]
            for i in range(n_pixels):
                by_pixel[k + 1, i] += scatter * design[m, i]
    _whiten_adjoint(noise, by_pixel)
    add_adjoint(band, by_pixel, by_grid)
    back, sums = by_grid if len(band[0]) else by_pixel, zeros((2, n_grid))
    add_gradient(A_m, coefficients, back, slots, slopes, sums, gradient)
    if not curvature.size:
        return average, design, overlap, information

    # The whitened slopes, then the design. `add_to_gram` needs padding, and a spare row.
    white = zeros((n_slots + n + 1, n_pixels + -n_pixels % LANES))
    products, eased = zeros((len(white), len(white) + LANES)), zeros(n)
    _project(band, noise, slopes, white)
    for k in range(n):
        for i in range(n_pixels):
            white[n_slots + k, i] = design[k, i]
    for begin in range(0, n_pixels, _CACHED):
        add_to_gram(white, begin, min(begin + _CACHED, n_pixels), products)
    for p in range(n_slots):
        information[p] = products[p, p]
        for k in range(n):
            overlap[p, k] = products[n_slots + k, p]
        for k in range(n):
            eased[k] = 0.0
            for m in range(n):
                eased[k] += within[k, m] * overlap[p, m]
        for q in range(p + 1):
            total = products[p, q]
            for k in range(n):
                total -= eased[k] * overlap[q, k]
            curvature[slots[p], slots[q]] += total
            if q < p:
                curvature[slots[q], slots[p]] += total
    return average, design, overlap, information


@inner
def _project(band: PackedBand, noise: np.ndarray, rows: np.ndarray, out: np.ndarray) -> None:
    """Write rows on the grid, once observed and whitened, into the corner of ``out``."""
    apply_into(band, rows, out)
    observed, (n_weights, n_pixels) = out if len(band[0]) else rows, noise.shape
    for k in range(len(rows)):
        if n_weights == 1:
            for i in range(n_pixels):
                out[k, i] = observed[k, i] * noise[0, i]
            continue
        last = before = 0.0
        for i in range(n_pixels):
            here = observed[k, i]
            out[k, i] = noise[0, i] * here + noise[1, i] * last + noise[2, i] * before
            last, before = here, last
    # Each pixel waits for the last, so the rows take turns.
    for i in range(n_pixels if n_weights > 3 else 0):
        for back in range(1, min(n_weights - 2, i + 1)):
            weight = noise[2 + back, i]
            for k in range(len(rows)):
                out[k, i] += weight * element(out, (k, i - back))


@inner
def _whiten_adjoint(noise: np.ndarray, rows: np.ndarray) -> None:
    """Apply the transpose of the whitening, in place."""
    n_weights, n_pixels = noise.shape
    for i in range(n_pixels - 1 if n_weights > 3 else 0, 0, -1):
        for back in range(1, min(n_weights - 2, i + 1)):
            weight = noise[2 + back, i]
            for k in range(len(rows)):
                rows[k, i - back] += weight * element(rows, (k, i))
    for k in range(len(rows)):
        for i in range(n_pixels):
            total = noise[0, i] * rows[k, i]
            for ahead in range(1, min(n_weights, 3, n_pixels - i)):
                total += noise[ahead, i + ahead] * rows[k, i + ahead]
            rows[k, i] = total


@kernel
def add_gradient(
    basis: np.ndarray,
    coefficients: np.ndarray,
    by_grid: np.ndarray,
    slots: np.ndarray,
    rows: np.ndarray,
    sums: np.ndarray,
    gradient: np.ndarray,
) -> None:
    """Add the lines' gradient, and turn the transmittance's derivatives into the flux's.

    ``sums`` holds the continuum's mean model, and zeros. These become the continuum, and the
    objective's derivative by the transmittance.
    """
    n = basis.shape[1]
    continuum, weight = sums[0], sums[1]
    for k in range(len(basis)):
        function, slope, coefficient = basis[k], by_grid[k + 1], coefficients[k]
        for j in range(n):
            continuum[j] += coefficient * function[j]
            weight[j] += slope[j] * function[j]
    for j in range(n):
        weight[j] -= continuum[j] * by_grid[0, j]
    for k in range(len(slots)):
        row, total = rows[k], 0.0
        for j in range(n):
            total += row[j] * weight[j]
            row[j] *= continuum[j]
        gradient[slots[k]] += total
