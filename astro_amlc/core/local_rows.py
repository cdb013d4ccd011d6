"""Many rows that are each zero outside a short range of columns, as B-splines are.

Rows that do not overlap share a lane, which is their sum. A few lanes then hold any number of rows,
and pass through an LSF or a whitening in the time of so many dense rows.
"""

import copy
import heapq
from collections.abc import Callable
from typing import Any

import numpy as np
from scipy import sparse

from .arrays import Floats
from .implicit import Implicit

# A lane passes from one row to the next only between blocks of this many columns.
_BLOCK = 32
# A row's image under a map is cut off where it has fallen to this share of the largest.
_NEGLIGIBLE = 1e-12
_FIRST_MARGIN = 8


def lanes(starts: np.ndarray, ends: np.ndarray) -> np.ndarray:
    """Deal intervals into as few lanes as can be, so that none overlap within a lane."""
    found, last_ends = np.zeros(starts.size, int), list[tuple[float, int]]()
    begin_at, end_at = starts.tolist(), ends.tolist()
    for index in np.argsort(starts).tolist():
        is_free = last_ends and last_ends[0][0] <= begin_at[index]
        found[index] = lane = heapq.heappop(last_ends)[1] if is_free else len(last_ends)
        heapq.heappush(last_ends, (end_at[index], lane))
    return found


