"""What a sampler found, as plain data. Saved files hold it, so keys may only be added."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any

from astropy.modeling.core import Model

from ...observation import Segment
from ...sampling.count_posterior import CountPosterior
from ...sampling.diagnostics import Diagnostics, Run
from ...sampling.posterior import Posterior
from ...sampling.target import Target
from .solutions import restore_solution, solution_state


def posterior_state(posterior: Posterior) -> dict[str, Any]:
    """Give the draws, and how the run went."""
    run = posterior.run
    return solution_state(posterior.solution) | {
        "draws": posterior.solution.sets.reshape(*run.heights.shape, -1),
        "log_densities": run.heights,
        "bounds": posterior.limits.T,
        "r_hat": run.diagnostics.r_hat,
        "ess": run.diagnostics.ess,
        "n_stuck": int(run.diagnostics.n_stuck),
        "n_burned": int(run.n_burned),
        "n_kept": int(run.n_kept),
        "converged": bool(run.converged),
        "is_coarse": bool(run.is_coarse),
        "counts": getattr(posterior, "counts", None),
    }


def restore_posterior(
    model: Model,
    segments: Sequence[Segment],
    priors: Mapping[str, Any] | None,
    state: Mapping[str, Any],
) -> Posterior:
    """Undo `posterior_state`, without sampling."""
    solution = restore_solution(model, segments, priors, state)
    parameters, draws = solution.parameters, state["draws"]
    target = Target(solution.problem, parameters.coordinates(solution.values[parameters.free]))
    target.limits = state["bounds"].T
    run = Run(
        parameters.coordinates(draws[..., parameters.free]),
        state["log_densities"],
        Diagnostics(state["r_hat"], state["ess"], state["n_stuck"]),
        *(state[key] for key in ("n_burned", "n_kept", "converged", "is_coarse")),
    )
    solution = replace(solution, draws=draws.reshape(run.heights.size, solution.values.size))
    if state.get("counts") is not None:
        return CountPosterior(target, run, solution, state["counts"])
    return Posterior(target, run, {}, saved=solution)
