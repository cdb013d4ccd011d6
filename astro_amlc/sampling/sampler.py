"""Draw from the posterior of a fit until the draws can be trusted."""

import math
import warnings
from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager
from numbers import Integral, Real
from typing import Any, NamedTuple

import numpy as np

from .._utils.errors import AmlcError, AmlcWarning
from .._utils.progress import ticker
from ..fitting.problem import Problem
from ..fitting.solver import solve
from ..results.fit_result import FitResult
from ..results.other_optima import better_optimum, warn_of_better
from .burn_in import refine_grids, rescue_walkers, scatter_walkers
from .diagnostics import Diagnostics, Run, diagnose
from .labels import exchangeable_components, relabel
from .posterior import Posterior
from .target import Target
from .walkers import EnsembleRun

_FIRST_STRETCH = 50
_FEWEST_KEPT = 200
_USUAL_WALKERS = 32
# The R-hat below which each walker covers most of the posterior by itself.
_MIXING = 1.2
# A stretch is worth continuing, without more tuning, if it needs to grow less than this much.
_WORTH_CONTINUING = 3.0


class _Goal(NamedTuple):
    ess: float
    r_hat: float
    max_steps: int
    n_walkers: int


def sample(
    result: FitResult,
    rng: np.random.Generator | int | None = None,
    *,
    progress: bool = True,
    priors: Mapping[str, Any] | None = None,
    callback: Callable[[int], Any] | None = None,
    ess: float = 2000,
    r_hat: float = 1.01,
    max_steps: int = 20000,
    n_walkers: int | None = None,
) -> Posterior:
    """Draw from the posterior, with every continuum integrated out and averaged over.

    Parameters
    ----------
    result : FitResult
        Where the walkers start. It is not changed.
    rng : numpy.random.Generator or int, optional
        A generator or a seed.
    progress : bool, optional
        Count the steps on standard error, once the run has taken a second.
    priors : dict, optional
        ``scipy.stats`` distributions by parameter name, as for `fit`. They add to or
        replace the fit's own. Other parameters are uniform within their bounds, a noise scale is
        uniform in its logarithm, and a z without bounds keeps its line in the data.
    callback : callable, optional
        Called with the number of steps so far, after each. An exception from it ends the run.
    ess, r_hat : float, optional
        Stop once every parameter has this effective sample size, and an R-hat below this.
    max_steps : int, optional
        Stop with a warning after this many steps of every walker, burn-in included.
    n_walkers : int, optional
        The default is 32, with up to three for each free parameter in early burn-in.

    Returns
    -------
    Posterior

    Examples
    --------
    >>> import astro_amlc as am
    >>> spectrum = am.example_spectrum()
    >>> model = am.VoigtLine("Mg II", z=1.0) * am.VoigtLine("Mg II", z=1.0004)
    >>> result = am.fit(model, spectrum, lsf=am.GaussianLSF(spectrum.meta["fwhm"]))
    >>> result.sample(rng=1, progress=False).converged
    True
    """
    goal = _read_goal(ess, r_hat, max_steps)
    if callback is not None and not callable(callback):
        raise AmlcError(f"callback is {callback!r}. Give a function of the number of steps.")
    try:
        generator = np.random.default_rng(rng)
    except (TypeError, ValueError):
        raise AmlcError(f"rng is {rng!r}. Give a seed, such as 1, or a NumPy Generator.") from None
    target = build_target(result, priors)
    walkers = scatter_walkers(target, _count_walkers(n_walkers, target.start.size), generator)
    if n_walkers is not None:
        goal = goal._replace(n_walkers=len(walkers))
    with _step_counter(progress, callback) as on_step:
        run = _run(target, walkers, goal, generator, on_step)
    posterior = Posterior(target, run, result.solution.flags)
    if not posterior.converged:
        warnings.warn(posterior.solution.flags["not_converged"].cause, AmlcWarning, stacklevel=3)
    peaks = run.heights.argmax(axis=0)
    highest = [run.chain[peaks[walker], walker] for walker in np.argsort(-run.heights.max(0))[:3]]
    if (better := better_optimum(result.solution, highest)) is not None:
        warn_of_better(result.solution, better, "sample()", "those values")
    return posterior


def build_target(result: FitResult, priors: Mapping[str, Any] | None = None) -> Target:
    """Set up a fit's posterior on a problem of its own, whose grids can then be refined."""
    fitted = result.solution.problem
    segments = [each.segment for each in fitted.likelihoods]

    def build(chosen: Mapping[str, Any] | None) -> Problem:
        values, interlopers = result.solution.values, fitted.interlopers
        return Problem(fitted.model, segments, chosen, values=values, interlopers=interlopers)

    # A prior may go by either of a parameter's names, so find the usual ones before merging.
    given = {} if priors is None else build(priors).priors.by_name
    problem = build({**result.priors, **given})
    parameters = problem.parameters
    if given:
        return Target(problem, solve(problem, 200, restarts=False).x)
    free = np.clip(result.solution.values[parameters.free], *parameters.limits)
    return Target(problem, parameters.coordinates(free))


