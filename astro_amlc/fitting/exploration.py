"""Try other starts against the best optimum so far, and remember those that come close."""

import numpy as np

from ..core.optimizer import Minimum
from .components import DETECTED, Components
from .descents import Descents
from .homes import Homes
from .misfits import Misfit, find_misfits

#: An optimum is about as good as the best within this much log likelihood, which is 3 sigma.
AS_GOOD = 4.5
#: Less than this is no other optimum, but the same one on a flat ridge.
LEAST_GAIN = 0.05
#: Optima within this much, which is 1 sigma, are tied: the one nearer the start is kept.
TIE = 0.5
# No grid is so coarse that it accounts for this much.
_DECISIVE = 20.0
_MOST_OTHERS = 3


class Exploration:
    """A search that goes on from a finished descent, ``first``, which began at ``start``."""

    def __init__(self, descents: Descents, start: np.ndarray, first: Minimum) -> None:
        self.descents, self.problem = descents, descents.problem
        self.components = Components(self.problem)
        self.homes = Homes(self.components, start)
        self._path, self._met = [first], list(first.others)
        self._misfits: tuple[Minimum, list[Misfit]] | None = None

    @property
    def best(self) -> Minimum:
        """The best optimum so far."""
        return self._path[-1]

    @property
    def misfits(self) -> list[Misfit]:
        """What it leaves unexplained."""
        if self._misfits is None or self._misfits[0] is not self.best:
            self._misfits = self.best, find_misfits(self.problem, self.best.x)
        return self._misfits[1]

    @property
    def _excess(self) -> float:
        """How much more than usual noise can gain, where the stated errors are too small."""
        # The margin is for the scatter's own error.
        return max(min((each.scatter for each in self.misfits), default=1.0) ** 2 - 0.3, 1.0)

    def try_from(self, start: np.ndarray) -> bool:
        """Descend roughly from a start, and tell whether that gave a new best."""
        best, homes = self.best, self.homes
        goal = best.local.value + AS_GOOD * self._excess
        for _ in range(2):
            trial = self.descents.attempt_move(best, start, goal)
            if not trial.local.value < goal:
                return False
            x, is_home = homes.gathered(best.x, trial.x)
            if is_home:
                break
            start = x
        else:
            return False
        if x is not trial.x:
            trial = trial._replace(x=x, local=self.descents.evaluate(x))
        is_better = self._is_better(trial)
        if is_better and self.descents.is_large:
            # Its many narrow lines would add up their gains from a coarse grid.
            trial = self.descents.settle(trial.x)
            if is_better := self._is_better(trial):
                trial = self.descents.refine(self.descents.approach(trial.x))[0]
        (self._path if is_better else self._met).append(trial)
        return is_better

    def _is_better(self, trial: Minimum) -> bool:
        gain, is_large = self.best.local.value - trial.local.value, self.descents.is_large
        if not gain > (TIE if is_large else LEAST_GAIN):
            return False
        needed = self.homes.gain_needed(self.best.x, trial.x, self._excess)
        # Among so many lines and pixels, some line can always gain a little by going elsewhere.
        if is_large and (needed or self.homes.has_faded(self.best.x, trial.x, self._excess)):
            needed = self._excess * DETECTED
        return gain > needed

    def finish(self) -> Minimum:
        """Give the best optimum to full precision, with the others that are about as good.

        Those of a large problem stay rough.
        """
        path, met, descents = self._path, self._met, self.descents
        first = path[0]
        while len(path) > 1 and self.homes.is_deserted(first.x, path[-1].x):
            met.append(path.pop())
        best = self.best
        if best is not first and not descents.is_large:
            best = descents.descend(best.x)
            # A narrow line can owe a small gain to a coarse grid.
            if first.local.value - best.local.value < _DECISIVE:
                fine = [descents.refine(e, self.problem.restricted({}))[0] for e in (first, best)]
                best = best if fine[1].local.value < fine[0].local.value else first
        others, worst = list[Minimum](), best.local.value + AS_GOOD * self._excess
        for each in sorted(path + met, key=lambda each: each.local.value):
            if len(others) == _MOST_OTHERS or each.local.value > worst:
                break
            known = best, *others
            if each is not best and all(self.components.differ(each.x, e).any() for e in known):
                others.append(each)
        if descents.is_large:
            return best._replace(others=tuple(others))
        settled = (descents.settle(each.x) for each in others)
        return best._replace(others=tuple(each for each in settled if each.converged))
