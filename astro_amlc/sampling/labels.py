"""Keep components that could stand in for one another under the names the fit gave them."""

from collections.abc import Callable
from itertools import combinations

import numpy as np
from scipy.optimize import linear_sum_assignment

from ..fitting.components import component_slots
from ..fitting.problem import Problem
from ..lines import VoigtLine
from .target import Target


def exchangeable_components(target: Target, points: np.ndarray) -> list[np.ndarray]:
    """Find sets of components that can trade places with no change in the likelihood or prior.

    Each set is an array of positions among the free parameters, with a row for each component.
    The trade is tried at ``points``.
    """
    parameters = target.problem.parameters
    groups = component_slots(target.problem) + _slots_of_other_lines(target.problem)
    before = target(points)
    leaders = list(range(len(groups)))
    for i, j in combinations(range(len(groups)), 2):
        first, second = groups[i], groups[j]
        if leaders[i] != i or leaders[j] != j or not first:
            continue
        if [parameters.roles[k] for k in first] != [parameters.roles[k] for k in second]:
            continue
        traded = points.copy()
        traded[:, first + second] = points[:, second + first]
        if np.allclose(target(traded), before, rtol=1e-10, atol=1e-6):
            leaders[j] = i
    sets = [
        [g for g, leader in zip(groups, leaders, strict=True) if leader == i] for i in set(leaders)
    ]
    return [np.array(each) for each in sets if len(each) > 1]


def _slots_of_other_lines(problem: Problem) -> list[list[int]]:
    """List the free parameters of each line that is no Voigt line."""
    parameters, lines = problem.parameters, problem.transmittance.lines
    return [
        np.flatnonzero(np.isin(parameters.free, parameters.indices(line))).tolist()
        for line in lines
        if not isinstance(line, VoigtLine)
    ]


def relabel(
    target: Target, chain: np.ndarray, sets: list[np.ndarray], reference: np.ndarray
) -> np.ndarray:
    """Order each draw's components so that they best match those of the ``reference`` draws."""
    points = chain.reshape(-1, chain.shape[-1]).copy()
    for slots in sets:
        naming = Naming(slots, reference)
        for block in np.array_split(points, 1 + points.size * len(slots) // 10**6):
            traded = naming.ordered(block)
            block[:] = np.where(target.contains(traded)[:, None], traded, block)
    return points.reshape(chain.shape)


class Naming:
    """The order of one set of components that best matches some ``reference`` draws."""

    def __init__(self, slots: np.ndarray, reference: np.ndarray) -> None:
        draws = reference.reshape(-1, reference.shape[-1])[:, slots]
        low, self._center, high = np.quantile(draws, [0.16, 0.5, 0.84], axis=0)
        self._slots, self._spread = slots, np.maximum((high - low) / 2, 1e-9)

    def ordered(self, points: np.ndarray) -> np.ndarray:
        """Give rows of coordinates with their components in that order."""
        slots, points = self._slots, points.copy()
        # For each draw, the cost of giving name i to component j. Outliers count mildly.
        offsets = (points[:, None, slots] - self._center[:, None]) / self._spread[:, None]
        costs = np.log1p(offsets**2 / 4).sum(axis=-1)
        rows = np.flatnonzero(np.any(costs.argmin(axis=2) != np.arange(len(slots)), axis=1))
        if rows.size:
            orders = np.array([linear_sum_assignment(each)[1] for each in costs[rows]])
            points[rows[:, None, None], slots] = points[rows[:, None, None], slots[orders]]
        return points

    def confine(self, target: Target) -> Callable[[np.ndarray], np.ndarray]:
        """Give a target's log density, but with none where the components are in another order."""

        def log_density(points: np.ndarray) -> np.ndarray:
            found, inside = np.full(len(points), -np.inf), target.contains(points)
            inside[inside] = np.all(self.ordered(points[inside]) == points[inside], axis=1)
            found[inside] = target(points[inside])
            return found

        return log_density
