"""A seeded search that hops from the best optimum so far, by random changes of several kinds."""

import math
from collections.abc import Callable
from numbers import Integral
from typing import Any, NamedTuple

import numpy as np

from .._utils.errors import AmlcError
from .._utils.progress import ticker
from ..core.optimizer import Minimum
from .descents import Descents, Hold
from .exploration import Exploration
from .misfits import find_misfits
from .rearrangements import along_growth, placed, shared
from .repair import places_for

_USUAL_STARTS = 100
# A pushed parameter is given up if the fit stays worse by this much log likelihood.
_STEEPEST_PASS = 30.0


class Thoroughness(NamedTuple):
    """The options of `fit` that ask for a thorough search."""

    thorough: bool | int = False
    rng: np.random.Generator | int | None = 0
    progress: bool = True

    def check(self) -> "Thoroughness":
        """Refuse what is not a count or a seed, before any time is spent."""
        thorough: Any = self.thorough
        if not (isinstance(thorough, Integral | np.bool_) and int(thorough) >= 0):
            raise AmlcError(
                f"thorough is {thorough!r}. Give True, or a number of starts such as 200."
            )
        if thorough:
            try:
                np.random.default_rng(self.rng)
            except (TypeError, ValueError):
                raise AmlcError(
                    f"rng is {self.rng!r}. Give a seed, such as 1, or a NumPy Generator."
                ) from None
        return self


def search_thoroughly(
    descents: Descents, start: np.ndarray, first: Minimum, options: Thoroughness
) -> Minimum:
    """Try many starts, each a change of the best optimum so far."""
    if not (start.size and math.isfinite(first.local.value)):
        return first
    search, rng = Exploration(descents, start, first), np.random.default_rng(options.rng)
    is_counted = not isinstance(options.thorough, bool | np.bool_)
    count = int(options.thorough) if is_counted else _USUAL_STARTS
    moves = _MOVES if search.components.all else (_push, _scatter, _begin_again)
    with ticker(options.progress, f"Trying {count} starts", "starts", delay=1) as tick:
        for trial in range(count):
            search.try_from(moves[trial % len(moves)](search, rng))
            tick()
    return search.finish()


def _push(search: Exploration, rng: np.random.Generator) -> np.ndarray:
    """Hold one parameter several sigma away while the others adjust, to cross a ridge."""
    best, scale = search.best, search.problem.scale
    covariance = search.components.covariance(best, 1.0)
    errors = np.sqrt(covariance.diagonal())
    # A parameter that the data leave open leads nowhere; one that others lean on leads farthest.
    inflation = errors**2 * np.abs(best.local.curvature.diagonal())
    odds = np.log1p(inflation) * np.where(errors < 0.5 * scale, 1.0, 0.1) + 1e-9
    slot = int(rng.choice(scale.size, p=odds / odds.sum()))
    step = rng.choice([-1, 1]) * rng.uniform(3, 7) * covariance[slot] / errors[slot]
    start = best.x + step.clip(-2 * scale, 2 * scale)
    hold = Hold(np.eye(scale.size)[slot], 0.05 * errors[slot])
    return search.descents.attempt(start, best.local.value + _STEEPEST_PASS, hold).x


def _scatter(search: Exploration, rng: np.random.Generator) -> np.ndarray:
    """Draw from a few times the errors, which moves most what is least known."""
    variances, vectors = np.linalg.eigh(
        search.components.covariance(search.best, 16.0)
        / np.outer(scale := search.problem.scale, scale)
    )
    step = vectors @ (np.sqrt(np.abs(variances)) * rng.standard_normal(scale.size))
    return search.best.x + rng.uniform(2, 5) * scale * step


def _begin_again(search: Exploration, rng: np.random.Generator) -> np.ndarray:
    """Draw about the first start, for parameters of any kind."""
    start, scale = search.homes.start, search.problem.scale
    return start + rng.uniform(0.5, 3) * scale * rng.standard_normal(scale.size)


def _shake(search: Exploration, rng: np.random.Generator) -> np.ndarray:
    """Draw a component afresh about its start or its place, with those that it blends with."""
    every, curvature, x = search.components.all, search.best.local.curvature, search.best.x.copy()
    sizes = np.sqrt(np.abs(curvature.diagonal())) + 1e-100
    # Larger components, such as clouds of several ions, are chosen more often.
    odds = np.array([len(each.own) + 1e-9 for each in every])
    own = every[rng.choice(len(every), p=odds / odds.sum())].own
    overlap = np.abs(curvature[own] / sizes / sizes[own, None]).max(axis=0, initial=0.0)
    center, size = search.homes.start if rng.random() < 0.3 else x, rng.uniform(0.3, 1.2)
    ranked = sorted(every, key=lambda each: -overlap[each.own].max(initial=0.0))
    for each in ranked[: rng.integers(1, 4)]:
        step = size * search.problem.scale[each.own] * rng.standard_normal(len(each.own))
        x[each.own] = center[each.own] + step
    return x


def _relocate(search: Exploration, rng: np.random.Generator) -> np.ndarray:
    """Take a component that is little needed to a misfit, to another's feature, or anywhere."""
    components, homes, x = search.components, search.homes, search.best.x
    odds = 1 / (components.losses(search.best).clip(max=1e6) + 2)
    number = int(rng.choice(odds.size, p=odds / odds.sum()))
    if (hosts := homes.hosts(x, number)) and rng.random() < 0.4:
        return list(shared(components, x, number, rng.choice(hosts)))[rng.integers(2)]
    darker = [each for each in find_misfits(search.problem, x, 2.5) if each.height > 0]
    if (targets := places_for(search, number, darker)) and rng.random() < 0.7:
        misfit, velocity = targets[rng.integers(min(len(targets), 3))]
        return placed(components, x, homes.start, number, velocity, misfit.width)
    velocity = homes.velocities[number] + rng.uniform(-1, 1) * homes.reach[number]
    return placed(components, x, homes.start, number, velocity, homes.widths[number])


def _deepen(search: Exploration, rng: np.random.Generator) -> np.ndarray:
    """Take a saturated component to another part of the curve of growth."""
    deep = np.flatnonzero(search.components.strongest(search.best.x)[2] > 1)
    if not deep.size:
        return _shake(search, rng)
    depth = 10 ** rng.uniform(0, 5)
    return along_growth(search.components, search.best.x, rng.choice(deep), depth)


_MOVES: tuple[Callable[[Exploration, np.random.Generator], np.ndarray], ...] = (
    *(_scatter, _push, _shake, _relocate),
    *(_deepen, _push, _shake, _relocate),
)
