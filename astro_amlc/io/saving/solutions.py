"""What a fit found, as plain data. Saved files hold it, so keys may only be added."""

import re
from collections.abc import Mapping, Sequence
from dataclasses import asdict
from typing import Any

import numpy as np
from astropy.modeling.core import Model

from ..._utils.errors import AmlcError
from ...core.optimizer import Minimum
from ...fitting.flag import Flag
from ...fitting.interlopers.lines import Interlopers
from ...fitting.problem import Problem
from ...fitting.solution import Optimum, Solution
from ...fitting.uncertainty import Uncertainty
from ...observation import Segment
from ...observation.noise.learned import Noise
from ...results.component_search import ComponentSearch
from ...results.fit_result import FitResult


def solution_state(fit: Solution) -> dict[str, Any]:
    """Give what a fit and a posterior both have."""
    return {
        "names": list(fit.parameters.names),
        "values": fit.values,
        "free": [fit.parameters.names[index] for index in fit.parameters.free],
        "flags": [[name, flag.cause] for name, flag in fit.flags.items()],
        "flagged": {
            name: {"parameters": list(flag.parameters), "segments": list(flag.segments)}
            for name, flag in fit.flags.items()
        },
        "noise": [asdict(each.segment.noise_model) for each in fit.likelihoods],
        "grid_steps": [float(each.step) for each in fit.likelihoods],
        "interlopers": fit.interlopers.state(),
    }


def restore_solution(
    model: Model,
    segments: Sequence[Segment],
    priors: Mapping[str, Any] | None,
    state: Mapping[str, Any],
) -> Solution:
    """Undo `solution_state`."""
    values = np.array(state["values"], dtype=float)
    if "noise" in state:
        noises = (Noise(**e | {"correlations": tuple(e["correlations"])}) for e in state["noise"])
        segments = [each.with_noise(noise) for each, noise in zip(segments, noises, strict=True)]
    steps, interlopers = state["grid_steps"], Interlopers.from_state(state.get("interlopers"))
    problem = Problem(model, segments, priors, values=values, steps=steps, interlopers=interlopers)
    parameters = problem.parameters
    free = [parameters.names[index] for index in parameters.free]
    if parameters.names != list(state["names"]) or free != list(state["free"]):
        raise AmlcError("The stored values do not match the model. Fit it again.")
    flags = {
        str(name): _restore_flag(str(cause), state.get("flagged", {}).get(name), problem)
        for name, cause in state["flags"]
    }
    return Solution(problem, values, flags=flags)


def state_of(result: FitResult) -> dict[str, Any]:
    """Give what a fit found."""
    fit = result.solution
    return solution_state(fit) | {
        "covariance": fit.uncertainty.finite,
        "at_bound": fit.uncertainty.at_bound,
        "uninformed": fit.uncertainty.uninformed,
        "curvature": fit.uncertainty.method,
        "log_likelihood": float(fit.log_likelihood),
        "converged": bool(fit.minimum.converged),
        "message": fit.minimum.message,
        "n_evaluations": int(fit.minimum.n_evaluations),
        "other_optima": [fit.parameters.free_values(e.x).tolist() for e in fit.minimum.others],
        "search": None if result.search is None else result.search.state(),
    }


def restore_result(
    model: Model,
    segments: Sequence[Segment],
    priors: Mapping[str, Any] | None,
    state: Mapping[str, Any],
) -> FitResult:
    """Undo `state_of`, without fitting."""
    found = restore_solution(model, segments, priors, state)
    problem, parameters, values, flags = found.problem, found.parameters, found.values, found.flags
    x = parameters.coordinates(values[parameters.free])
    points = [parameters.coordinates(np.array(e, float)) for e in state.get("other_optima", [])]
    others = tuple(Minimum(each, problem.local(each), True, 0, "") for each in points)
    outcome = bool(state["converged"]), state["n_evaluations"], state["message"]
    minimum = Minimum(x, problem.local(x), *outcome, others)
    uncertainty = Uncertainty(
        np.array(state["covariance"], dtype=float).reshape(x.size, x.size),
        np.array(state["at_bound"], dtype=bool),
        np.array(state["uninformed"], dtype=bool),
        state["curvature"],
    )
    fit = Optimum(
        problem, values, minimum, uncertainty, float(state["log_likelihood"]), flags=flags
    )
    search = None if state["search"] is None else ComponentSearch.from_state(state["search"])
    return FitResult(fit, search, is_judged=True)


def _restore_flag(cause: str, about: Mapping[str, Any] | None, problem: Problem) -> Flag:
    """Find what a flag is about. Version 1 has only its cause, a list of names with remarks."""
    names = {
        "parameters": problem.parameters.labels,
        "segments": [each.segment.name for each in problem.likelihoods],
    }
    if about is not None:
        return Flag(cause, *(tuple(range(len(names[key]))[i] for i in about[key]) for key in names))
    found: dict[str, list[int]] = {key: [] for key in names}
    unexplained = cause
    for key in names:
        for position, name in enumerate(names[key]):
            item = re.compile(rf"(?:^|(?<=, )){re.escape(name)}(?: \([^()]*\))?(?:, |$)")
            if item.search(cause):
                found[key].append(position)
                unexplained = item.sub("", unexplained)
    return Flag(cause) if unexplained else Flag(cause, *map(tuple, found.values()))