class LocalRows(Implicit):
    """Rows of zeros, each of which may be filled from column ``starts`` up to ``ends``.

    ``positions`` says where each column lies, in ascending order.

    Attributes
    ----------
    owners : numpy.ndarray
        For each block of columns and each lane, the row that is there; -1 for none.
    """

    def __init__(self, positions: Floats, starts: np.ndarray, ends: np.ndarray) -> None:
        self.shape = starts.size, positions.size
        self._positions = positions
        self._starts = np.clip(starts, 0, positions.size - 1)
        self._ends = np.clip(ends, self._starts + 1, positions.size)
        first, last = self._starts // _BLOCK, (self._ends - 1) // _BLOCK
        self._lane_of = lanes(first, last + 1)
        counts = last + 1 - first
        rows = np.repeat(np.arange(starts.size), counts)
        blocks = np.arange(rows.size) + (last + 1 - counts.cumsum())[rows]
        self.owners = np.full((-(-positions.size // _BLOCK), self._lane_of.max() + 1), -1)
        self.owners[blocks, self._lane_of[rows]] = rows
        self._lanes = np.zeros((self.owners.shape[1], len(self.owners) * _BLOCK))

    @classmethod
    def of(cls, matrix: Any, positions: Floats) -> "LocalRows":
        """Take the rows of a sparse matrix."""
        entries = sparse.coo_array(matrix)
        starts, ends = np.full(matrix.shape[0], positions.size), np.zeros(matrix.shape[0], int)
        np.minimum.at(starts, entries.row, entries.col.astype(int))
        np.maximum.at(ends, entries.row, entries.col.astype(int) + 1)
        rows = cls(positions, starts, ends)
        rows._lanes[rows._lane_of[entries.row], entries.col] = entries.data
        return rows

    @property
    def order(self) -> np.ndarray:
        """The order of the rows that makes `gram` a band, with any long rows after it."""
        return np.lexsort((-self._starts, self._ends))

    @property
    def lanes(self) -> Floats:
        """The sum of the rows in each lane."""
        return self._lanes[:, : self.shape[1]]

    def fold(self, rows: Any) -> Floats:
        """Sum other rows as the leading ones of these are summed in `lanes`."""
        return self._sums()[:, : len(rows)] @ rows

    def __mul__(self, curve: Any) -> Any:
        if np.ndim(curve) > 1:
            return super().__mul__(curve)
        scaled = copy.copy(self)
        scaled._lanes = self._lanes.copy()
        scaled.lanes[:] *= curve
        return scaled

    def above(self, rows: Floats) -> "LocalRows":
        """Append some rows that fill every column."""
        both, new = copy.copy(self), np.arange(len(rows))
        both.shape = len(self) + len(rows), self.shape[1]
        both._starts = np.append(self._starts, 0 * new)
        both._ends = np.append(self._ends, 0 * new + self.shape[1])
        both._lane_of = np.append(self._lane_of, new + len(self._lanes))
        both.owners = np.hstack([self.owners, np.tile(new + len(self), (len(self.owners), 1))])
        both._lanes = np.vstack([self._lanes, self._padded(rows)])
        return both

    def mapped(self, apply: Callable[[Floats], Floats], positions: Floats) -> Any:
        """Pass the rows through a linear map, onto columns at other positions.

        The room for each row's image grows until the images predict that of a random sum of the
        rows. A map that reaches too far for lanes to help gives a plain array.
        """
        starts = positions.searchsorted(self._positions[self._starts])
        ends = positions.searchsorted(self._positions[self._ends - 1], "right")
        probe = np.random.default_rng(0).uniform(-1, 1, len(self))
        expected, margin = apply((probe @ self)[None])[0], _FIRST_MARGIN
        while margin < positions.size:
            images = LocalRows(positions, starts - margin, ends + margin)
            if len(images._lanes) ** 2 > _BLOCK * len(self):
                break
            images.lanes[:] = apply(images.fold(self))
            images._blocks[images.owners < 0] = 0.0
            error = np.abs(probe @ images - expected).max()
            if not error > _NEGLIGIBLE * np.abs(expected).max():
                return images
            margin *= 3
        return apply(np.asarray(self))

    def gram(self) -> Any:
        """Give ``self @ self.T`` as a sparse matrix in COO form."""
        products = self._blocks @ self._blocks.mT
        i, j = np.broadcast_arrays(self.owners[:, :, None], self.owners[:, None])
        kept = (i >= 0) & (j >= 0)
        entries = products[kept], (i[kept], j[kept])
        return sparse.csr_array(entries, (len(self), len(self))).tocoo()

    def mixed(self, matrices: Floats) -> Floats:
        """Multiply the `lanes` of each block of columns by a matrix of its own."""
        return self._joined(matrices @ self._blocks)

    def within(self, columns: slice) -> tuple[np.ndarray, Floats]:
        """Give the rows that may not be zero in some columns, and their entries there."""
        owners = self.owners[np.arange(columns.start, columns.stop) // _BLOCK].T
        present, places = np.unique(np.append(-1, owners), return_inverse=True)
        entries = np.zeros((present.size, owners.shape[1]))
        np.put_along_axis(entries, places[1:].reshape(owners.shape), self._lanes[:, columns], 0)
        return present[1:], entries[1:]

    @property
    def _blocks(self) -> Floats:
        """A view of the lanes, by block, lane and column."""
        return self._lanes.reshape(len(self._lanes), -1, _BLOCK).swapaxes(0, 1)

    def _sums(self) -> Floats:
        return 1.0 * (np.arange(len(self._lanes))[:, None] == self._lane_of)

    def _padded(self, rows: Floats) -> Floats:
        return np.pad(rows, [(0, 0), (0, -self.shape[1] % _BLOCK)])

    def _joined(self, blocks: Floats) -> Floats:
        rows = blocks.swapaxes(0, 1).reshape(blocks.shape[1], self._lanes.shape[1])
        return np.ascontiguousarray(rows[:, : self.shape[1]])

    def _after(self, rows: Floats) -> Floats:
        return self.mixed(rows.T[self.owners].mT)

    def _times(self, columns: Floats) -> Floats:
        by_block = self._padded(columns.T).T.reshape(len(self.owners), _BLOCK, columns.shape[1])
        total = np.zeros((len(self), columns.shape[1]))
        np.add.at(total, self.owners, self._blocks @ by_block)
        return total


def map_rows(rows: Any, apply: Callable[[Floats], Floats], positions: Floats) -> Any:
    """Give ``apply(rows)``, for `LocalRows` or an array."""
    return rows.mapped(apply, positions) if isinstance(rows, LocalRows) else apply(rows)


def stack_rows(rows: Any, below: Floats) -> Any:
    """Append an array of rows to `LocalRows` or to an array."""
    return rows.above(below) if isinstance(rows, LocalRows) else np.concatenate([rows, below])
