"""Descend from one start after another, and count the evaluations."""

import math
from collections.abc import Callable
from functools import partial
from typing import NamedTuple

import numpy as np

from .._utils.types import Callback
from ..core.optimizer import Local, Minimum, minimize
from .near_segments import NearSegments, noticing
from .problem import Problem

_MAX_REFINEMENTS = 8
# A trial needs only to show which optimum it leads to.
_ROUGH_TOLERANCE = 3e-3
_ROUGH_STEPS = 60
# A fit is large from this many segments and coordinates. Its weak lines then make long, flat
# valleys, which are followed to their ends only once the search is over.
_MANY_SEGMENTS, _MANY_COORDINATES = 12, 60
_LARGE_TOLERANCE = 3e-2
# Its trials pay this much for the square of each natural step, which keeps them out of the valleys.
_TETHER = 0.1
# What they may pay in all, and still be followed.
_MOST_PULL = 2.0
# All segments follow up a trial that, in a few of them, came this close to the best optimum.
_PROMISING = 1.0

_Objective = Callable[[np.ndarray], Local]


class Hold(NamedTuple):
    """Keeps ``direction @ x`` within about ``slack`` of its first value."""

    direction: np.ndarray
    slack: float


class Descents:
    """Minimizes a problem, or a variant of it with the same parameters.

    ``maxiter`` and ``callback`` are those of `fit`. The count goes on from ``n_evaluations``.

    Attributes
    ----------
    is_large : bool
        Whether the problem has so many segments and coordinates that its search must economize.
    effort : float
        The count, with an evaluation of some of the segments as that share of one.
    """

    def __init__(
        self, problem: Problem, maxiter: int, callback: Callback | None, n_evaluations: int = 0
    ) -> None:
        self.problem, self._maxiter, self._callback = problem, maxiter, callback
        self.n_evaluations, self._saved = n_evaluations, 0.0
        self.is_large = (
            len(problem.likelihoods) >= _MANY_SEGMENTS and problem.scale.size >= _MANY_COORDINATES
        )
        self._least_tolerance = _LARGE_TOLERANCE * self.is_large

    @property
    def effort(self) -> float:
        return self.n_evaluations - self._saved

    def evaluate(self, x: np.ndarray, variant: Problem | None = None) -> Local:
        """Give the objective and its derivatives."""
        return self._counted(x, (variant or self.problem).local(x))

    def _counted(self, x: np.ndarray, local: Local, share: float = 1.0) -> Local:
        self._saved += 1 - share
        self.n_evaluations += 1
        if self._callback is not None:
            self._callback(self.n_evaluations, -local.value - float(self.problem.log_priors(x)))
        return local

    def descend(
        self, x: np.ndarray, variant: Problem | None = None, tolerance: float = 1e-8
    ) -> Minimum:
        """Go to the nearest optimum."""
        parameters = self.problem.parameters
        return minimize(
            partial(self.evaluate, variant=variant),
            x,
            parameters.lower,
            parameters.upper,
            self.problem.scale,
            tolerance=tolerance,
            maxiter=self._maxiter,
        )

    def approach(
        self, x: np.ndarray, variant: Problem | None = None, tolerance: float = 1e-8
    ) -> Minimum:
        """Do as `descend`, but in a large problem only closely enough to compare optima."""
        return self.descend(x, variant, max(tolerance, self._least_tolerance))

    def attempt(self, x: np.ndarray, goal: float = math.inf, hold: Hold | None = None) -> Minimum:
        """Descend roughly, and give up once ``goal`` is out of reach."""
        return self._roughly(self.evaluate, x, goal, hold, is_tethered=False)

    def attempt_move(
        self, best: Minimum, x: np.ndarray, goal: float, hold: Hold | None = None
    ) -> Minimum:
        """Do as `attempt` for a change of an optimum, at first in the segments that notice it."""
        if not self.is_large:
            return self.attempt(x, goal, hold)
        x = x.clip(self.problem.parameters.lower, self.problem.parameters.upper)
        chosen = noticing(self.problem, best.x, x)
        if 0 < chosen.mean() < 0.5 and math.isfinite((whole := self.evaluate(x)).value):
            near = NearSegments(self.problem, chosen, x, whole)
            trial = self._roughly(lambda at: self._counted(at, near(at), near.share), x, goal, hold)
            if not trial.local.value < goal:
                return trial
            if hold is None and trial.local.value > best.local.value + _PROMISING:
                return trial._replace(local=self.evaluate(trial.x))
            x, goal = trial.x, best.local.value if hold is None else goal
        return self._roughly(self.evaluate, x, goal, hold)

    def _roughly(
        self,
        objective: _Objective,
        x: np.ndarray,
        goal: float,
        hold: Hold | None,
        is_tethered: bool = True,
    ) -> Minimum:
        """Minimize with the pulls of a hold and a tether. The result's `Local` is free of them."""
        parameters, scale = self.problem.parameters, self.problem.scale
        descend = partial(
            minimize,
            start=x,
            lower=parameters.lower,
            upper=parameters.upper,
            scale=scale,
            tolerance=max(_ROUGH_TOLERANCE, self._least_tolerance),
            maxiter=min(self._maxiter, max(_ROUGH_STEPS, x.size)),
            goal=goal + _MOST_PULL * is_tethered,
        )
        if hold is None and not is_tethered:
            return descend(objective)
        stiffness = np.diag(2 * _TETHER * is_tethered / scale**2)
        if hold is not None:
            stiffness += np.outer(hold.direction, hold.direction) / hold.slack**2

        def pulled(local: Local, at: np.ndarray, sign: int) -> Local:
            pull = sign * (stiffness @ (at - x))
            value = local.value + 0.5 * pull @ (at - x)
            return Local(value, local.gradient + pull, local.curvature + sign * stiffness)

        found = descend(lambda at: pulled(objective(at), at, 1))
        return found._replace(local=pulled(found.local, found.x, -1))

    def refine(self, best: Minimum, variant: Problem | None = None) -> tuple[Minimum, list[str]]:
        """Follow an optimum onto grids that are fine enough; name the segments that have none."""
        refined: list[str] = []
        for _ in range(_MAX_REFINEMENTS):
            if not (refined := (variant or self.problem).refine(best.x)):
                break
            best = self.approach(best.x, variant)
        return best, refined

    def polish(self, best: Minimum) -> tuple[Minimum, list[str]]:
        """Do as `refine` for the optimum that a search ends with, to full precision."""
        best, unresolved = self.refine(best)
        for _ in range(_MAX_REFINEMENTS if self.is_large else 0):
            best = self.descend(best.x)
            if unresolved or not self.problem.refine(best.x):
                break
        return best, unresolved

    def settle(self, x: np.ndarray) -> Minimum:
        """Descend and refine, but leave the problem's own grids as they are."""
        variant = self.problem.restricted({})
        if not self.is_large:
            return self.refine(self.descend(x, variant, 1e-5), variant)[0]
        for _ in range(_MAX_REFINEMENTS):
            if not variant.refine(x):
                break
        return self._roughly(partial(self.evaluate, variant=variant), x, math.inf, None)
