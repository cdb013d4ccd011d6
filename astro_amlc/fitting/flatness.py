"""Test the errors against the likelihood away from the optimum.

Each parameter is moved by several of its errors, in its own unit, and the others follow as the
covariance says. The errors mislead if that costs far less than they foretell, or if what it costs
comes from the continuum's prior and not from the data.
"""

import numpy as np

from ..core.optimizer import Local, minimize
from .local_costs import local_costs
from .problem import Problem
from .solution import Optimum

_SIGMAS = np.array([-7.0, -4.0, 4.0, 7.0])
# A point misleads if its chi-square is under this share of the foretold one, and is within 3 sigma.
_FLAT_SHARE, _PLAUSIBLE = 1 / 3, 9.0
# A point that a bound keeps closer than this many errors says little.
_LEAST_SIGMAS = 2.5
# Within this share of the natural steps the model is linear, and so the likelihood is normal.
_LINEAR = 0.6
# The grids were made for the best fit, and would not resolve a width under this share of its own.
_NARROWEST = 0.25
# A point that costs this many times too much has left a valley that bends.
_BENT = 3.0
_MOST_REFITS, _REFIT_STEPS = 3, 6
_LEAST_FROM_DATA = 0.1
# With this many lines, an estimate stands for any cost that it puts clear of the limits above.
_MANY_LINES, _CLEAR_OF_FLAT, _CLEAR_OF_BENT = 40, 2.0, 0.8


def misleading_errors(fit: Optimum, skipped: np.ndarray) -> np.ndarray:
    """Tell which free parameters the data hold far less than their errors say."""
    problem, parameters, covariance = fit.problem, fit.parameters, fit.uncertainty.finite
    found = np.zeros(skipped.size, dtype=bool)
    errors = np.sqrt(covariance.diagonal())
    tested = np.flatnonzero(~skipped & (errors > 0))
    moves = covariance[tested] / errors[tested, None]
    steps = moves / parameters.stretch(fit.values)
    is_far = (_SIGMAS[-1] * np.abs(steps) > _LINEAR * problem.scale).any(axis=1)
    if fit.uncertainty.method != "hessian" or not is_far.any():
        return found
    found[_flat(fit, tested[is_far], moves[is_far], has_refits=not skipped.any())] = True
    # A line can only pass for continuum by filling its segment, which has a flag of its own.
    has_means = any(mean is not None for each in fit.likelihoods for mean in each.means)
    if has_means or not problem.transmittance.has_only_lines:
        found[tested[is_far][_rest_on_the_continuums_prior(fit, steps[is_far])]] = True
    return found


def _flat(fit: Optimum, tested: np.ndarray, moves: np.ndarray, has_refits: bool) -> np.ndarray:
    """Give the parameters that can go several errors away at little cost."""
    problem, parameters = fit.problem, fit.parameters
    best, (lower, upper) = fit.values[parameters.free], parameters.limits
    lower = np.where(parameters.is_log, np.maximum(lower, _NARROWEST * best), lower)
    own = np.arange(tested.size), tested
    room = (np.array([lower, upper]) - best)[:, tested] / moves[own]
    sigmas = np.clip(_SIGMAS[:, None], *room)
    is_probe = np.abs(sigmas) >= _LEAST_SIGMAS
    is_probe[1:] &= sigmas[1:] != sigmas[:-1]
    which, sigmas = np.nonzero(is_probe)[1], sigmas[is_probe]
    slots = tested[which]
    xs = parameters.coordinates(np.clip(best + sigmas[:, None] * moves[which], lower, upper))
    limits = np.minimum(_FLAT_SHARE * sigmas**2, _PLAUSIBLE)
    costs, is_open = np.empty(len(xs)), np.ones(len(xs), bool)
    with np.errstate(all="ignore"):
        if len(problem.transmittance.lines) >= _MANY_LINES and len(xs):
            costs = local_costs(fit, xs)
            may_bend = (costs > _CLEAR_OF_BENT * _BENT * sigmas**2) & (np.abs(sigmas) < _SIGMAS[-1])
            is_open = may_bend | ~(costs > _CLEAR_OF_FLAT * limits)
        heights = problem.log_likelihoods(xs[is_open]) + problem.log_priors(xs[is_open])
        costs[is_open] = -2 * (heights + fit.minimum.local.value)
    is_flat = costs < limits

    # Refits are dear, so they are kept for the worst bends of a fit that would otherwise pass.
    if has_refits and not is_flat.any() and np.any(costs > _BENT * sigmas**2):
        near = np.flatnonzero((np.abs(sigmas) < _SIGMAS[-1]) & np.isfinite(costs))
        # Of a parameter's two sides, the one that costs less is where its valley may go on.
        by_bend = near[np.argsort((costs / sigmas**2)[near])]
        easier = by_bend[np.sort(np.unique(slots[by_bend], return_index=True)[1])]
        for probe in easier[costs[easier] > _BENT * sigmas[easier] ** 2][-_MOST_REFITS:]:
            value = _refit(problem, xs[probe], slots[probe], parameters.coordinates(lower))
            is_flat[probe] = 2 * (value - fit.minimum.local.value) < limits[probe]
    return slots[is_flat]


def _refit(problem: Problem, x: np.ndarray, held: int, lower: np.ndarray) -> float:
    """Give the objective after a few steps in all the coordinates but one."""
    others = np.arange(x.size) != held

    def objective(free: np.ndarray) -> Local:
        trial = x.copy()
        trial[others] = free
        value, gradient, curvature = problem.local(trial)
        return Local(value, gradient[others], curvature[np.ix_(others, others)])

    if not others.any():
        return np.inf
    box = lower[others], problem.parameters.upper[others], problem.scale[others]
    return minimize(objective, x[others], *box, tolerance=0.3, maxiter=_REFIT_STEPS).local.value


def _rest_on_the_continuums_prior(fit: Optimum, steps: np.ndarray) -> np.ndarray:
    """Tell which steps in the coordinates the continua could all but undo, were they unhindered."""
    parameters = fit.parameters
    chain = parameters.slot_jacobian(fit.values) * parameters.stretch(fit.values)
    by_slot, from_prior = steps @ chain.T, np.zeros(len(steps))
    for likelihood in fit.likelihoods:
        each = likelihood.coupling(fit.values, parameters.n_slots)
        # In orthonormal combinations of the coefficients, their posterior variances are the shares
        # that the data have in setting them. Those that the prior all but fixes stay fixed.
        sizes, axes = np.linalg.eigh(each.design @ each.design.T)
        kept = sizes > 1e-12 * sizes[-1]
        roots, axes = np.sqrt(sizes[kept]), axes[:, kept]
        shares, modes = np.linalg.eigh((axes * roots).T @ each.average.within @ (axes * roots))
        overlap = by_slot[:, each.slots] @ each.overlap @ (axes / roots) @ modes
        from_prior += overlap**2 @ np.where(shares > 0.5, 1 - shares, 0.0)
    whole = np.sum(steps @ fit.minimum.local.curvature * steps, axis=1)
    return from_prior > (1 - _LEAST_FROM_DATA) * whole
