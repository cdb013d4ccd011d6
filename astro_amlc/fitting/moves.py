"""The moves that the sampler gives to emcee, and how burn-in tunes them."""

from typing import Any

import numpy as np
from emcee import State
from emcee.moves import DEMove, MHMove, Move, StretchMove

from .proposal import StudentMixture, fit_mixture
from .target import Target

__all__ = ["MixtureMove", "Moves", "RedrawMove", "first_moves", "tuned_moves"]

Moves = list[tuple[Move, float]]

# A log N whose draws scatter by more than this may be that of an undetected line.
_LOOSE_DEX = 0.15


class _CountedMove(MHMove):
    """A Metropolis-Hastings move that counts its successes."""

    n_tried = n_accepted = 0

    @property
    def acceptance(self) -> float:
        """The share of proposals accepted so far."""
        return (self.n_accepted + 0.25) / (self.n_tried + 1)

    def propose(self, model: Any, state: State) -> tuple[State, np.ndarray]:
        """Advance every walker once."""
        state, accepted = super().propose(model, state)
        self.n_tried += accepted.size
        self.n_accepted += int(np.count_nonzero(accepted))
        return state, accepted


class MixtureMove(_CountedMove):
    """Propose from a fixed mixture: afresh, or with ``size`` by a step within one of its parts."""

    def __init__(self, mixture: StudentMixture, size: float | None = None) -> None:
        super().__init__(self._suggest)
        self.mixture, self.size = mixture, size

    def _suggest(
        self, points: np.ndarray, random: np.random.RandomState
    ) -> tuple[np.ndarray, np.ndarray]:
        if self.size is None:
            proposed = self.mixture.draw(len(points), random)
        else:
            proposed = self.mixture.step(points, self.size, random)
        before, after = self.mixture.log_density(np.vstack([points, proposed])).reshape(2, -1)
        return proposed, before - after


class RedrawMove(_CountedMove):
    """Redraw one of some coordinates, uniformly within its limits.

    The log N of an undetected line is flat over many dex, which steps made for all the parameters
    at once cross only slowly.
    """

    def __init__(self, target: Target, slots: np.ndarray) -> None:
        super().__init__(self._suggest)
        self._slots, self._limits = slots, np.array([target.lower, target.upper])

    def _suggest(
        self, points: np.ndarray, random: np.random.RandomState
    ) -> tuple[np.ndarray, np.ndarray]:
        chosen = random.choice(self._slots, len(points))
        proposed = points.copy()
        proposed[np.arange(len(points)), chosen] = random.uniform(*self._limits[:, chosen])
        return proposed, np.zeros(len(points))


def first_moves(target: Target, walkers: np.ndarray) -> Moves:
    """Give moves that need no tuning, and that spread a small ball of walkers quickly."""
    return [(DEMove(sigma=0.3), 0.6), (StretchMove(), 0.4), *_redraws(target, walkers, 0.4)]


def tuned_moves(
    target: Target, chain: np.ndarray, previous: Moves, rng: np.random.Generator
) -> Moves:
    """Fit proposals to a stretch of burn-in, and weigh them by how the last ones fared."""
    mixture = fit_mixture(chain, rng)
    fresh, size, redraw = 0.5, 0.7, 0.1
    for move, _ in previous:
        if isinstance(move, RedrawMove):
            redraw = float(np.clip(2 * move.acceptance, 0.02, 0.3))
        elif isinstance(move, MixtureMove) and move.size is None:
            fresh = float(np.clip(2.5 * move.acceptance, 0.1, 0.75))
        elif isinstance(move, MixtureMove) and move.size is not None:
            size = float(np.clip(move.size * np.sqrt(move.acceptance / 0.3), 0.05, 0.9))
    return [
        (MixtureMove(mixture), fresh),
        (MixtureMove(mixture, size), 0.7 * (1 - fresh)),
        # The mixture reaches every direction, so few walkers are no danger here.
        (DEMove(sigma=0.3, live_dangerously=True), 0.3 * (1 - fresh)),
        *_redraws(target, chain.reshape(-1, chain.shape[-1]), redraw * (1 - fresh)),
    ]


def _redraws(target: Target, points: np.ndarray, weight: float) -> Moves:
    is_loose = (target.problem.parameters.kinds == "logN") & (points.std(axis=0) > _LOOSE_DEX)
    slots = np.flatnonzero(is_loose & np.isfinite(target.upper - target.lower))
    return [(RedrawMove(target, slots), weight)] if slots.size else []
