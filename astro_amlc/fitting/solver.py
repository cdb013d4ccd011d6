"""Search a problem for its best optimum: several starts, then finer grids."""

from collections.abc import Callable

import numpy as np

from .._utils.limits import MAXITER
from .._utils.types import Callback
from .._utils.warning import warn_caller
from ..core.optimizer import Local, Minimum, minimize
from ..lines.roles import Redshift
from .descents import Descents
from .exploration import LEAST_GAIN, TIE, Exploration
from .problem import Problem
from .rearrangements import thinner_start
from .repair import repair
from .shift_scan import scanned_shifts
from .thorough import Thoroughness, search_thoroughly
from .tied_probes import from_other_ratios

# Less curvature than this, over a parameter's natural step, is no information at all.
NO_INFORMATION = 1e-10


def solve(
    problem: Problem,
    maxiter: int = MAXITER,
    callback: Callback | None = None,
    start: np.ndarray | None = None,
    restarts: bool = True,
    search: Thoroughness | None = None,
) -> Minimum:
    """Minimize from ``start`` and, with ``restarts``, from where a better optimum may lie.

    The result's ``others`` are the optima that were met and are about as good.
    """
    parameters, descents = problem.parameters, Descents(problem, maxiter, callback)
    start = parameters.x_start if start is None else start
    best = descents.approach(start)
    if restarts:
        best = _retraced(descents, start, best, _restart(descents, start, best))
    if search is not None and search.thorough:
        best = search_thoroughly(descents, start, best, search)
    others = best.others
    best, unresolved = descents.polish(best)
    if unresolved:
        message = f"the model of {', '.join(unresolved)} still changes as its grid is refined"
        warn_caller(
            f"The fit is not reliable: {message}. Bound the lines' widths from below, and "
            "use models without steps."
        )
        best = best._replace(converged=False, message=message)
    information = np.abs(best.local.curvature.diagonal()) * problem.scale**2
    of_model = information[np.array([role.shapes_model for role in parameters.roles], bool)]
    if of_model.size and (of_model < NO_INFORMATION).all():
        best = best._replace(converged=False, message="no free parameter affects the model")
    return best._replace(n_evaluations=descents.n_evaluations, others=others)


def _restart(descents: Descents, start: np.ndarray, best: Minimum) -> Minimum:
    """Give the best optimum that some cheap restarts find."""
    problem, descend = descents.problem, descents.approach
    if (shifted := _shifted_start(problem, start, descents.evaluate)) is not None:
        best = _better(best, descend(shifted))
    # The fit so far has the better redshifts, unless a wrong shift has made its lines vanish.
    for x in (best.x, start):
        if (aligned := scanned_shifts(problem, x)) is not None:
            best = _better(best, descend(aligned))
    if (thinner := thinner_start(problem, best.x)) is not None:
        best = _better(best, descend(thinner))
    # Each candidate can have a mode of its own, so look again from the most flexible one's.
    flexible = {
        i: each.segment.most_flexible
        for i, each in enumerate(problem.likelihoods)
        if each.has_choice
    }
    if flexible and best.converged:
        offset = descend(best.x, problem.restricted(flexible), 1e-2).x - best.x
        # A start within half a sigma of the optimum would only lead back to it.
        if offset @ best.local.curvature @ offset > 0.25:
            best = _unless_it_returns(descents, best, best.x + offset)
    return repair(descents, start, from_other_ratios(descents, start, best))


def _unless_it_returns(descents: Descents, best: Minimum, x: np.ndarray) -> Minimum:
    """Do as `_better` for a descent from near ``best``, which stops once it is all but back."""
    trial = descents.approach(x, tolerance=1e-3)
    offset = trial.x - best.x
    is_near = np.abs(offset / descents.problem.scale).max() < 0.1
    is_back = is_near and offset @ best.local.curvature @ offset < 0.02
    if trial.converged and not (is_back or descents.is_large):
        trial = descents.descend(trial.x)
    return best if is_back else _better(best, trial)


def _retraced(descents: Descents, start: np.ndarray, first: Minimum, best: Minimum) -> Minimum:
    """Descend from the start again, but with the few lines that a restart has mended.

    While those were wrong, other lines may have drifted far to make up for them.
    """
    if not first.local.value - best.local.value > LEAST_GAIN:
        return best
    parameters, scale, change = (
        descents.problem.parameters,
        descents.problem.scale,
        best.x - first.x,
    )
    is_moved = (np.abs(change) > scale) & (best.local.curvature.diagonal() * change**2 > 1)
    mended = {parameters.owners[index] for index in parameters.free[is_moved]}
    is_kept = np.array([parameters.owners[index] in mended for index in parameters.free])
    has_drifted = ~is_kept & (np.abs(best.x - start) > 2 * scale)
    if not (0 < is_kept.mean() < 0.25 and has_drifted.any()):
        return best
    retraced = descents.approach(np.where(is_kept, best.x, start))
    if not retraced.local.value < best.local.value + TIE * retraced.converged:
        return best
    return Exploration(descents, start, retraced._replace(others=(best, *best.others))).finish()


def _shifted_start(
    problem: Problem, start: np.ndarray, evaluate: Callable[[np.ndarray], Local]
) -> np.ndarray | None:
    """Move all starting velocities together to where they fit best, if that is far.

    Guesses taken from another ion, frame or calibration share an offset. Left to move one by
    one, the components can then settle on each other's features.
    """
    parameters = problem.parameters
    moves = parameters.having(Redshift)
    if moves.sum() < 2:
        return None
    direction = moves[:, None].astype(float)

    def along(shift: np.ndarray) -> Local:
        value, gradient, curvature = evaluate(start + direction @ shift)
        return Local(value, gradient @ direction, direction.T @ curvature @ direction)

    scale = problem.scale[moves].min(keepdims=True)
    lower = (parameters.lower - start)[moves].max(keepdims=True)
    upper = (parameters.upper - start)[moves].min(keepdims=True)
    shift = minimize(along, np.zeros(1), lower, upper, scale, tolerance=0.1, maxiter=6).x
    return start + direction @ shift if abs(shift[0]) > 0.5 * scale[0] else None


def _better(first: Minimum, second: Minimum) -> Minimum:
    """Prefer the second minimum if it is clearly lower, or as low and the only one converged."""
    gain = first.local.value - second.local.value
    return second if gain > 1e-3 or (second.converged > first.converged and gain > -1e-3) else first
