"""The moves that the sampler gives to emcee, and how burn-in tunes them."""

from typing import Any

import numpy as np
from emcee import State
from emcee.moves import DEMove, MHMove, Move, StretchMove

from .proposal import StudentMixture, fit_mixture

__all__ = ["MixtureMove", "Moves", "first_moves", "tuned_moves"]

Moves = list[tuple[Move, float]]


class MixtureMove(MHMove):
    """Propose from a fixed mixture: afresh, or with ``size`` by a step within one of its parts."""

    def __init__(self, mixture: StudentMixture, size: float | None = None) -> None:
        super().__init__(self._suggest)
        self.mixture, self.size = mixture, size
        self.n_tried = self.n_accepted = 0

    @property
    def acceptance(self) -> float:
        """The share of proposals accepted so far."""
        return (self.n_accepted + 0.25) / (self.n_tried + 1)

    def propose(self, model: Any, state: State) -> tuple[State, np.ndarray]:
        """Advance every walker once."""
        state, accepted = super().propose(model, state)
        self.n_tried += accepted.size
        self.n_accepted += np.count_nonzero(accepted)
        return state, accepted

    def _suggest(
        self, points: np.ndarray, random: np.random.RandomState
    ) -> tuple[np.ndarray, np.ndarray]:
        if self.size is None:
            proposed = self.mixture.draw(len(points), random)
        else:
            proposed = self.mixture.step(points, self.size, random)
        before, after = self.mixture.log_density(np.vstack([points, proposed])).reshape(2, -1)
        return proposed, before - after


def first_moves() -> Moves:
    """Give moves that need no tuning, and that spread a small ball of walkers quickly."""
    return [(DEMove(sigma=0.3), 0.6), (StretchMove(), 0.4)]


def tuned_moves(chain: np.ndarray, previous: Moves, rng: np.random.Generator) -> Moves:
    """Fit proposals to a stretch of burn-in, and weigh them by how the last ones fared."""
    mixture = fit_mixture(chain, rng)
    fresh, size = 0.5, 0.7
    for move, _ in previous:
        if isinstance(move, MixtureMove) and move.size is None:
            fresh = float(np.clip(2.5 * move.acceptance, 0.15, 0.75))
        elif isinstance(move, MixtureMove) and move.size is not None:
            size = float(np.clip(move.size * np.sqrt(move.acceptance / 0.3), 0.05, 0.9))
    return [
        (MixtureMove(mixture), fresh),
        (MixtureMove(mixture, size), 0.6 * (1 - fresh)),
        (DEMove(sigma=0.3), 0.4 * (1 - fresh)),
    ]
