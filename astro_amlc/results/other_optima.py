"""Tell where another optimum contradicts a fit's errors, or is better than the fit."""

import math
from collections.abc import Iterable
from itertools import chain

import numpy as np

from .._utils.limits import MAXITER
from .._utils.text import error_decimals
from .._utils.types import Callback
from .._utils.warning import warn_caller
from ..core.optimizer import Minimum
from ..fitting.components import DETECTED, Components
from ..fitting.descents import Descents
from ..fitting.exploration import AS_GOOD
from ..fitting.flag import Flag
from ..fitting.solution import Optimum
from ..fitting.solver import solve
from ..fitting.tied_probes import HELD, PLAUSIBLE, shared_ratios

# A fit is not called inferior for less log likelihood than this.
_CLEARLY_BETTER = 1.0
_MOST_NAMED = 8
# In natural steps.
_LARGEST_ERROR = 0.1


def other_optimum_flags(fit: Optimum) -> list[Flag]:
    """Name the optima that are about as good as a fit, yet outside its errors."""
    return [flag for _, flag in _contradicting(fit)]


def other_optima(fit: Optimum) -> list[Optimum]:
    """Give those optima with their own errors, and with components named as in the fit."""
    found = []
    for other, _ in _contradicting(fit):
        problem = fit.problem.restricted({})
        start = Components(problem).renamed(other.x, fit.minimum.x)
        minimum = solve(problem, start=start, restarts=False)
        # A point on a ridge, where a number was held, may only lead back.
        if _changes(fit, minimum.x, 2.0) or _ratio_changes(fit, minimum.x, 2.0):
            found.append(Optimum.at(problem, minimum._replace(others=(fit.minimum,))))
    return sorted(found, key=lambda each: each.minimum.local.value)


def _contradicting(fit: Optimum) -> list[tuple[Minimum, Flag]]:
    of_ratios, found = list[tuple[Minimum, Flag]](), list[tuple[Minimum, Flag]]()
    for other in sorted(fit.minimum.others, key=lambda each: each.local.value):
        loss = other.local.value - fit.minimum.local.value
        # On one normal peak, a loss goes with an offset of sqrt(2 loss) sigma.
        sigmas = max(3.0, math.sqrt(2 * max(loss, 0.0)) + 2)
        ratios = _ratio_changes(fit, other.x, sigmas) if loss < PLAUSIBLE else {}
        changed = _changes(fit, other.x, sigmas) if loss < AS_GOOD or ratios else {}
        if ratios or changed:
            what = "a point on a ridge" if other.message == HELD else "one"
            rank = f"{abs(loss):.1f} {'lower' if loss > 0 else 'higher'} in log likelihood"
            cause = f"{what} {rank} has {_describe(fit, changed, ratios)}"
            flag = Flag(cause, (*changed, *chain(*ratios)))
            (of_ratios if ratios else found).append((other, flag))
    return of_ratios[:2] + found


def better_optimum(
    fit: Optimum, points: Iterable[np.ndarray], callback: Callback | None = None
) -> Minimum | None:
    """Descend from some coordinates, and give the best optimum if it is better than the fit."""
    if not (fit.minimum.x.size and fit.minimum.converged):
        return None
    components = Components(fit.problem)
    descents = Descents(fit.problem.restricted({}), MAXITER, callback)
    best, tried = fit.minimum, [fit.minimum.x]
    covariance = components.covariance(best, 1e-4).diagonal()
    for x in points:
        if all(((x - known) ** 2 > covariance).any() for known in tried):
            tried.append(x)
            goal = best.local.value - _CLEARLY_BETTER
            if (trial := descents.attempt(x, goal)).local.value < goal:
                trial = descents.settle(components.renamed(trial.x, fit.minimum.x))
                best = trial if trial.local.value < goal else best
    gain = fit.minimum.local.value - best.local.value
    # A line that is not detected may find a slightly higher peak of the noise, which is no news.
    return best if gain > DETECTED or (gain > 0 and _changes(fit, best.x, 2.0)) else None


def warn_of_better(fit: Optimum, better: Minimum, finder: str, where: str) -> None:
    """Say that a result, which cannot be changed, is not at the best optimum."""
    gain = fit.minimum.local.value - better.local.value
    changed = _changes(fit, better.x, 2.0)
    warn_caller(
        f"{finder} met an optimum that is {gain:.1f} higher in log likelihood than this fit"
        f"{', with ' + _describe(fit, changed) if changed else ''}. The fit stays as it is. Fit "
        f"again from {where}, best with thorough=True."
    )


def _changes(fit: Optimum, x: np.ndarray, sigmas: float) -> dict[int, float]:
    """Give the free parameters that are so far off at ``x``, the farthest first, with values."""
    components, parameters = Components(fit.problem), fit.parameters
    there = parameters.free_values(components.renamed(x, fit.minimum.x))
    errors = fit.errors[parameters.free]
    with np.errstate(all="ignore"):
        offsets = np.nan_to_num(np.abs(there - fit.values[parameters.free]) / errors, posinf=0.0)
    # A line that is not detected can lie on any peak of the noise.
    has_changed = np.array([(offsets[each.own] > sigmas).any() for each in components.all], bool)
    for number in np.flatnonzero(has_changed ^ components.are_detected(fit.minimum.x, has_changed)):
        offsets[components.all[number].own] = 0.0
    slots = [slot for slot in np.argsort(-offsets) if offsets[slot] > sigmas]
    return {int(parameters.free[slot]): float(there[slot]) for slot in slots}


def _ratio_changes(fit: Optimum, x: np.ndarray, sigmas: float) -> dict[tuple[int, int], str]:
    """Describe the ratios that several lines share and that are so far off at ``x``."""
    there, labels, found = fit.parameters.values(x), fit.parameters.labels, {}
    steps = fit.problem.scale * fit.parameters.stretch(fit.values)
    for first, second in shared_ratios(fit.parameters):
        gradient = np.zeros(there.size)
        gradient[[first, second]] = 1, -1
        # Of a ratio that the fit has lost, any plausible value is news.
        error = min(fit.std(gradient), _LARGEST_ERROR * np.abs(gradient @ fit.jacobian) @ steps)
        if abs(gradient @ (there - fit.values)) > sigmas * error > 0:
            name = f"{labels[first]} - {labels[second]}"
            found[first, second] = _equation(name, gradient @ there, error)
    return found


def _describe(
    fit: Optimum, changed: dict[int, float], ratios: dict[tuple[int, int], str] | None = None
) -> str:
    parts = list((ratios or {}).values()) + [
        _equation(fit.parameters.labels[index], changed[index], fit.errors[index])
        for index in sorted(list(changed)[:_MOST_NAMED])
    ]
    if len(changed) > _MOST_NAMED:
        parts.append(f"{len(changed) - _MOST_NAMED} more changes")
    return " and ".join(filter(None, [", ".join(parts[:-1]), parts[-1]]))


def _equation(name: str, value: float, error: float) -> str:
    return f"{name} = {value:.{max(error_decimals(error), 0)}f}"
