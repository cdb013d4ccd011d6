"""The integral for one basis, with its gradient, in compiled code: diagonal K, banded or no L.

This is the fast path of `MarginalizedLikelihood`. It takes the pixels a block at a time, from the
basis through the LSF to the Gram matrix, so that a long spectrum is read from memory once.
"""

import numpy as np

from ..arrays import Floats
from .allocation import empty, zeros
from .banded import BLOCK, PackedBand, add_adjoint_block, apply_block
from .compiled import kernel
from .linalg import add_to_gram, invert_gram
from .simd import LANES, element, inner, load, prefetch, spread, store


@inner
def _block(band: PackedBand, block: int, size: int) -> tuple[int, int, int, int]:
    """Give a block's first and end pixel, and its first and end model point."""
    blocks = band[0]
    if blocks.shape[0]:
        return blocks[block, 0], blocks[block, 1], blocks[block, 2], blocks[block, 3]
    begin = block * BLOCK
    end = begin + BLOCK if begin + BLOCK < size else size
    return begin, end, begin, end


@inner
def _fill_model_rows(
    basis: Floats,
    n_m: int,
    d: Floats,
    means: Floats,
    low: int,
    high: int,
    out: Floats,
    shift: int,
    pixels: Floats | None,
) -> None:
    """Write B's rows, then the mean model, from point ``low`` to ``high``, moved by ``shift``.

    Where the points are the ``pixels``, B's rows are whitened in the same pass.
    """
    k, stop = basis.shape[0], high + shift
    for p in range(k):
        for t in range(low, high, LANES):
            value = load(basis, (p, t), high)
            prefetch(basis, (p, t + BLOCK))
            if pixels is not None:
                value = value * load(pixels, (1, t), None)
            store(out, (p, t + shift), value * load(d, t, high) if p < n_m else value, stop)
    for t in range(low, high if means.shape[0] else low, LANES):
        value = load(d, t, high) * load(means, (0, t), high) + load(means, (1, t), high)
        store(out, (k, t + shift), value, stop)


@kernel
def evaluate(
    band: PackedBand,
    pixels: Floats,
    basis: Floats,
    n_m: int,
    prior_root: Floats,
    d: Floats,
    means: Floats,
    solution: Floats,
    gradient: Floats,
    room: Floats,
) -> float:
    """Give the misfit: chi-squared with the prior's share, plus log det C. NaN if inaccurate.

    A ``band`` without blocks is the identity. ``pixels`` holds the data and 1 / sigma, padded with
    zeros to whole vectors. ``basis`` holds ``n_m`` multiplicative rows, then the additive ones.
    ``prior_root`` is S, with ``S^T S`` the prior precision. ``means`` holds mu_m and mu_b, or has
    no rows if both are zero.

    Unless they have no rows, ``solution`` receives the T of `invert_gram` and then the conditional
    mean, and ``gradient``, which must be zero, the gradients for d, mu_m and mu_b. Likewise
    ``room``, with a row more than ``basis`` and as wide as ``pixels``, spares an allocation.
    """
    k, padded, has_mean = basis.shape[0], pixels.shape[1], means.shape[0] > 0
    identity = band[0].shape[0] == 0
    size = d.size if identity else band[1].shape[0]
    n_blocks, widest = (size + BLOCK - 1) // BLOCK, 0
    for block in range(band[0].shape[0]):
        widest = max(widest, band[0][block, 3] - band[0][block, 2])
    # The whitened rows of LB, then the whitened data. The padding makes every vector whole.
    rows = room if room.shape[0] else empty((k + 1, padded))
    scratch = empty((k + 1, widest + -widest % LANES))
    for p in range(k + 1):
        store(rows, (p, padded - LANES), spread(0.0), None)
    small = zeros((3, k + 1, k + LANES))
    gram, factor, root = small[0], small[1], small[2]

    for block in range(n_blocks):
        begin, end, low, high = _block(band, block, size)
        if identity:
            _fill_model_rows(basis, n_m, d, means, low, high, rows, 0, pixels)
        else:
            _fill_model_rows(basis, n_m, d, means, low, high, scratch, -low, None)
            apply_block(band, block, scratch[: k + has_mean], low, rows)
        for t in range(begin, end, LANES):
            data, weight = load(pixels, (0, t), None), load(pixels, (1, t), None)
            if has_mean:
                data = data - load(rows, (k, t), None)
            store(rows, (k, t), data * weight, None)
        for p in range(0 if identity else k):
            for t in range(begin, end, LANES):
                prefetch(rows, (p, t + BLOCK))
                store(rows, (p, t), load(rows, (p, t), None) * load(pixels, (1, t), None), None)
        add_to_gram(rows, begin, end, gram)
    for m in range(prior_root.shape[0]):
        for p in range(k):
            for q in range(p + 1):
                gram[p, q] += element(prior_root, (m, p)) * element(prior_root, (m, q))

    accurate, misfit = invert_gram(gram, factor, root, k)
    for p in range(k):
        total = 0.0
        for q in range(p + 1):
            total += element(root, (p, q)) * element(gram, (k, q))
        for q in range(0, p + 1, LANES):
            store(root, (k, q), load(root, (k, q), None) + total * load(root, (p, q), None), None)
    # Summing the squared residual avoids the cancellation in r^T K^-1 (r - r_hat).
    for begin in range(0, padded, BLOCK):
        squares = spread(0.0)
        for t in range(begin, min(begin + BLOCK, padded), LANES):
            residual = load(rows, (k, t), None)
            for p in range(k):
                residual = residual - element(root, (k, p)) * load(rows, (p, t), None)
            store(rows, (k, t), residual, None)
            squares += residual * residual
        misfit += squares[0] + squares[1] + squares[2] + squares[3]
    for m in range(prior_root.shape[0]):
        total = 0.0
        for p in range(k):
            total += element(prior_root, (m, p)) * element(root, (k, p))
        misfit += total * total
    # A NaN at a model point that no pixel sees would otherwise show only in the gradient.
    check = misfit
    for t in range(0 if identity else d.size):
        check += d[t]
    for m in range(0 if identity else means.shape[0]):
        for t in range(d.size):
            check += means[m, t]
    if not (accurate and abs(check) < np.inf):
        return np.nan

    for p in range(solution.shape[0]):
        for q in range(k):
            solution[p, q] = root[p, q]
    if gradient.shape[0]:
        _add_gradient(band, pixels, basis, n_m, d, means, root, factor, rows, scratch, gradient)
    return misfit