def _run(
    target: Target,
    walkers: np.ndarray,
    goal: _Goal,
    rng: np.random.Generator,
    on_step: Callable[[], None],
) -> Run:
    """Run ever longer stretches, tuning between them, and keep the first that meets the goal.

    The moves and grids are fixed within a stretch, so the kept one is a plain Markov chain.
    """
    from .moves import first_moves, tuned_moves

    refine_grids(target, target.start, 0.0)
    sets = exchangeable_components(target, walkers[:4])
    most_stored = max(1000, math.ceil(8 * goal.ess / goal.n_walkers))
    moves, reference = first_moves(target, walkers), walkers
    n_burned, length = 0, min(_FIRST_STRETCH, goal.max_steps // 2)
    while True:
        left = goal.max_steps - n_burned
        stretch = EnsembleRun(target, walkers, moves, rng, on_step, most_stored)
        more, found = min(length, left), None
        while more > 0:
            chain, heights = stretch.advance(more)
            chain = relabel(target, chain, sets, reference)
            # The last stretch takes all that is left, since a shorter one would be of no use.
            is_last = n_burned > 0 and left - stretch.n_steps < max(2 * length, stretch.n_steps)
            if length < _FEWEST_KEPT and not is_last:
                break
            found = diagnose(chain)
            shortfall = found.shortfall(goal.ess, goal.r_hat)
            more = _further_steps(found, goal, stretch.n_steps, length, is_last)
            more = min(more, left - stretch.n_steps)

        is_spent = stretch.n_steps == left
        if found is not None and (shortfall <= 1 or is_spent):
            is_coarse = refine_grids(target, chain, 0.02)
            if is_spent or not is_coarse or left - stretch.n_steps < _FEWEST_KEPT:
                converged = shortfall <= 1 and not is_coarse
                return Run(chain, heights, found, n_burned, stretch.n_steps, converged, is_coarse)

        recent = slice(len(chain) // 4, None)
        reference = rescue_walkers(chain[recent], heights[recent], rng)
        refine_grids(target, reference, 0.002)
        moves, walkers = tuned_moves(target, reference, moves, rng), reference[-1]
        if found is not None and found.r_hat.max() < _MIXING:
            # Every walker must run long enough for R-hat, so more than these only add cost.
            walkers = walkers[: goal.n_walkers]
        n_burned += stretch.n_steps
        length = 2 * length


def _further_steps(
    found: Diagnostics, goal: _Goal, n_steps: int, length: int, is_last: bool
) -> int:
    """Say how much longer to run a stretch; 0 if it is long enough, or better moves are needed."""
    shortfall = found.shortfall(goal.ess, goal.r_hat)
    if shortfall <= 1:
        return 0
    # A run that mixes well may grow as long as a demanding goal needs.
    mixing = found.shortfall(0, max(goal.r_hat, 1.01))
    if not is_last and mixing > 1 and mixing * n_steps > _WORTH_CONTINUING * length:
        return 0
    return math.ceil(n_steps * np.clip(1.1 * shortfall - 1, 0.25, 1.0))


@contextmanager
def _step_counter(
    progress: bool, callback: Callable[[int], Any] | None
) -> Iterator[Callable[[], None]]:
    count = 0

    def on_step() -> None:
        nonlocal count
        count += 1
        tick()
        if callback is not None:
            callback(count)

    with ticker(progress, "Sampling", "steps", delay=1) as tick:
        yield on_step


def _read_goal(ess: Any, r_hat: Any, max_steps: Any) -> _Goal:
    if not (isinstance(ess, Real) and 0 < float(ess) < math.inf):
        raise AmlcError(f"ess is {ess!r}. Give a positive number, such as 2000.")
    if not (isinstance(r_hat, Real) and 1 < float(r_hat) < math.inf):
        raise AmlcError(f"r_hat is {r_hat!r}. Give a number above 1, such as 1.01.")
    if not (isinstance(max_steps, Real) and 20 <= float(max_steps) < math.inf):
        raise AmlcError(f"max_steps is {max_steps!r}. Give a finite number, at least 20.")
    return _Goal(float(ess), float(r_hat), int(float(max_steps)), _USUAL_WALKERS)


def _count_walkers(n_walkers: Any, n_parameters: int) -> int:
    if n_walkers is None:
        return max(_USUAL_WALKERS, 3 * n_parameters)
    fewest = max(8, 2 * n_parameters + 2)
    if not isinstance(n_walkers, Integral) or int(n_walkers) < fewest:
        raise AmlcError(
            f"n_walkers is {n_walkers!r}. For {n_parameters} free parameters, give an integer of "
            f"at least {fewest}."
        )
    return int(n_walkers)
