"""The objective after a move that only a few of many segments notice."""

from itertools import compress

import numpy as np

from ..core.optimizer import Local
from .problem import Problem

# A segment notices a move if its residuals change by this share of the greatest squared change.
_LEAST_SHARE = 0.01
# With less curvature than this over its natural step, a coordinate is not felt.
_LEAST_FELT = 0.1


def noticing(problem: Problem, before: np.ndarray, after: np.ndarray) -> np.ndarray:
    """Tell which segments' residuals differ between two points by enough to matter."""
    pair = problem.parameters.stacked_values(np.array([before, after]))
    changes = np.zeros(len(problem.likelihoods))
    for number, each in enumerate(problem.likelihoods):
        old, new = (each.state(values).average.misfit for values in pair)
        changes[number] = np.sum((new - old) ** 2)
    return ~(changes < max(1.0, _LEAST_SHARE * changes.max()))


class NearSegments:
    """An objective that evaluates the ``chosen`` segments, and takes the rest as quadratic.

    ``whole`` is the problem's `Local` at ``start``, where the two agree.

    Attributes
    ----------
    share : float
        About what an evaluation costs, as a share of one of the whole problem.
    """

    def __init__(
        self, problem: Problem, chosen: np.ndarray, start: np.ndarray, whole: Local
    ) -> None:
        self._problem, self._start, self.share = problem, start, float(chosen.mean())
        self._near = list(compress(problem.likelihoods, chosen))
        near = problem.local(start, likelihoods=self._near)
        # The quadratic holds for a natural step or so, and lines that it alone sees must not stray.
        is_far = near.curvature.diagonal() * problem.scale**2 < _LEAST_FELT
        rest = whole.curvature - near.curvature + np.diag(is_far * (4 / problem.scale) ** 2)
        self._rest = Local(whole.value - near.value, whole.gradient - near.gradient, rest)

    def __call__(self, x: np.ndarray) -> Local:
        near, rest, step = (
            self._problem.local(x, likelihoods=self._near),
            self._rest,
            x - self._start,
        )
        pull = rest.curvature @ step
        return Local(
            near.value + rest.value + step @ (rest.gradient + 0.5 * pull),
            near.gradient + rest.gradient + pull,
            near.curvature + rest.curvature,
        )
