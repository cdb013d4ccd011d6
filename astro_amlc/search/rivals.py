"""Weigh each component against an unrelated line in the place of one of its transitions."""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from ..fitting.flag import Flag
from ..fitting.interlopers.evidence import log_evidence
from ..fitting.interlopers.growth import Fit, Grower
from ..fitting.interlopers.lines import Interlopers, rows_of
from ..fitting.problem import Problem
from ..observation import Segment
from .prior import ComponentPrior

# The deepest transitions of a component are tried.
_MOST_PLACES = 3
# A rival that starts this far behind in log likelihood is not fitted.
_HOPELESS = 4.0
_STEPS = 30
# A component is flagged at these odds against it.
_LOSING_ODDS = 10.0


class Rival(NamedTuple):
    """An unidentified line, as its coordinates, with its log odds against a component."""

    component: int
    row: np.ndarray
    log_odds: float


def problem_with(
    prior: ComponentPrior,
    components: np.ndarray,
    others: np.ndarray | None,
    segments: Sequence[Segment],
    interlopers: Interlopers,
) -> Problem:
    """Give the problem that starts at some components, other coordinates and interlopers."""
    alone = Problem(prior.model(prior.mild(components)), segments)
    others = alone.parameters.x_start[components.size :] if others is None else others
    own = np.clip(prior.pack(components, others), alone.parameters.lower, alone.parameters.upper)
    return alone.with_interlopers(interlopers, own)


def find_rivals(prior: ComponentPrior, count: int, fit: Fit, grower: Grower) -> list[Rival]:
    """Give the best rival of each component that has several transitions in the data."""
    components, others = prior.unpack(fit.own, count)
    held = fit.interlopers if fit.interlopers.were_sought else Interlopers.none_in(fit.segments)
    found = []
    for number, row, gain in _stand_ins(len(prior.ions), count, fit, held):
        if gain > -_HOPELESS:
            rest, more = (
                np.delete(components, number, 0),
                held.with_rows(np.vstack([held.rows, row])),
            )
            other = grower.descend(
                problem_with(prior, rest, others, fit.segments, more), steps=_STEPS
            )
            of_component = 0.5 * prior.lower.size * math.log(2 * math.pi) - prior.log_volume
            gain = (
                log_evidence(*other)
                - log_evidence(*fit)
                - of_component
                - math.log(prior.mean_count)
            )
            row = other.rows[-1]
        found.append(Rival(number, row, gain))
    return found


def losing_flags(prior: ComponentPrior, fit: Fit, rivals: Sequence[Rival]) -> list[Flag]:
    """Name the components that an unrelated line clearly beats."""
    indices, n = fit.problem.transmittance.voigt.indices, len(prior.ions)
    found = []
    for number, row, log_odds in rivals:
        if log_odds > math.log(_LOSING_ODDS):
            (at,) = fit.interlopers.with_rows(row[None]).wavelengths
            cause = f"c{number + 1} (one line at {at:.6g} Å has {log_odds:.0f} more log evidence)"
            own = indices[n * number : n * (number + 1), :3]
            found.append(Flag(cause, tuple(own.ravel().tolist())))
    return found


def _stand_ins(
    n_ions: int, count: int, fit: Fit, held: Interlopers
) -> list[tuple[int, np.ndarray, float]]:
    """Copy one transition of each component as a line, and give the best gain in log likelihood."""
    problem, voigt = fit.problem, fit.problem.transmittance.voigt
    values = problem.parameters.values(fit.minimum.x)
    center, b, depth, _ = voigt.profiles(values)
    is_covered = (
        np.min([each.velocity_outside(center, values) for each in problem.likelihoods], 0) == 0
    )
    numbers, rows, tried = [], [], []
    for number in range(count):
        (own,) = np.nonzero(is_covered & (voigt.owner // n_ions == number))
        for t in own[np.argsort(-depth[own])[:_MOST_PLACES]] if own.size > 1 else ():
            more = held.with_rows(np.vstack([held.rows, rows_of(center[t], b[t], depth[t])]))
            tried.append(np.append(values[: values.size - held.n_values], more.values()))
            tried[-1][voigt.indices[n_ions * number : n_ions * (number + 1), 2]] = 0.0
            numbers.append(number)
            rows.append(more.rows[-1])
    if not tried:
        return []
    gains = np.full(len(tried), fit.minimum.local.value + problem.log_priors(fit.minimum.x))
    for likelihood in problem.with_interlopers(more, fit.own).likelihoods:
        likelihood.add_log_likelihoods(np.array(tried), gains)
    best = {numbers[i]: i for i in np.argsort(np.nan_to_num(gains, nan=-np.inf)).tolist()}
    return [(number, rows[i], float(gains[i])) for number, i in sorted(best.items())]
