"""A smooth change of coordinates under which a posterior is close to a standard normal.

Blends are hard to sample for two reasons. The log N of a faint line is flat for dex on end and then
falls off a cliff, while its neighbours follow N itself. And narrow or saturated lines lie along
curved ridges. So each coordinate in turn is freed of its bounds, bent to a normal shape, and
measured from a centre and in a width that depend on those before it.
"""

from typing import NamedTuple

import numpy as np

from ..core.kernels.allocation import empty
from ..core.kernels.compiled import kernel

#: The scores at which a coordinate's bend has its knots.
SCORES = np.linspace(-2.8, 2.8, 15)
#: Products of scores stop growing here, since no draws tell how they go on.
LARGEST_SCORE = 3.0
#: A coordinate offers later ones its score, that score clipped, the size of that, and its amount.
N_FEATURES = 4


class Transport(NamedTuple):
    """A triangular map. All but ``order`` have a row for each coordinate, in that order.

    Attributes
    ----------
    order : numpy.ndarray
        The coordinates, from the first to be mapped to the last.
    limits : numpy.ndarray
        The two ends between which a logit is taken.
    knots : numpy.ndarray
        The logits that go to `SCORES`.
    amounts : numpy.ndarray
        The least and the greatest value, and the rate, of ``exp(rate * (value - greatest))``. That
        is N for a log N.
    starts, pairs, weights : numpy.ndarray
        Where each coordinate's terms begin. A term is the product of a pair of features, the first
        of which is 1. It has a weight in the centre, and one in the logarithm of the width.
    """

    order: np.ndarray
    limits: np.ndarray
    knots: np.ndarray
    amounts: np.ndarray
    starts: np.ndarray
    pairs: np.ndarray
    weights: np.ndarray

    def to_normal(self, points: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Map rows of coordinates. Also give the log of their volume over that of the images."""
        return self._carry(points, True)

    def from_normal(self, images: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Map back, and give the same logarithm."""
        return self._carry(images, False)

    def _carry(self, rows: np.ndarray, is_forward: bool) -> tuple[np.ndarray, np.ndarray]:
        rows, log_volumes = np.array(rows, order="C"), np.zeros(len(rows))
        _carry(rows, is_forward, *self, log_volumes)
        return rows, log_volumes


@kernel
def _carry(
    rows: np.ndarray,
    is_forward: bool,
    order: np.ndarray,
    limits: np.ndarray,
    knots: np.ndarray,
    amounts: np.ndarray,
    starts: np.ndarray,
    pairs: np.ndarray,
    weights: np.ndarray,
    log_volumes: np.ndarray,
) -> None:
    features, spacing = empty(1 + N_FEATURES * order.size), SCORES[1] - SCORES[0]
    features[0] = 1.0
    for row in range(len(rows)):
        for i in range(order.size):
            center = log_width = 0.0
            for t in range(np.uint64(starts[i]), np.uint64(starts[i + 1])):
                term = features[pairs[t, 0]] * features[pairs[t, 1]]
                center += weights[t, 0] * term
                log_width += weights[t, 1] * term
            low, high, given, k = limits[i, 0], limits[i, 1], rows[row, order[i]], 0
            if is_forward:
                value, logit = given, np.log((given - low) / (high - given))
                while k < SCORES.size - 2 and logit > knots[i, k + 1]:
                    k += 1
                slope = (knots[i, k + 1] - knots[i, k]) / spacing
                score = SCORES[k] + (logit - knots[i, k]) / slope
                rows[row, order[i]] = (score - center) * np.exp(-log_width)
            else:
                score = center + given * np.exp(log_width)
                while k < SCORES.size - 2 and score > SCORES[k + 1]:
                    k += 1
                slope = (knots[i, k + 1] - knots[i, k]) / spacing
                logit = knots[i, k] + (score - SCORES[k]) * slope
                rows[row, order[i]] = value = low + (high - low) / (1 + np.exp(-logit))
            stretch = slope * (value - low) * (high - value) / (high - low)
            log_volumes[row] += log_width + np.log(stretch)

            least, most, at = amounts[i, 0], amounts[i, 1], 1 + N_FEATURES * i
            value = least if value < least else most if value > most else value
            size = abs(score) if abs(score) < LARGEST_SCORE else LARGEST_SCORE
            features[at], features[at + 1] = score, size if score > 0 else -size
            features[at + 2], features[at + 3] = size, np.exp(amounts[i, 2] * (value - most))
