"""A bounded trust-region minimizer for a function with a gradient and Gauss-Newton curvature."""

import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from .kernels.trust_step import BLOCK_SIZE, propose_step, update_correction

# Gains in the objective (a negative log likelihood) that are far below any statistical meaning.
_NEGLIGIBLE_GAIN = 1e-3
_CREEP_STEPS = 10
# A goal is out of reach if it needs this many times the gain of the last few steps.
_PATIENCE, _PACE_STEPS = 10, 3
# With more coordinates than this, the first radius grows so that each may move as far.
_FEW = 100
# From this many, iterations find a step faster than a factorization does.
_MANY = 400


class Local(NamedTuple):
    """An objective's value, gradient and approximate curvature at one point."""

    value: float
    gradient: np.ndarray
    curvature: np.ndarray


class Minimum(NamedTuple):
    """Where a minimization ended, and why; after several, with the ``others`` that are near it."""

    x: np.ndarray
    local: Local
    converged: bool
    n_evaluations: int
    message: str
    others: tuple["Minimum", ...] = ()


def minimize(
    objective: Callable[[np.ndarray], Local],
    start: np.ndarray,
    lower: np.ndarray,
    upper: np.ndarray,
    scale: np.ndarray,
    *,
    tolerance: float = 1e-8,
    maxiter: int = 1000,
    goal: float = math.inf,
) -> Minimum:
    """Minimize a function within bounds.

    Gauss-Newton curvature alone converges slowly where the model fits the data poorly, so a secant
    estimate of the missing part is added whenever it predicted the last step better.

    Parameters
    ----------
    objective : callable
        Returns a `Local`. A value that is not finite rejects the point.
    start, lower, upper : numpy.ndarray
        The first point and the bounds, which may be infinite.
    scale : numpy.ndarray
        A step in each coordinate over which the function is roughly quadratic.
    tolerance : float, optional
        Stop when a step of one ``scale`` is predicted to gain less than this.
    maxiter : int, optional
        The most steps to try.
    goal : float, optional
        Give up when the descent has slowed too much to get below this value.

    Returns
    -------
    Minimum
    """
    x = np.minimum(np.maximum(start, lower), upper, dtype=float)
    here = objective(x)
    if not _is_finite(here):
        return Minimum(x, here, False, 1, "the likelihood is not finite at the start")
    box = np.array([lower, upper, scale], dtype=float)
    scales = scale[:, None] * scale
    gradient, curvature = here.gradient * scale, here.curvature * scales
    correction = np.zeros(scales.shape)
    use_correction = False
    radius = max(1.0, math.sqrt(x.size / _FEW))
    blocks = np.zeros((x.size, BLOCK_SIZE)) if x.size >= _MANY else None
    values = [here.value]

    for n_evaluations in range(1, maxiter + 2):
        model = curvature + correction if use_correction else curvature
        trial, step, predicted = propose_step(x, box, gradient, model, radius, blocks)

        stalled = radius < 1e-9 or (
            len(values) > _CREEP_STEPS and values[-_CREEP_STEPS - 1] - here.value < 1e4 * tolerance
        )
        if stalled or predicted < tolerance:
            within_reach = propose_step(x, box, gradient, model, 1.0, blocks)[2]
            rounding = 1e-13 * abs(here.value)
            if within_reach < tolerance + rounding:
                return Minimum(x, here, True, n_evaluations, "no further gain is predicted")
            if stalled and within_reach < _NEGLIGIBLE_GAIN:
                return Minimum(x, here, True, n_evaluations, "the remaining gain is negligible")
            if radius < 1e-9:
                return Minimum(x, here, False, n_evaluations, "no step improves the fit")
        if len(values) > _PACE_STEPS:
            pace = values[-_PACE_STEPS - 1] - here.value
            if here.value - _PATIENCE * max(pace, predicted) > goal:
                return Minimum(x, here, False, n_evaluations, "the goal is out of reach")
        if n_evaluations > maxiter:
            break

        there = objective(trial)
        length = math.sqrt(step.dot(step))
        if not _is_finite(there) or predicted <= 0:
            radius = 0.25 * min(length, radius)
            continue

        gained = here.value - there.value
        extra = 0.5 * float(step.dot(correction).dot(step))
        plain = predicted + extra if use_correction else predicted
        use_correction = abs(plain - extra - gained) < abs(plain - gained)
        if gained < 0.25 * predicted:
            radius = 0.35 * length
        elif gained > 0.7 * predicted:
            radius = max(radius, 2 * length)
        if gained > 0:
            before = gradient, curvature
            gradient, curvature = there.gradient * scale, there.curvature * scales
            update_correction(correction, step, *before, gradient, curvature)
            x, here = trial, there
            values.append(here.value)
    return Minimum(x, here, False, maxiter + 1, f"stopped after maxiter={maxiter} steps")


def _is_finite(local: Local) -> bool:
    # The diagonal bounds the rest of a Gauss-Newton curvature.
    parts = local.gradient.tolist() + local.curvature.diagonal().tolist()
    return math.isfinite(local.value + sum(parts))
