"""The whole marginalized likelihood in compiled code, for diagonal K and banded or no L."""

import numpy as np

from .arrays import Floats
from .banded import BLOCK, Band, add_adjoint_block, apply_block
from .compiled import kernel

__all__ = ["factorize", "gradient", "solve"]

# A Gram matrix is trusted while each basis vector keeps this share of its squared length after
# all the others are projected out. Rounding grows as the inverse of that share.
_SMALLEST_SHARE = 1e-5


@kernel
def factorize(gram: Floats) -> tuple[bool, float, Floats]:
    """Invert the Cholesky factor of C, given C's lower triangle.

    Returns whether the result is accurate, log det C, and the lower triangular T for which
    ``T^T T`` is the inverse of C.
    """
    k = gram.shape[0]
    factor, inverse, logdet = np.zeros((k, k)), np.zeros((k, k)), 0.0
    for i in range(k):
        for j in range(i + 1):
            total = gram[i, j]
            for m in range(j):
                total -= factor[i, m] * factor[j, m]
            if j < i:
                factor[i, j] = total / factor[j, j]
            elif total > 0:
                factor[i, i] = np.sqrt(total)
                logdet += np.log(total)
            else:
                return False, np.nan, inverse
        inverse[i, i] = 1 / factor[i, i]
        for j in range(i):
            total = 0.0
            for m in range(j, i):
                total -= factor[i, m] * inverse[m, j]
            inverse[i, j] = total * inverse[i, i]
    accurate = abs(logdet) < np.inf
    for j in range(k):
        # Pivots alone miss a dependence that is spread over many vectors; the inverse does not.
        variance = 0.0
        for i in range(j, k):
            variance += inverse[i, j] ** 2
        accurate = accurate and variance * gram[j, j] * _SMALLEST_SHARE < 1
    return accurate, logdet, inverse


@kernel
def _dot(a: Floats, b: Floats, n: int) -> float:
    total = 0.0
    for t in range(n):
        total += a[t] * b[t]
    return total


@kernel
def _add_scaled(target: Floats, scale: float, a: Floats, n: int) -> None:
    for t in range(n):
        target[t] += scale * a[t]


@kernel
def _fill_model_rows(
    basis: Floats, n_m: int, d: Floats, means: Floats, low: int, n: int, out: Floats, at: int
) -> None:
    """Write ``n`` points of B's rows, then of the mean model, from grid point ``low`` on."""
    k, transmittance = basis.shape[0], d[low:]
    for p in range(k):
        source, target = basis[p, low:], out[p, at:]
        if p < n_m:
            for t in range(n):
                target[t] = source[t] * transmittance[t]
        else:
            for t in range(n):
                target[t] = source[t]
    if means.shape[0]:
        mu_m, mu_b, target = means[0, low:], means[1, low:], out[k, at:]
        for t in range(n):
            target[t] = transmittance[t] * mu_m[t] + mu_b[t]


@kernel
def _widest(band: Band) -> int:
    blocks, widest = band[0], 0
    for block in range(blocks.shape[0]):
        widest = max(widest, blocks[block, 3] - blocks[block, 2])
    return widest


