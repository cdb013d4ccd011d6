"""Look for rivals to the numbers that ties are made for: a tied line's column, or a shared ratio.

Such a number, like D/H, often rests on one feature. Its error then takes for granted that no other
line lies there, and that the clouds keep their shares.
"""

import math
from collections.abc import Iterator
from functools import partial
from typing import NamedTuple

import numpy as np

from ..core.optimizer import Minimum
from ..core.voigt import C_KMS
from ..lines import Tie
from .components import DETECTED
from .descents import Descents, Hold
from .exploration import AS_GOOD, LEAST_GAIN, TIE, Exploration
from .homes import REACH
from .misfits import find_misfits
from .parameters import Parameters
from .problem import Problem
from .rearrangements import placed
from .repair import places_for

#: The message of a point that is no optimum, but the best one with a number held.
HELD = "a number is held"
#: A ratio is not excluded where it costs less log likelihood than this, which is 4 sigma.
PLAUSIBLE = 8.0
# On a normal peak this would cost 18.
_SIGMAS = 6.0
# A number is lost if its error is this share of a natural step, and back if it stays most of the
# way to its start.
_LOOSE, _MOST_OF_THE_WAY = 0.6, 0.9
# A line with this central optical depth cannot be mimicked.
_BLACK = 20.0
_MOST_STAND_INS = 3
# A ratio starts this share of a natural step away, which for columns is 0.2 dex.
_OTHER_RATIO = 0.4


class _Number(NamedTuple):
    """A number, as its slope by the coordinates. It is changed through ``slot``, and rises with it.

    ``step`` is its natural step, and ``is_exposed`` tells whether a lone line could mimic it.
    """

    direction: np.ndarray
    slot: int
    step: float
    is_ratio: bool
    is_exposed: bool

    @property
    def hold(self) -> Hold:
        return Hold(self.direction, 2e-3 * self.step)

    def moved(self, x: np.ndarray, offset: float) -> np.ndarray:
        return x + (np.arange(x.size) == self.slot) * offset / self.direction[self.slot]


def shared_ratios(parameters: Parameters) -> list[tuple[int, int]]:
    """List the differences that `Tie.like` passes on, as two positions in the values."""
    ties = (each.tied for each in parameters.objects if isinstance(each.tied, Tie))
    names = dict.fromkeys((tie.pair, tie.parameter) for tie in ties if tie.pair)
    return [
        (parameters.find(f"{first}.{name}"), parameters.find(f"{second}.{name}"))
        for (first, second), name in names
    ]


def probe_ties(
    descents: Descents, best: Minimum, may_return: bool = True
) -> tuple[Minimum, list[Minimum]]:
    """Give an optimum to go on from; or else the same, with a rival for each number that has one.

    Each number is held several errors away. If that costs little it is set free, and the rival is
    the optimum that it leads to; or the held point, if it only leads back. A number that the fit
    has lost is held at its start, and with ``may_return`` an optimum there needs only to tie.
    """
    problem = descents.problem
    if not (best.converged and (numbers := _numbers(problem, best.x))):
        return best, []
    search, rivals = Exploration(descents, problem.parameters.x_start, best), []
    covariance = search.components.covariance(best)
    for number in numbers:
        error = math.sqrt(number.direction @ covariance @ number.direction)
        goal = best.local.value + (PLAUSIBLE if number.is_ratio else AS_GOOD)
        is_lost = error > _LOOSE * number.step
        points = _at_start(search, number, goal) if is_lost else _away(search, number, error, goal)
        if (held := next((each for each in points if each.local.value < goal), None)) is None:
            continue
        free = descents.attempt(held.x) if is_lost else descents.attempt_move(best, held.x, goal)
        there, here = (number.direction @ (each.x - best.x) for each in (held, free))
        share, gain = here / there if there else 0.0, best.local.value - free.local.value
        if is_lost:
            is_optimum = share > _MOST_OF_THE_WAY
            if is_optimum and may_return and gain > -TIE:
                return free, []
        else:
            # Which line a feature belongs to is the user's to say, whatever another would gain.
            is_replaced = number.is_exposed and there < 0 and share > 0.5
            if gain > LEAST_GAIN and not is_replaced and search.try_from(free.x):
                return search.best, []
            is_optimum = share > 1 or (is_replaced and gain > 0)
        rivals.append(descents.settle(free.x) if is_optimum else held._replace(message=HELD))
    return best, rivals


