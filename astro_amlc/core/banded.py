"""Compiled products with a banded matrix, a cache-sized block of its rows at a time.

A block in which each row starts one column after the last (a convolution on the pixel grid) is
walked along its diagonals, which vectorizes however narrow the band. Other blocks are walked
along their rows, four vectors at once so that they share the loads of the weights.

Inner loops index slices from zero: numba then drops its test for negative indices, which would
otherwise prevent vectorization.
"""

from typing import Any

import numpy as np

from .arrays import Floats
from .compiled import kernel

__all__ = ["BLOCK", "Band", "add_adjoint_block", "adjoint", "apply", "apply_block", "pack"]

#: ``(blocks, spans, weights, diagonals)``. A row of ``blocks`` is (first row, end row, first
#: column, end column, whether it is stored by diagonals); a row of ``spans`` is (column, place in
#: ``weights``, length) of the stretch between a matrix row's first and last non-zero weights.
Band = tuple[Any, Any, Floats, Floats]

BLOCK = 512
_SHORTEST_RUN = 24


def pack(starts: Any, weights: Floats) -> Band:
    """Lay out a banded matrix for the kernels of this module."""
    n_rows, width = weights.shape
    filled = weights != 0
    first = filled.argmax(axis=1)
    length = np.where(filled.any(axis=1), width - filled[:, ::-1].argmax(axis=1) - first, 0)
    spans = np.column_stack([starts + first, first, length]).astype(np.int64)

    edges = np.concatenate([[0], np.flatnonzero(np.diff(starts) != 1) + 1, [n_rows]])
    stretches, done = [], 0
    for run in np.flatnonzero(np.diff(edges) >= _SHORTEST_RUN):
        begin, end = edges[run], edges[run + 1]
        if 2 * length[begin:end].mean() >= width:  # otherwise skipping the zeros gains more
            stretches += [(done, begin, False), (begin, end, True)]
            done = end
    stretches.append((done, n_rows, False))

    blocks = []
    for begin, end, regular in stretches:
        for a in range(begin, end, BLOCK):
            b = min(a + BLOCK, end)
            blocks.append((a, b, starts[a:b].min(), starts[a:b].max() + width, regular))
    diagonals = np.ascontiguousarray(weights.T) if done else np.empty((0, 0))
    return np.array(blocks, dtype=np.int64).reshape(-1, 5), spans, weights, diagonals


@kernel
def _apply_diagonals(diagonals: Floats, begin: int, end: int, x: Floats, out: Floats) -> None:
    width, n = diagonals.shape[0], end - begin
    for t in range(n):
        out[t] = 0.0
    whole = width - width % 4
    for j in range(0, whole, 4):
        w0, w1 = diagonals[j, begin:], diagonals[j + 1, begin:]
        w2, w3 = diagonals[j + 2, begin:], diagonals[j + 3, begin:]
        v = x[j:]
        for t in range(n):
            out[t] += w0[t] * v[t] + w1[t] * v[t + 1] + w2[t] * v[t + 2] + w3[t] * v[t + 3]
    for j in range(whole, width):
        w0, v = diagonals[j, begin:], x[j:]
        for t in range(n):
            out[t] += w0[t] * v[t]


@kernel
def apply_block(band: Band, block: int, rows: Floats, offset: int, out: Floats) -> None:
    """Write one block's pixels of ``out``; ``rows[:, 0]`` is the matrix's column ``offset``."""
    blocks, spans, weights, diagonals = band
    begin, end, count = blocks[block, 0], blocks[block, 1], rows.shape[0]
    if blocks[block, 4]:
        low = blocks[block, 2] - offset
        for k in range(count):
            _apply_diagonals(diagonals, begin, end, rows[k, low:], out[k, begin:])
        return
    # Unsigned indices serve the same end as slices, and cost less to set up for each row.
    for k in range(0, count - 1, 4):
        k1, k2, k3 = k + 1, min(k + 2, count - 1), min(k + 3, count - 1)
        for i in range(begin, end):
            column, first = np.uint64(spans[i, 0] - offset), np.uint64(spans[i, 1])
            s0 = s1 = s2 = s3 = 0.0
            for j in range(np.uint64(spans[i, 2])):
                w, at = weights[i, first + np.uint64(j)], column + np.uint64(j)
                s0 += w * rows[k, at]
                s1 += w * rows[k1, at]
                s2 += w * rows[k2, at]
                s3 += w * rows[k3, at]
            out[k, i], out[k1, i], out[k2, i], out[k3, i] = s0, s1, s2, s3
    if count % 4 == 1:
        k = count - 1
        for i in range(begin, end):
            column, first = np.uint64(spans[i, 0] - offset), np.uint64(spans[i, 1])
            s0 = 0.0
            for j in range(np.uint64(spans[i, 2])):
                s0 += weights[i, first + np.uint64(j)] * rows[k, column + np.uint64(j)]
            out[k, i] = s0


@kernel
def add_adjoint_block(band: Band, block: int, rows: Floats, offset: int, out: Floats) -> None:
    """Add one block's share of the adjoint; ``out[:, 0]`` is the matrix's column ``offset``."""
    blocks, spans, weights, diagonals = band
    begin, end = blocks[block, 0], blocks[block, 1]
    for k in range(rows.shape[0]):
        if blocks[block, 4]:
            low, v = blocks[block, 2] - offset, rows[k, begin:]
            for j in range(diagonals.shape[0]):
                w, target = diagonals[j, begin:], out[k, low + j :]
                for t in range(end - begin):
                    target[t] += w[t] * v[t]
        else:
            # Neighbouring rows write to overlapping columns, and a load that straddles two
            # recent stores stalls; visiting every eighth row in turn keeps them apart.
            for phase in range(8):
                for i in range(begin + phase, end, 8):
                    column, first = np.uint64(spans[i, 0] - offset), np.uint64(spans[i, 1])
                    value = rows[k, i]
                    for j in range(np.uint64(spans[i, 2])):
                        out[k, column + np.uint64(j)] += value * weights[i, first + np.uint64(j)]


@kernel
def apply(band: Band, rows: Floats) -> Floats:
    """Multiply each of ``rows`` by the matrix."""
    out = np.empty((rows.shape[0], band[1].shape[0]))
    for block in range(band[0].shape[0]):
        apply_block(band, block, rows, np.int64(0), out)
    return out


@kernel
def adjoint(band: Band, rows: Floats, n_columns: int) -> Floats:
    """Multiply each of ``rows`` by the matrix's transpose."""
    out = np.zeros((rows.shape[0], n_columns))
    for block in range(band[0].shape[0]):
        add_adjoint_block(band, block, rows, np.int64(0), out)
    return out
