"""Optically thin lines on a grid of velocity and width, as the instrument sees them."""

import math
from collections.abc import Sequence

import numpy as np
from scipy import sparse

from ..core.covariance import DiagonalCovariance
from ..core.kernels.voigt import add_optical_depth
from ..core.voigt import AMPLITUDE_CONSTANT, C_KMS
from ..observation import Segment
from ..observation.fitted import given_shift
from ..observation.pixels import pixel_width
from .prior import Ion

_LOG_B_STEP = 0.7
_MOST_VELOCITIES = 4000
# The most entries of a dense block of templates, and the most blocks that are all whitened.
_BLOCK, _MOST_BLOCKS = 1_000_000, 3


class ThinLines:
    """The fraction of the light that a unit column absorbs, for each cell, ion and segment.

    Attributes
    ----------
    velocity, log_b, area : numpy.ndarray
        The centre of each cell, and its size in those coordinates. The cells tile the prior.
    levels, level : numpy.ndarray
        The distinct values of ``log_b``, and each cell's index into them.
    rows : list of list of scipy.sparse.csr_array
        For each segment and ion, a row a cell and a column a pixel in use.
    pixel : float
        The width of the finest segment's pixels in km/s.
    """

    def __init__(
        self,
        ions: Sequence[Ion],
        segments: Sequence[Segment],
        z: float,
        velocity_range: tuple[float, float],
        b_bounds: tuple[float, float],
    ) -> None:
        self.pixel = min(pixel_width(each.pixels.wavelength) for each in segments)
        self.levels, height = _midpoints(math.log(b_bounds[0]), math.log(b_bounds[1]), _LOG_B_STEP)
        finest = np.ptp(velocity_range) / _MOST_VELOCITIES
        velocities, lengths = zip(
            *(
                _midpoints(*velocity_range, max(0.5 * width, finest))
                for width in self.widths(self.levels)
            ),
            strict=True,
        )
        self.velocity = np.concatenate(velocities)
        self.level = np.repeat(np.arange(len(self.levels)), [len(each) for each in velocities])
        self.log_b = self.levels[self.level]
        self.area = height * np.array(lengths)[self.level]
        self.rows = [self._observe(ions, segment, z) for segment in segments]
        self._segments = segments

    def widths(self, log_b: np.ndarray) -> np.ndarray:
        """Give roughly the observed b of lines, for an instrument that is well sampled."""
        return np.hypot(np.exp(log_b), 1.3 * self.pixel)

    def column_errors(self) -> np.ndarray:
        """Give the error on each ion's N where it is smallest, on a known and level continuum."""
        norms = np.sum(
            [
                [whitened_norms(rows, np.ones(segment.y.size), segment) for rows in by_ion]
                for segment, by_ion in zip(self._segments, self.rows, strict=True)
            ],
            axis=0,
        )
        return np.maximum(norms.max(axis=1), 1e-100) ** -0.5

    def _observe(self, ions: Sequence[Ion], segment: Segment, z: float) -> list[sparse.csr_array]:
        shift = given_shift(segment)
        stretch = (1 + z) * np.exp((self.velocity + shift) / C_KMS)
        pixel = pixel_width(segment.pixels.wavelength)
        blocks: list[list[sparse.csr_array]] = [[] for _ in ions]
        for level, b in enumerate(np.exp(self.levels)):
            if segment.lsf is not None:
                # Far below the pixel, all widths look alike, and a wider one needs fewer points.
                b = max(b, 0.2 * pixel)
            discretization = segment.discretize(min(b, 2 * pixel))
            grid, cells = discretization.grid, np.flatnonzero(self.level == level)
            for chunk in np.array_split(
                cells, min(cells.size, 1 + cells.size * grid.size // _BLOCK)
            ):
                for ion, found in zip(ions, blocks, strict=True):
                    depth = _thin_depths(ion, grid, stretch[chunk], b)
                    if depth is None:
                        found.append(sparse.csr_array((chunk.size, segment.y.size)))
                    else:
                        found.append(sparse.csr_array(discretization.operator.apply(depth)))
        return [sparse.vstack(found, format="csr") for found in blocks]


def whitened_norms(rows: sparse.csr_array, flux: np.ndarray, segment: Segment) -> np.ndarray:
    """Give the chi-square of each row times ``flux``.

    Of very many rows, only some are whitened. Correlations act on their neighbours alike.
    """
    apart = rows.power(2) @ (flux**2 / segment.noise.variance)
    if isinstance(segment.noise, DiagonalCovariance):
        return apart
    size, (seen,) = max(1, _BLOCK // flux.size), apart.nonzero()
    some = seen[:: 1 if seen.size <= _MOST_BLOCKS * size else math.ceil(seen.size / size)]
    if not some.size:
        return apart
    blocks = (rows[some[start : start + size]].toarray() for start in range(0, some.size, size))
    exact = np.concatenate([(segment.noise.whiten(e * flux) ** 2).sum(axis=1) for e in blocks])
    return apart * np.interp(np.arange(apart.size), some, exact / apart[some])


def _thin_depths(ion: Ion, grid: np.ndarray, stretch: np.ndarray, b: float) -> np.ndarray | None:
    """Give the optical depth of a unit column at each 1 + z, or None if it misses the grid."""
    depth, width = None, b / C_KMS
    for each in ion.transitions:
        centers = each.wavelength_aa * stretch
        near = (centers > grid[0] * (1 - 4 * width)) & (centers < grid[-1] * (1 + 4 * width))
        if near.any():
            depth = np.zeros((stretch.size, grid.size)) if depth is None else depth
            # The kernel cuts wings at a fixed depth, so work at a column of 1e14.
            amplitude = 1e14 * AMPLITUDE_CONSTANT * each.f * each.wavelength_aa / b
            for row in np.flatnonzero(near):
                add_optical_depth(grid, centers[row], width, amplitude, 0.0, depth[row])
    return None if depth is None else 1e-14 * depth


def _midpoints(low: float, high: float, step: float) -> tuple[np.ndarray, float]:
    """Cut a range into equal cells no longer than ``step``: their centres, and their length."""
    count = math.ceil((high - low) / step)
    return low + (high - low) * (np.arange(count) + 0.5) / count, (high - low) / count
