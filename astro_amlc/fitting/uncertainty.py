"""Parameter errors from the curvature of the averaged likelihood."""

from collections.abc import Callable
from dataclasses import dataclass
from itertools import compress
from typing import Any

import numpy as np

from ..core.optimizer import Minimum
from .problem import Problem
from .solver import NO_INFORMATION

__all__ = ["Uncertainty", "estimate_uncertainty"]


@dataclass(frozen=True)
class Uncertainty:
    """The covariance of the free parameters.

    Attributes
    ----------
    finite : numpy.ndarray
        The covariance, with zeros for the parameters that have none.
    at_bound, uninformed : numpy.ndarray
        Which parameters are held at a bound, and which have no effect on the likelihood.
    method : str
        ``"hessian"``; ``"gauss-newton"`` if the Hessian is not positive definite; or ``"none"``.
    """

    finite: np.ndarray
    at_bound: np.ndarray
    uninformed: np.ndarray
    method: str

    @property
    def matrix(self) -> np.ndarray:
        """The covariance, with a variance of NaN at a bound and infinity without information."""
        matrix = self.finite.copy()
        matrix[self.at_bound, self.at_bound] = np.nan
        matrix[self.uninformed, self.uninformed] = np.inf
        return matrix

    def stds(self, jacobian: np.ndarray) -> np.ndarray:
        """Give `std` for each row of a matrix."""
        if self.at_bound.any() or self.uninformed.any() or self.method == "none":
            return np.array([self.std(row) for row in jacobian])
        return np.sqrt(np.maximum((jacobian @ self.finite * jacobian).sum(axis=1), 0.0))

    def std(self, gradient: np.ndarray) -> float:
        """Give the error of a quantity from its gradient by the free parameters."""
        involved = gradient != 0
        if np.any(involved & self.uninformed):
            return np.inf
        if not involved.any():
            return 0.0
        if not np.any(involved & ~self.at_bound):
            return np.nan
        return float(np.sqrt(np.maximum(gradient @ self.finite @ gradient, 0.0)))


def estimate_uncertainty(
    problem: Problem, minimum: Minimum, tick: Callable[[], Any] | None = None
) -> Uncertainty:
    """Invert the Hessian at a minimum, holding the parameters that are at a bound.

    The Hessian comes from differences of the exact gradient, so it includes the log-determinant
    and the scatter between candidates. ``tick`` is called after each of its rows.
    """
    parameters, x, fisher = problem.parameters, minimum.x, minimum.local.curvature
    at_bound = (x <= parameters.lower) | (x >= parameters.upper)
    information = np.abs(np.diag(fisher))
    uninformed = ~at_bound & (information * problem.scale**2 < NO_INFORMATION)
    covariance = np.zeros_like(fisher)
    if not minimum.converged:
        return Uncertainty(covariance * np.nan, at_bound, uninformed, "none")
    kept = np.flatnonzero(~(at_bound | uninformed))
    if not kept.size:
        return Uncertainty(covariance, at_bound, uninformed, "hessian")

    widths = 1 / np.sqrt(information[kept])
    hessian = np.empty((kept.size, kept.size))
    felt = _felt_by_segments(problem, x, information)
    for row, (index, width) in enumerate(zip(kept, widths, strict=True)):
        step = min(1e-2 * width, 1e-3 * problem.scale[index])
        above, below = x.copy(), x.copy()
        above[index] = min(x[index] + step, parameters.upper[index])
        below[index] = max(x[index] - step, parameters.lower[index])
        some = list(compress(problem.likelihoods, felt[index]))
        ends = [problem.local(end, curvature=False, likelihoods=some) for end in (above, below)]
        if tick is not None:
            tick()
        hessian[row] = (ends[0].gradient - ends[1].gradient)[kept] / (above - below)[index]
        if not np.isfinite(ends[0].value + ends[1].value):
            return Uncertainty(covariance * np.nan, at_bound, uninformed, "none")

    scales = np.outer(widths, widths)
    method = "hessian"
    eigenvalues, vectors = np.linalg.eigh(0.5 * (hessian + hessian.T) * scales)
    if eigenvalues[0] <= 0:
        method = "gauss-newton"
        eigenvalues, vectors = np.linalg.eigh(fisher[np.ix_(kept, kept)] * scales)
    # A degenerate direction gets a huge variance, not a negative one.
    covariance[np.ix_(kept, kept)] = vectors / np.maximum(eigenvalues, 1e-12) @ vectors.T * scales
    stretch = parameters.stretch(parameters.values(x))
    return Uncertainty(covariance * np.outer(stretch, stretch), at_bound, uninformed, method)


def _felt_by_segments(problem: Problem, x: np.ndarray, information: np.ndarray) -> np.ndarray:
    """Tell for each coordinate (rows) which segments it changes by more than rounding."""
    if len(problem.likelihoods) == 1:
        return np.ones((x.size, 1), dtype=bool)
    shares = [problem.local(x, likelihoods=[each]).curvature for each in problem.likelihoods]
    # The effect on the gradient goes as the square root of the share.
    return (np.abs([share.diagonal() for share in shares]) > 1e-12 * information).T
