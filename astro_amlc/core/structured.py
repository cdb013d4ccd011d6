"""Noise that is correlated between neighbours, plus a smooth random structure, in linear time.

The structure has a Matérn-3/2 covariance, which is dense. But at any three points in a row, one
combination of its values is independent of all that came before. Taking those combinations makes
the whole covariance banded (Ansley 1979, Biometrika 66, 59), with no approximation.
"""

from collections.abc import Callable, Sequence

import numpy as np

from .arrays import Floats, as_rows
from .covariance import BandedCovariance


class StructuredCovariance:
    """The `Covariance` ``sigma_i sigma_j R(t_i - t_j) + height_i height_j M(t_i - t_j)``.

    Parameters
    ----------
    positions : numpy.ndarray
        The ascending integers ``t``.
    sigma : numpy.ndarray
    correlations : sequence of float
        ``R`` at distances of 1, 2 and so on. It is 0 beyond them.
    height : numpy.ndarray or None
        The structure's standard deviation, which must be positive; None if there is no structure.
    length : float
        That of ``M(d) = (1 + x) exp(-x)``, where ``x = sqrt(3) d / length``.
    """

    def __init__(
        self,
        positions: np.ndarray,
        sigma: Floats,
        correlations: Sequence[float],
        height: Floats | None,
        length: float,
    ) -> None:
        self.size = n = sigma.size
        self.variance = sigma**2 if height is None else sigma**2 + height**2
        self._unit = sigma if height is None else height
        relative, profile = sigma / self._unit, np.array([1.0, *correlations, 0.0])

        def noise(i: np.ndarray, j: np.ndarray) -> Floats:
            distance = np.minimum(np.abs(positions[i] - positions[j]), profile.size - 1)
            return relative[i] * relative[j] * profile[distance]

        def structure(i: np.ndarray, j: np.ndarray) -> Floats:
            x = np.sqrt(3) / length * np.abs(positions[i] - positions[j])
            return (1 + x) * np.exp(-x)

        self._filter = np.ones((1, n)) if height is None else _forgetting_filter(positions, length)
        bands = self._filtered(noise, len(correlations) + len(self._filter))
        if height is not None:
            bands[:2] += self._filtered(structure, 2)
        self._banded = BandedCovariance(bands)
        self.logdet = self._banded.logdet + 2 * float(np.log(self._unit).sum())

    def solve(self, rows: Floats) -> Floats:
        """Multiply each row by the inverse of K."""
        return self.whiten_adjoint(self.whiten(rows))

    def whiten(self, rows: Floats) -> Floats:
        """Turn the noise in each row into unit white noise."""
        rows = as_rows(rows, self.size) / self._unit
        if len(self._filter) > 1:
            rows[:, 2:] += self._filter[1, 2:] * rows[:, 1:-1] + self._filter[2, 2:] * rows[:, :-2]
        return self._banded.whiten(rows)

    def whiten_adjoint(self, rows: Floats) -> Floats:
        """Apply the transpose of `whiten`."""
        rows = np.ascontiguousarray(self._banded.whiten_adjoint(rows))
        if len(self._filter) > 1:
            near, far = self._filter[1:, None, 2:] * rows[:, 2:]
            rows[:, 1:-1] += near
            rows[:, :-2] += far
        return rows / self._unit

    @property
    def recurrence(self) -> Floats:
        """As for `BandedCovariance`."""
        weights, pixels = self._banded.recurrence, np.arange(self.size)
        first = weights[:, 0].copy()
        for lag, row in enumerate(self._filter):
            weights[:, lag] = first * row / self._unit[np.maximum(pixels - lag, 0)]
        return weights

    def _filtered(self, entry: Callable[[np.ndarray, np.ndarray], Floats], width: int) -> Floats:
        """Give the lower bands of a matrix once the filter has acted on both its sides."""
        n, weights = self.size, self._filter
        reached = np.maximum(np.arange(n) - np.arange(len(weights))[:, None], 0)
        bands = np.zeros((min(width, n), n))
        for lag, band in enumerate(bands):
            entries = entry(reached[:, None, lag:], reached[:, : n - lag])
            band[: n - lag] = (weights[:, None, lag:] * weights[:, : n - lag] * entries).sum((0, 1))
        return bands


def _forgetting_filter(positions: np.ndarray, length: float) -> Floats:
    """Give weights on each point and the two before it that cancel ``(a + b t) exp(-rate t)``."""
    rate, steps = np.sqrt(3) / length, np.diff(positions)
    last, ratio = steps[1:], steps[1:] / steps[:-1]
    weights = np.zeros((3, positions.size))
    weights[0] = 1.0
    weights[1, 2:] = -(1 + ratio) * np.exp(-rate * last)
    weights[2, 2:] = ratio * np.exp(-rate * (last + steps[:-1]))
    return weights
