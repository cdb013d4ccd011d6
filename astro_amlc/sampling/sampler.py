"""Draw from the posterior of a fit until the draws can be trusted."""

from collections.abc import Callable, Mapping
from typing import Any, Literal

import numpy as np

from .._utils.errors import AmlcError
from .._utils.warning import warn_caller
from ..fitting.problem import Problem
from ..fitting.solver import solve
from ..results.fit_result import FitResult
from ..results.other_optima import better_optimum, warn_of_better
from .burn_in import scatter_walkers
from .count_posterior import combine_counts
from .counts import sample_counts
from .posterior import Posterior
from .stretches import count_walkers, read_goal, read_rng, run_stretches, step_counter
from .target import Target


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
    counts: Literal["all"] | None = None,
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
    counts : "all", optional
        For a result of `find_components`: draw from every plausible number of components, by its
        probability and under the search's priors. The posterior then has totals and equivalent
        widths, but no single component's parameters. ``max_steps`` is for each count.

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
    goal = read_goal(ess, r_hat, max_steps, n_walkers)
    generator = read_rng(rng)
    if counts is not None:
        _check_counts(counts, priors)
        with step_counter(progress, callback) as on_step:
            runs = sample_counts(result, goal, n_walkers, generator, on_step)
        return _warned(combine_counts(result, runs, generator))
    target = build_target(result, priors)
    walkers = scatter_walkers(target, count_walkers(n_walkers, target.start.size), generator)
    with step_counter(progress, callback) as on_step, target.likelihoods.in_threads():
        run = run_stretches(target, walkers, goal, generator, on_step)
    posterior = _warned(Posterior(target, run, result.solution.flags))
    peaks = run.heights.argmax(axis=0)
    highest = [run.chain[peaks[walker], walker] for walker in np.argsort(-run.heights.max(0))[:3]]
    if (better := better_optimum(result.solution, highest)) is not None:
        warn_of_better(result.solution, better, "sample()", "those values")
    return posterior


def build_target(result: FitResult, priors: Mapping[str, Any] | None = None) -> Target:
    """Set up a fit's posterior on a problem of its own, whose grids can then be refined."""
    fitted = result.solution.problem
    segments = fitted.segments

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


def _check_counts(counts: Any, priors: Any) -> None:
    if not (isinstance(counts, str) and counts == "all"):
        raise AmlcError(f"counts is {counts!r}. Give 'all', or leave it out to sample this model.")
    if priors:
        raise AmlcError(
            "counts='all' uses the search's own priors, so it takes no priors=. Give "
            "find_components other b_bounds, logN_bounds or a mean_count."
        )


def _warned(posterior: Posterior) -> Posterior:
    if not posterior.converged:
        warn_caller(posterior.solution.flags["not_converged"].cause)
    return posterior
