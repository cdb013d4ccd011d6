"""Compiled products with a banded matrix, a cache-sized block of its rows at a time.

The matrix is stored as tiles: up to four neighbouring rows, over all the columns that any of them
touches. A column of a tile is one `simd.Vector`. The zeros in a tile's corners waste about a fifth
of the arithmetic, but a product then needs no sums across lanes and no misaligned loads, whatever
the band's width and however far apart its rows start.
"""

from typing import Any

import numpy as np

from ..arrays import Floats
from .compiled import kernel
from .simd import LANES, element, inner, load, prefetch, spread, store, transpose

#: ``(blocks, tiles, values)``. A row of ``blocks`` is (first row, end row, first column, end
#: column). ``tiles`` gives for each row of the matrix its tile's (end row, first column, number of
#: columns, place in ``values``). ``values`` holds the tiles, column after column.
PackedBand = tuple[Any, Any, Floats]
#: Stands for the identity, where a kernel says so.
NO_BAND: PackedBand = (np.empty((0, 4), np.int64), np.empty((0, 4), np.int64), np.empty(0))

BLOCK = 256
# A band with more values than this does not stay in the cache, so is prefetched this far ahead.
_MOST_CACHED, _AHEAD = 2**19, 512


def pack(starts: Any, weights: Floats) -> PackedBand:
    """Lay out a banded matrix for the kernels of this module."""
    n_rows = len(starts)
    blocks = np.empty((-(-n_rows // BLOCK), 4), dtype=np.int64)
    tiles = np.empty((n_rows, 4), dtype=np.int64)
    if n_rows == 0:
        return blocks, tiles, np.empty(0)
    size = _find_tiles(starts, weights, starts.max() + weights.shape[1], blocks, tiles)
    # A vector that straddles two cache lines takes twice as long to load.
    memory = np.zeros(size + LANES)
    skipped = -memory.__array_interface__["data"][0] // memory.itemsize % LANES
    values = memory[skipped : skipped + size]
    _fill_tiles(starts, weights, tiles, values)
    return blocks, tiles, values


def unpack(band: PackedBand, starts: Any, width: int) -> Floats:
    """Give back the weights that were packed."""
    _, tiles, values = band
    ends, column, span, place = tiles.T[:, :, None]
    lane = np.arange(len(tiles))[:, None] - np.searchsorted(ends[:, 0], ends)
    within = starts[:, None] + np.arange(width) - column
    inside = (within >= 0) & (within < span)
    return np.where(inside, values[np.where(inside, place + LANES * within + lane, 0)], 0.0)


@kernel
def _find_tiles(starts: Any, weights: Floats, n_columns: int, blocks: Any, tiles: Any) -> int:
    """Fill ``blocks`` and ``tiles``, and give the size of ``values``."""
    n_rows, width = weights.shape
    i = place = 0
    while i < n_rows:
        begin, low, high = i, 0, 0
        while i < n_rows and i < begin + LANES and (i == begin or i % BLOCK):
            first, end = 0, width
            while end > 1 and weights[i, end - 1] == 0:
                end -= 1
            while first < end - 1 and weights[i, first] == 0:
                first += 1
            first, end = starts[i] + first, starts[i] + end
            if i > begin:
                first, end = first if first < low else low, end if end > high else high
                if end - first > LANES * (width + 1):  # as across a masked stretch
                    break
            low, high, i = first, end, i + 1
        # The kernels are fast on whole groups of four columns. Only a tiny matrix has no room.
        padded = high - low + (low - high) % LANES
        if padded <= n_columns:
            low = low if low + padded <= n_columns else n_columns - padded
            high = low + padded
        for row in range(begin, i):
            tiles[row, 0], tiles[row, 1], tiles[row, 2], tiles[row, 3] = i, low, high - low, place
        place += LANES * (high - low)
        block = begin // BLOCK
        if begin % BLOCK == 0:
            blocks[block, 0], blocks[block, 2], blocks[block, 3] = begin, low, high
        blocks[block, 1] = i
        if low < blocks[block, 2]:
            blocks[block, 2] = low
        if high > blocks[block, 3]:
            blocks[block, 3] = high
    return place


@kernel
def _fill_tiles(starts: Any, weights: Floats, tiles: Any, values: Floats) -> None:
    lane, width = 0, weights.shape[1]
    for i in range(len(starts)):
        shift = starts[i] - tiles[i, 1]
        end, place = tiles[i, 2] - shift, tiles[i, 3] + LANES * shift + lane
        # An unsigned index spares numba its test for negative ones.
        for j in range(-shift if shift < 0 else 0, end if end < width else width):
            values[np.uint64(place + LANES * j)] = element(weights, (i, j))
        lane = 0 if tiles[i, 0] == i + 1 else lane + 1


@inner
def apply_block(band: PackedBand, block: int, rows: Floats, offset: int, out: Floats) -> None:
    """Write one block's pixels of ``out``; ``rows[:, 0]`` is the matrix's column ``offset``."""
    blocks, tiles, values = band
    count, zero = rows.shape[0], spread(0.0)
    i, last = blocks[block, 0], blocks[block, 1]
    while i < last:
        tile = np.uint64(i)
        end, column, span = tiles[tile, 0], tiles[tile, 1] - offset, tiles[tile, 2]
        place, k = tiles[tile, 3], 0
        if values.size > _MOST_CACHED:
            for j in range(0, span, 2):
                prefetch(values, place + LANES * j + _AHEAD)
        # Operands share the loads of the weights, and their sums hide each other's latency.
        while k + 8 <= count:
            a0 = a1 = a2 = a3 = a4 = a5 = a6 = a7 = zero
            for j in range(span):
                w, at = load(values, place + LANES * j, None), column + j
                a0, a1 = a0 + w * element(rows, (k, at)), a1 + w * element(rows, (k + 1, at))
                a2, a3 = a2 + w * element(rows, (k + 2, at)), a3 + w * element(rows, (k + 3, at))
                a4, a5 = a4 + w * element(rows, (k + 4, at)), a5 + w * element(rows, (k + 5, at))
                a6, a7 = a6 + w * element(rows, (k + 6, at)), a7 + w * element(rows, (k + 7, at))
            sums = (a0, a1, a2, a3, a4, a5, a6, a7)
            for m in range(8):
                store(out, (k + m, i), sums[m], end)
            k += 8
        while k + 4 <= count and span % LANES == 0:
            a0 = a1 = a2 = a3 = zero
            for group in range(0, span, LANES):
                for m in range(LANES):
                    w, at = load(values, place + LANES * (group + m), None), column + group + m
                    a0 += w * element(rows, (k, at))
                    a1 += w * element(rows, (k + 1, at))
                    a2 += w * element(rows, (k + 2, at))
                    a3 += w * element(rows, (k + 3, at))
            store(out, (k, i), a0, end)
            store(out, (k + 1, i), a1, end)
            store(out, (k + 2, i), a2, end)
            store(out, (k + 3, i), a3, end)
            k += 4
        while k < count:
            a0 = a1 = a2 = a3 = zero
            for group in range(0, span - LANES + 1, LANES):
                for m in range(LANES):
                    w, at = load(values, place + LANES * (group + m), None), column + group + m
                    a0, a1, a2, a3 = a1, a2, a3, a0 + w * element(rows, (k, at))
            for j in range(span - span % LANES, span):
                a0 += load(values, place + LANES * j, None) * element(rows, (k, column + j))
            store(out, (k, i), a0 + a1 + a2 + a3, end)
            k += 1
        i = end


@inner
def add_adjoint_block(band: PackedBand, block: int, rows: Floats, offset: int, out: Floats) -> None:
    """Add one block's share of the adjoint; ``out[:, 0]`` is the matrix's column ``offset``."""
    blocks, tiles, values = band
    count, i, last = rows.shape[0], blocks[block, 0], blocks[block, 1]
    while i < last:
        tile = np.uint64(i)
        end, column, span = tiles[tile, 0], tiles[tile, 1] - offset, tiles[tile, 2]
        place = tiles[tile, 3]
        if values.size > _MOST_CACHED:
            for j in range(0, span, 2):
                prefetch(values, place + LANES * j + _AHEAD)
        # A tile's missing rows have zero weights. Two operands share each transposition.
        for k in range(0, count, 2):
            other = k + 1 if k + 1 < count else k
            u, v = load(rows, (k, i), end), load(rows, (other, i), end)
            for j in range(0, span - LANES + 1, LANES):
                w0, w1, w2, w3 = transpose(
                    load(values, place + LANES * j, None),
                    load(values, place + LANES * (j + 1), None),
                    load(values, place + LANES * (j + 2), None),
                    load(values, place + LANES * (j + 3), None),
                )
                a = load(out, (k, column + j), None) + w0 * u[0] + w1 * u[1]
                store(out, (k, column + j), a + w2 * u[2] + w3 * u[3], None)
                if other > k:
                    b = load(out, (other, column + j), None) + w0 * v[0] + w1 * v[1]
                    store(out, (other, column + j), b + w2 * v[2] + w3 * v[3], None)
        for j in range(span - span % LANES, span):
            for k in range(count):
                terms = load(values, place + LANES * j, None) * load(rows, (k, i), end)
                out[k, column + j] += terms[0] + terms[1] + terms[2] + terms[3]
        i = end


def apply(band: PackedBand, rows: Floats) -> Floats:
    """Multiply each of ``rows`` by the matrix."""
    # NumPy asks for huge pages, so a large array from it costs far less to fill than numba's.
    out = np.empty((len(rows), len(band[1])))
    apply_into(band, rows, out)
    return out


def adjoint(band: PackedBand, rows: Floats, n_columns: int) -> Floats:
    """Multiply each of ``rows`` by the matrix's transpose."""
    out = np.empty((len(rows), n_columns))
    out.fill(0.0)
    add_adjoint(band, rows, out)
    return out


@kernel
def apply_into(band: PackedBand, rows: Floats, out: Floats) -> None:
    """Do as `apply`, into the corner of ``out``. `NO_BAND` writes nothing."""
    for block in range(band[0].shape[0]):
        apply_block(band, block, rows, np.int64(0), out)


@kernel
def add_adjoint(band: PackedBand, rows: Floats, out: Floats) -> None:
    """Add `adjoint` to ``out``."""
    for block in range(band[0].shape[0]):
        add_adjoint_block(band, block, rows, np.int64(0), out)
