"""Restart a fit that shows signs of a poor optimum. One that shows none costs almost nothing."""

import math
from collections.abc import Iterator
from functools import partial

import numpy as np

from ..core.optimizer import Minimum
from .components import log_likelihoods_without, log_posteriors
from .descents import Descents
from .exploration import AS_GOOD, Exploration
from .misfits import Misfit, find_misfits
from .problem import Problem
from .rearrangements import along_growth, placed, shared, velocities_at

# A parameter has strayed if it ends this many natural steps from its start.
_STRAYED = 1.5
# A good start has this share of the log likelihood that the fitted lines bring.
_GOOD_SHARE = 0.8
# From twice as far, it also lacks less than this, since a strong line can hide a weak one's share.
_SMALL_SHORTFALL = 20.0
# A component is spare if the others could make up for it at less than this loss.
_SPARE = 8.0
# From this central optical depth, damping wings can stand in for a wider core.
_DEEP = 20.0
# The evaluations that up to three components may use. More get fewer, as each costs more.
_BUDGET = 600
# A large fit has many lines that may be misplaced, and can try each in a few of its segments.
_LARGE_BUDGET = 100
# Clear gains earn more evaluations, until there have been this many times those before any repair.
_MOST_RENEWED = 3


def repair(descents: Descents, start: np.ndarray, first: Minimum) -> Minimum:
    """Move one component at a time, for as long as there are signs of trouble and that helps."""
    problem = descents.problem
    if not (problem.transmittance.voigt.lines and start.size and math.isfinite(first.local.value)):
        return first
    distance = np.abs((first.x - start) / problem.scale).max()
    is_rough = _is_rough(problem, start, first, distance)
    if not (is_rough or find_misfits(problem, first.x)):
        return first
    search = Exploration(descents, start, first)
    # Some line of a large model can always be put to better use. If the first descent has borne
    # out the start, the model is taken as it was meant, and lines change only where they are.
    starts = (
        _in_place
        if descents.is_large and distance < _STRAYED
        else partial(_starts, is_rough=is_rough)
    )
    budget = _BUDGET * min(1.0, 3 / len(search.components.all)) ** 2
    spent = descents.effort
    last = spent + max(budget, 0.3 * spent, _LARGE_BUDGET * descents.is_large)
    while descents.effort < last:
        before = search.best.local.value
        for each in starts(search):
            if search.try_from(each) or descents.effort >= last:
                break
        else:
            break
        # A fit that one move has clearly bettered is likely to have more such optima.
        if before - search.best.local.value > AS_GOOD:
            last = max(last, min(descents.effort, _MOST_RENEWED * spent) + spent)
    return search.finish()


def _is_rough(problem: Problem, start: np.ndarray, first: Minimum, distance: float) -> bool:
    """Tell whether a start was far from the fit, both in its values and in its profile."""
    if distance < _STRAYED:
        return False
    columns = problem.transmittance.voigt.indices[:, 2]
    blank, fitted = log_likelihoods_without(problem, first.x, [columns, []])
    shortfall = -first.local.value - log_posteriors(problem, start[None])[0]
    is_far = distance > 2 * _STRAYED and shortfall > _SMALL_SHORTFALL
    return bool(is_far or shortfall > (1 - _GOOD_SHARE) * (fitted - blank))


def _starts(search: Exploration, is_rough: bool) -> Iterator[np.ndarray]:
    """Give the starts that the signs of trouble suggest, the most promising first."""
    components, homes, x = search.components, search.homes, search.best.x
    centers, widths, depths = components.strongest(x)
    losses = components.losses(search.best)
    offsets = np.abs((x - homes.start) / search.problem.scale) * is_rough
    has_strayed = np.array([offsets[each.own].max(initial=0) > _STRAYED for each in components.all])

    # After a rough start any line may be on the wrong feature, however well it is held there.
    def limit(misfits: list[Misfit], number: int) -> float:
        promise = max((0.5 * each.height**2 for each in misfits), default=0.0)
        return 10 * promise + _SPARE if has_strayed[number] else promise

    def movable() -> Iterator[tuple[int, list[tuple[Misfit, float]]]]:
        for number in np.argsort(losses).tolist():
            if losses[number] < limit(search.misfits, number):
                targets = places_for(search, number, search.misfits)
                if losses[number] < limit([misfit for misfit, _ in targets], number):
                    yield number, targets

    for number, targets in movable():
        for misfit, velocity in [each for each in targets if each[0].height > 0][:2]:
            yield placed(components, x, homes.start, number, velocity, misfit.width)
    for number in np.flatnonzero(has_strayed & (depths > _DEEP)).tolist():
        if components.all[number].b and components.all[number].columns:
            yield along_growth(components, x, number, 4.0)
    for number, targets in movable():
        # The line that is nearest a misfit is the likeliest to be two; failing that, the largest.
        places = np.array([misfit.wavelength for misfit, _ in targets])
        ranks = np.abs(centers[:, None] - places).min(axis=1) if targets else -depths * widths
        for host in sorted(homes.hosts(x, number), key=ranks.item)[:2]:
            yield from shared(components, x, number, host)
    for number, _ in movable():
        if has_strayed[number]:
            yield homes.returned(x, number)
    # A narrow line within a wide one can mimic two side by side, and leave no clear misfit.
    velocities = components.velocities(x)
    for number in np.flatnonzero(has_strayed.any() & (losses >= _SPARE)).tolist():
        is_around = (np.abs(velocities - velocities[number]) < widths) & (widths > widths[number])
        for host in homes.hosts(x, number) if is_around.any() else []:
            if is_around[host]:
                yield next(shared(components, x, number, host))


def _in_place(search: Exploration) -> Iterator[np.ndarray]:
    """Let the lines that are little needed take up the misfits within their own profiles."""
    components, homes, x = search.components, search.homes, search.best.x
    losses, darker = components.losses(search.best), [e for e in search.misfits if e.height > 0]
    for number in np.argsort(losses).tolist():
        if losses[number] > _SPARE:
            break
        for misfit, velocity in places_for(search, number, darker):
            if abs(velocity - homes.velocities[number]) < 2 * homes.widths[number]:
                yield placed(components, x, homes.start, number, velocity, misfit.width)


def places_for(
    search: Exploration, number: int, misfits: list[Misfit]
) -> list[tuple[Misfit, float]]:
    """List the misfits that a component may go to, with the velocity that takes it to each."""
    components, homes, x = search.components, search.homes, search.best.x
    found: list[tuple[Misfit, float]] = []
    if not misfits:
        return found
    options = velocities_at(components, x, number, [each.wavelength for each in misfits])
    nearest = options[np.arange(len(misfits)), np.abs(options - homes.velocities[number]).argmin(1)]
    for misfit, velocity in zip(misfits, nearest.tolist(), strict=True):
        if not components.all[number].z:
            is_allowed = abs(velocity - homes.velocities[number]) < 2 * misfit.width
        else:
            is_allowed = homes.allow(x, number, velocity)
        # Each transition of a missing line leaves a misfit, and all lead to one place.
        if is_allowed and not any(
            abs(velocity - other) < misfit.width and misfit.height * known.height > 0
            for known, other in found
        ):
            found.append((misfit, velocity))
    return found
