"""Give a fair curvature to a prior that has a corner at the best fit.

A Laplace or triangular prior draws the optimum to its corner, where the second derivative is as
large as the differences that measure it are small. Used as it is, it would erase the error.
"""

import numpy as np

from ..core.optimizer import Minimum
from .problem import Problem

# Offsets in units of the error that the measured curvature implies.
_OFFSETS = np.geomspace(1e-2, 1e7, 400)
_OFFSETS = np.concatenate([-_OFFSETS[::-1], _OFFSETS])
# Over that error on both sides, a smooth log density falls by about 1 in all.
_LEAST_FALL = 0.5


def round_corners(
    problem: Problem, minimum: Minimum, kept: np.ndarray, hessian: np.ndarray, of_priors: np.ndarray
) -> np.ndarray:
    """Replace each corner's curvature by the one that gives its parameter's posterior variance.

    ``hessian`` runs over the coordinates ``kept``, and ``of_priors`` is the priors' part of its
    diagonal. The likelihood is taken as normal, as in expectation propagation.
    """
    x, parameters, distributions = minimum.x, problem.parameters, problem.priors.by_position

    def along(index: int, offsets: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Give the offsets, cut at the bounds, and the change in the log prior at each."""
        points = np.tile(x, (offsets.size, 1))
        points[:, index] += offsets
        points = points.clip(parameters.lower, parameters.upper)
        values = parameters.free_values(np.vstack([x, points]))[:, index]
        with np.errstate(all="ignore"):
            heights = distributions[index].logpdf(values)
        return points[:, index] - x[index], heights[1:] - heights[0]

    corners = {}
    for row in np.flatnonzero((of_priors > 0) & np.isin(kept, list(distributions))).tolist():
        error = of_priors[row] ** -0.5
        offsets, change = along(kept[row], np.array([-error, error]))
        if np.ptp(offsets) > 1.99 * error and -change.sum() < _LEAST_FALL:
            corners[row] = along(kept[row], error * _OFFSETS)

    hessian, of_priors = hessian.copy(), of_priors.copy()
    slopes = minimum.local.gradient - problem.of_priors(x).gradient
    # In the second round, each corner sees the others rounded.
    for row in 2 * list(corners):
        offsets, change = corners[row]
        rest = max(_marginal_precision(hessian, row) - of_priors[row], 0.0)
        log_density = change - slopes[kept[row]] * offsets - 0.5 * rest * offsets**2
        weights = np.exp(log_density - log_density.max()) * np.gradient(offsets)
        curvature = weights.sum() / (weights @ offsets**2) - rest
        hessian[row, row] += curvature - of_priors[row]
        of_priors[row] = curvature
    return hessian


def _marginal_precision(hessian: np.ndarray, row: int) -> float:
    """Give the curvature along one coordinate when the others follow it, degenerate or not."""
    others = np.delete(np.arange(len(hessian)), row)
    sizes = np.sqrt(np.abs(hessian.diagonal()[others])).clip(1e-150)
    coupling = hessian[row, others] / sizes
    inverse = np.linalg.pinv(hessian[np.ix_(others, others)] / sizes / sizes[:, None])
    return float(hessian[row, row] - coupling @ inverse @ coupling)
