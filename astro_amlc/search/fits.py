"""Fit any number of components from bare arrays, building each count's model only once."""

from collections.abc import Sequence
from functools import partial

import numpy as np
from astropy.modeling.core import Model

from .._utils.errors import AmlcError
from .._utils.limits import MAXITER
from .._utils.types import Callback
from ..core.optimizer import Local, Minimum, minimize
from ..fitting.problem import Problem
from ..fitting.shift_scan import scanned_shifts
from ..fitting.solver import solve
from ..lines.products import product
from ..observation import Segment
from .evidence import Trial, make_trial
from .prior import ComponentPrior
from .templates import ThinLines

_MAX_REFINEMENTS = 6


class ComponentFitter:
    """Fits components to some segments, beside a ``backdrop`` of lines that are fixed.

    Attributes
    ----------
    peaks : dict
        The highest log likelihood that was reached at each count.
    n_evaluations : int
    """

    def __init__(
        self,
        segments: Sequence[Segment],
        prior: ComponentPrior,
        templates: ThinLines,
        callback: Callback | None,
        backdrop: Sequence[Model] = (),
    ) -> None:
        self._segments, self._prior, self._templates = segments, prior, templates
        self._callback, self._backdrop = callback, backdrop
        self._problems: dict[int, Problem] = {}
        self.peaks: dict[int, float] = {}
        self.n_evaluations = 0

    def problem(self, components: np.ndarray) -> Problem:
        """Give the problem that has this many components."""
        count = len(components)
        if count not in self._problems:
            model = product([self._prior.model(self._prior.mild(components)), *self._backdrop])
            self._problems[count] = Problem(model, self._segments)
        return self._problems[count]

    def fit_blank(self) -> Trial:
        """Fit no components."""
        none = np.empty((0, self._prior.lower.size))
        problem = self.problem(none)
        return self._descend(problem, 0, problem.parameters.x_start, 1e-4, 200)

    def fit_best(self, starts: Sequence[np.ndarray], others: np.ndarray) -> Trial:
        """Fit roughly from each start, then finish the fit that has the most evidence."""
        problem, count = self.problem(starts[0]), len(starts[0])
        rough = []
        for start in starts:
            start = start.copy()
            # Far below its threshold, a column has no slope to bring it back.
            start[:, 2:] = np.maximum(start[:, 2:], self._prior.threshold - 0.7)
            rough.append(self._descend(problem, count, self._prior.pack(start, others), 0.03, 40))
        x = max(rough, key=lambda trial: trial.log_evidence).minimum.x
        if (aligned := scanned_shifts(problem, x)) is not None:
            x = aligned
        for _ in range(_MAX_REFINEMENTS):
            best = self._descend(problem, count, x, 3e-3, 100)
            x = best.minimum.x
            if not problem.refine(x):
                break
        return best

    def glance(self, components: np.ndarray, others: np.ndarray) -> Trial:
        """Take one step from a start, for a count that is far from the best."""
        x = self._prior.pack(components, others)
        return self._descend(self.problem(components), len(components), x, 1.0, 1)

    def finish(self, trial: Trial) -> tuple[Problem, Minimum]:
        """Fit to full precision, with the components in order of velocity."""
        components, others = trial.components, trial.others
        for _ in range(len(components) + 1):
            components = components[np.argsort(components[:, 0], kind="stable")]
            problem = Problem(self._prior.model(components), self._segments)
            parameters = problem.parameters
            minimum = solve(
                problem,
                MAXITER,
                callback=lambda _, log_likelihood: self._count(log_likelihood),
                start=np.clip(
                    self._prior.pack(components, others), parameters.lower, parameters.upper
                ),
                restarts=False,
            )
            components, others = self._prior.unpack(minimum.x, len(components))
            if np.all(np.diff(components[:, 0]) >= 0):
                break
        return problem, minimum._replace(n_evaluations=self.n_evaluations)

    def _descend(
        self, problem: Problem, count: int, x: np.ndarray, tolerance: float, maxiter: int
    ) -> Trial:
        bounds = problem.parameters.lower, problem.parameters.upper
        components, _ = self._prior.unpack(x, count)
        steps = np.full(components.shape, 0.5)
        steps[:, 0] = self._templates.widths(components[:, 1])
        scale = np.append(steps, problem.scale[steps.size :])
        objective = partial(self._evaluate, problem)
        minimum = minimize(objective, x, *bounds, scale, tolerance=tolerance, maxiter=maxiter)
        if not np.isfinite(minimum.local.value):
            raise AmlcError(
                f"The likelihood of {count} component(s) is not finite. Use a proper prior on the "
                "continuum, such as ScaledPrior, or lower logN_bounds."
            )
        self.peaks[count] = max(self.peaks.get(count, -np.inf), -minimum.local.value)
        components, _ = self._prior.unpack(minimum.x, count)
        widths = self._templates.widths(components[:, 1])
        return make_trial(minimum, components, widths, self._prior, bounds, scale)

    def _evaluate(self, problem: Problem, x: np.ndarray) -> Local:
        local = problem.local(x)
        self._count(-local.value)
        return local

    def _count(self, log_likelihood: float) -> None:
        self.n_evaluations += 1
        if self._callback is not None:
            self._callback(self.n_evaluations, log_likelihood)