@kernel
def solve(
    band: Band,
    y: Floats,
    inverse_sigma: Floats,
    basis: Floats,
    n_m: int,
    prior_root: Floats,
    d: Floats,
    means: Floats,
) -> tuple[bool, float, Floats, Floats, Floats]:
    """Find the conditional distribution of the coefficients.

    A ``band`` without blocks is the identity. ``basis`` holds ``n_m`` multiplicative rows, then
    the additive ones. ``prior_root`` is S, with ``S^T S`` the prior precision. ``means`` holds
    mu_m and mu_b, or has no rows if both are zero.

    Returns whether the result is accurate, the misfit (chi-squared with the prior's share, plus
    log det C), the mean, the T of `factorize`, and the whitened rows of LB followed by the
    whitened residual.
    """
    k, size, blocks = basis.shape[0], y.size, band[0]
    identity, has_mean = blocks.shape[0] == 0, means.shape[0] > 0
    rows = np.empty((k + 1, size))
    scratch = np.empty((k + 1 if has_mean else k, _widest(band)))
    gram = np.zeros((k + 1, k))
    for block in range((size + BLOCK - 1) // BLOCK if identity else blocks.shape[0]):
        if identity:
            begin = block * BLOCK
            n = min(BLOCK, size - begin)
            _fill_model_rows(basis, n_m, d, means, begin, n, rows, begin)
        else:
            begin, low = blocks[block, 0], blocks[block, 2]
            n = blocks[block, 1] - begin
            span = blocks[block, 3] - low
            _fill_model_rows(basis, n_m, d, means, low, span, scratch, np.int64(0))
            apply_block(band, block, scratch, low, rows)
        weight, data = inverse_sigma[begin:], y[begin:]
        for p in range(k + 1):
            row = rows[p, begin:]
            if p < k:
                for t in range(n):
                    row[t] *= weight[t]
            elif has_mean:
                for t in range(n):
                    row[t] = (data[t] - row[t]) * weight[t]
            else:
                for t in range(n):
                    row[t] = data[t] * weight[t]
            for q in range(min(p + 1, k)):
                gram[p, q] += _dot(row, rows[q, begin:], n)
    for m in range(prior_root.shape[0]):
        for p in range(k):
            _add_scaled(gram[p], prior_root[m, p], prior_root[m], k)

    accurate, misfit, root = factorize(gram[:k])
    mean = np.zeros(k)
    for p in range(k):
        _add_scaled(mean, _dot(root[p], gram[k], k), root[p], k)
    # Summing the squared residual avoids the cancellation in r^T K^-1 (r - r_hat).
    for begin in range(0, size, BLOCK):
        n, residual = min(BLOCK, size - begin), rows[k, begin:]
        for p in range(k):
            _add_scaled(residual, -mean[p], rows[p, begin:], n)
        misfit += _dot(residual, residual, n)
    for m in range(prior_root.shape[0]):
        misfit += _dot(prior_root[m], mean, k) ** 2
    # A NaN at a model point that no pixel sees would otherwise show only in the gradient.
    check = misfit + _dot(d, d, d.size)
    for m in range(means.shape[0]):
        check += _dot(means[m], means[m], d.size)
    return accurate and abs(check) < np.inf, misfit, mean, root, rows


@kernel
def gradient(
    band: Band,
    inverse_sigma: Floats,
    basis: Floats,
    n_m: int,
    d: Floats,
    means: Floats,
    mean: Floats,
    root: Floats,
    rows: Floats,
) -> Floats:
    """Return the gradients for d, mu_m and mu_b as rows. Overwrites the ``rows`` from `solve`."""
    k, size, blocks = basis.shape[0], inverse_sigma.size, band[0]
    identity = blocks.shape[0] == 0
    inverse = np.zeros((k, k))
    for m in range(k):
        for p in range(k):
            _add_scaled(inverse[p], root[m, p], root[m], k)
    out = np.zeros((3, d.size))
    mixed = np.empty((n_m + 1, BLOCK))
    pulled = mixed if identity else np.empty((n_m + 1, _widest(band)))
    for block in range((size + BLOCK - 1) // BLOCK if identity else blocks.shape[0]):
        if identity:
            begin = low = block * BLOCK
            n = span = min(BLOCK, size - begin)
        else:
            begin, low = blocks[block, 0], blocks[block, 2]
            n, span = blocks[block, 1] - begin, blocks[block, 3] - low
        # Row p < n_m is the derivative by row p of LB, from both the exponent and log det C.
        weight, residual = inverse_sigma[begin:], rows[k, begin:]
        for p in range(n_m + 1):
            row, scale = mixed[p], mean[p] if p < n_m else 1.0
            for t in range(n):
                row[t] = scale * residual[t]
            for q in range(k if p < n_m else 0):
                _add_scaled(row, -inverse[p, q], rows[q, begin:], n)
            for t in range(n):
                row[t] *= weight[t]
        if not identity:
            for p in range(n_m + 1):
                row, target, blank = mixed[p], rows[p, begin:], pulled[p]
                for t in range(n):
                    target[t] = row[t]
                for t in range(span):
                    blank[t] = 0.0
            add_adjoint_block(band, block, rows[: n_m + 1], low, pulled)
        by_d = out[0, low:]
        for p in range(n_m):
            row, source = pulled[p], basis[p, low:]
            for t in range(span):
                by_d[t] += row[t] * source[t]
        _add_scaled(out[2, low:], 1.0, pulled[n_m], span)
    for t in range(d.size):
        out[1, t] = out[2, t] * d[t]
    if means.shape[0]:
        for t in range(d.size):
            out[0, t] += out[2, t] * means[0, t]
    return out