@inner
def _add_gradient(
    band: PackedBand,
    pixels: Floats,
    basis: Floats,
    n_m: int,
    d: Floats,
    means: Floats,
    root: Floats,
    mixing: Floats,
    rows: Floats,
    scratch: Floats,
    out: Floats,
) -> None:
    """Add the gradients to ``out``. Overwrites ``mixing``, ``rows`` and ``scratch``."""
    k, identity = basis.shape[0], band[0].shape[0] == 0
    size = d.size if identity else band[1].shape[0]
    # The derivative by row p of LB, from both the exponent and log det C, mixes the rows so.
    for p in range(n_m):
        mixing[p, k] = root[k, p]
        for q in range(k):
            total = 0.0
            for m in range(max(p, q), k):
                total -= element(root, (m, p)) * element(root, (m, q))
            mixing[p, q] = total
    mixed = empty((n_m + 1, BLOCK))
    for block in range((size + BLOCK - 1) // BLOCK):
        begin, end, low, high = _block(band, block, size)
        for p in range(0, n_m, 4):
            p1, p2, p3 = min(p + 1, n_m - 1), min(p + 2, n_m - 1), min(p + 3, n_m - 1)
            for t in range(begin, end, LANES):
                a0 = a1 = a2 = a3 = spread(0.0)
                for q in range(k + 1):
                    row = load(rows, (q, t), None)
                    a0, a1 = a0 + row * element(mixing, (p, q)), a1 + row * element(mixing, (p1, q))
                    a2, a3 = (
                        a2 + row * element(mixing, (p2, q)),
                        a3 + row * element(mixing, (p3, q)),
                    )
                weight = load(pixels, (1, t), None)
                store(mixed, (p, t - begin), a0 * weight, None)
                store(mixed, (p1, t - begin), a1 * weight, None)
                store(mixed, (p2, t - begin), a2 * weight, None)
                store(mixed, (p3, t - begin), a3 * weight, None)
        for t in range(begin, end, LANES):
            by_mean = load(rows, (k, t), None) * load(pixels, (1, t), None)
            store(mixed, (n_m, t - begin), by_mean, None)
        on_grid = mixed
        if not identity:
            on_grid = scratch
            for p in range(n_m + 1):
                for t in range(begin, end, LANES):
                    prefetch(rows, (p, t + BLOCK))
                    store(rows, (p, t), load(mixed, (p, t - begin), None), None)
                for t in range(0, high - low, LANES):
                    store(on_grid, (p, t), spread(0.0), None)
            add_adjoint_block(band, block, rows[: n_m + 1], low, on_grid)
        for t in range(low, high, LANES):
            by_d, by_mean = load(out, (0, t), high), load(on_grid, (n_m, t - low), None)
            for p in range(n_m):
                prefetch(basis, (p, t + BLOCK))
                by_d += load(on_grid, (p, t - low), None) * load(basis, (p, t), high)
            if means.shape[0]:
                by_d += by_mean * load(means, (0, t), high)
            store(out, (0, t), by_d, high)
            store(out, (1, t), load(out, (1, t), high) + by_mean * load(d, t, high), high)
            store(out, (2, t), load(out, (2, t), high) + by_mean, high)