def from_other_ratios(descents: Descents, start: np.ndarray, first: Minimum) -> Minimum:
    """Descend from the start again, with each shared ratio held lower and higher for a while.

    The clouds then divide the absorption among them in other ways.
    """
    problem = descents.problem
    if not (shared_ratios(problem.parameters) and math.isfinite(first.local.value)):
        return first
    # A start that the descent has borne out has divided it already.
    if np.all(np.abs(first.x - start) < 1.5 * problem.scale):
        return first
    search = Exploration(descents, start, first)
    for number in _numbers(problem, start):
        for side in (-1, 1) if number.is_ratio else ():
            x = number.moved(start, side * _OTHER_RATIO * number.step)
            goal = search.best.local.value + AS_GOOD
            if (held := descents.attempt(x, goal, number.hold)).local.value < goal:
                search.try_from(held.x)
    return search.finish()


def _numbers(problem: Problem, x: np.ndarray) -> list[_Number]:
    """List the fitted shared ratios, and the other columns that a lone line could mimic."""
    parameters, columns, found = problem.parameters, _exposed_columns(problem, x), []
    for first, second in shared_ratios(parameters):
        values = parameters.values(x)
        slopes = parameters.jacobian(values)[[first, second]] * parameters.stretch(values)
        if (slots := np.flatnonzero(direction := slopes[0] - slopes[1])).size:
            slot = int(max(slots, key=lambda each: (each in columns, direction[each])))
            step = abs(direction[slot]) * problem.scale[slot]
            direction *= np.sign(direction[slot])
            found.append(_Number(direction, slot, step, True, slot in columns))
    alone = [slot for slot in columns if not any(each.direction[slot] for each in found)]
    return found + [
        _Number(1.0 * (np.arange(x.size) == slot), slot, problem.scale[slot], False, True)
        for slot in alone
    ]


def _at_start(search: Exploration, number: _Number, goal: float) -> Iterator[Minimum]:
    """Give the best point with a number held at its start, if it has gone far from there."""
    x, direction = search.best.x, number.direction
    if abs(offset := direction @ (search.homes.start - x)) > number.step:
        yield search.descents.attempt(number.moved(x, offset), goal, number.hold)


def _away(search: Exploration, number: _Number, error: float, goal: float) -> Iterator[Minimum]:
    """Give points with a number held: lower with a stand-in, and a ratio either way without."""
    best, direction, scale = search.best, number.direction, search.problem.scale
    attempt = partial(search.descents.attempt_move, best, goal=goal, hold=number.hold)
    if number.is_exposed:
        yield from map(attempt, _stand_ins(search, number.moved(best.x, -_SIGMAS * error)))
    if number.is_ratio:
        # What the data hardly feel should not be carried along.
        follows = search.components.covariance(best, 16.0) @ direction
        for offset in (-_SIGMAS * error, _SIGMAS * error):
            step = (offset / (direction @ follows) * follows).clip(-2 * scale, 2 * scale)
            yield attempt(number.moved(best.x + step, offset - direction @ step))


def _exposed_columns(problem: Problem, x: np.ndarray) -> list[int]:
    """List the free columns of tied, unsaturated lines that have a lone line near a feature."""
    parameters, voigt = problem.parameters, problem.transmittance.voigt
    redshifts, columns = voigt.slots[:, 0], voigt.slots[:, 2]
    is_tied = (redshifts[:, None] == redshifts).sum(axis=1) > 1
    is_lone, is_tied = ~is_tied & (redshifts >= 0), is_tied & (redshifts >= 0)
    if not (is_lone.any() and is_tied.any()):
        return []
    values = parameters.values(x)
    center, _, depth, _ = voigt.profiles(values)
    is_seen = np.any([e.velocity_outside(center, values) == 0 for e in problem.likelihoods], axis=0)
    velocity, found = C_KMS * np.log(center), []
    lone = velocity[is_seen & is_lone[voigt.owner]]
    for line in np.flatnonzero(is_tied & (columns >= 0) & (columns < x.size)):
        if (own := np.flatnonzero(is_seen & (voigt.owner == line))).size:
            deepest = own[depth[own].argmax()]
            if depth[deepest] < _BLACK and (np.abs(lone - velocity[deepest]) < REACH).any():
                found.append(int(columns[line]))
    return list(dict.fromkeys(found))


def _stand_ins(search: Exploration, x: np.ndarray) -> Iterator[np.ndarray]:
    """Let the lone lines that are least needed fill the place of what a weakened line leaves."""
    components, homes = search.components, search.homes
    if not (misfits := [each for each in find_misfits(search.problem, x) if each.height > 0][:1]):
        return
    losses, count = components.losses(search.best), 0
    for number in np.argsort(losses).tolist():
        if losses[number] > DETECTED or count == _MOST_STAND_INS:
            break
        if len(components.all[number].indices) == 1:
            for misfit, velocity in places_for(search, number, misfits):
                count += 1
                yield placed(components, x, homes.start, number, velocity, misfit.width)
