"""A mixture of Student's t distributions, fitted to draws, from which to propose new ones."""

from typing import NamedTuple

import numpy as np
from scipy.special import gammaln

# Tails heavier than the posterior's keep a walker from sticking where the fit saw few draws.
_DEGREES = 6.0
_DRAWS_PER_PARAMETER = 200
_MOST_PARTS = 16
_ITERATIONS = 8


class StudentMixture(NamedTuple):
    """Each part's weight, centre, and lower Cholesky factor with its inverse."""

    weights: np.ndarray
    centers: np.ndarray
    factors: np.ndarray
    inverses: np.ndarray

    @classmethod
    def of(cls, weights: np.ndarray, centers: np.ndarray, shapes: np.ndarray) -> "StudentMixture":
        """Make a mixture from its parts' scale matrices."""
        factors = np.linalg.cholesky(shapes)
        return cls(weights / weights.sum(), centers, factors, np.linalg.inv(factors))

    @property
    def degrees(self) -> float:
        """The degrees of freedom. In many dimensions, few would give most draws a wrong radius."""
        return max(_DEGREES, self.centers.shape[1])

    def log_density(self, points: np.ndarray) -> np.ndarray:
        """Give the log density at each row."""
        return np.logaddexp.reduce(self._log_parts(points)[0], axis=0)

    def draw(self, n: int, random: np.random.RandomState) -> np.ndarray:
        """Draw ``n`` independent rows."""
        parts = np.searchsorted(np.cumsum(self.weights)[:-1], random.rand(n))
        spread = np.sqrt(self.degrees / random.chisquare(self.degrees, n))
        return self.centers[parts] + self._scatter(parts, spread, random)

    def step(self, points: np.ndarray, size: float, random: np.random.RandomState) -> np.ndarray:
        """Move each row within one part, in a way that is reversible for the mixture.

        This is a Crank-Nicolson step, given a part and a variance drawn for that row. A step of
        size 1 forgets the row's place in its part.
        """
        parts, spread = self._assign(points, random)
        centers = self.centers[parts]
        # Where the mixture is poor, only a shorter step will be accepted.
        sizes = size * random.uniform(0.3, 1.0, len(points))
        kept = np.sqrt(1 - sizes**2)[:, None] * (points - centers)
        return centers + kept + self._scatter(parts, sizes * spread, random)

    def redraw(
        self, points: np.ndarray, block: np.ndarray, random: np.random.RandomState
    ) -> np.ndarray:
        """Draw some coordinates of each row anew, given the rest. This too is reversible."""
        parts, spread = self._assign(points, random)
        # In a part's whitened space, the block's coordinates span the columns of `basis`.
        basis, triangle = np.linalg.qr(self.inverses[:, :, block])
        offsets = (points - self.centers[parts])[..., None]
        change = spread[:, None, None] * random.standard_normal((len(points), block.size, 1))
        change -= (basis.mT @ self.inverses)[parts] @ offsets
        moved = points.copy()
        moved[:, block] += (np.linalg.inv(triangle)[parts] @ change)[..., 0]
        return moved

    def _assign(
        self, points: np.ndarray, random: np.random.RandomState
    ) -> tuple[np.ndarray, np.ndarray]:
        """Draw the part, and the width of the normal within it, that each row came from."""
        log_parts, distances = self._log_parts(points)
        parts = np.argmax(log_parts + random.gumbel(size=log_parts.shape), axis=0)
        distance = distances[parts, np.arange(len(points))]
        freedom = self.degrees + points.shape[1]
        return parts, np.sqrt((self.degrees + distance) / random.chisquare(freedom, len(points)))

    def _scatter(
        self, parts: np.ndarray, spread: np.ndarray, random: np.random.RandomState
    ) -> np.ndarray:
        deviates = random.standard_normal((len(parts), self.centers.shape[1], 1))
        return spread[:, None] * (self.factors[parts] @ deviates)[..., 0]

    def _log_parts(self, points: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Give each part's weighted log density, and squared distance, as parts by points."""
        n = points.shape[1]
        whitened = (points - self.centers[:, None]) @ self.inverses.mT
        distances = np.einsum("kij,kij->ki", whitened, whitened)
        heights = np.log(self.weights) + np.log(self.inverses.diagonal(0, 1, 2)).sum(axis=1)
        heights += gammaln((self.degrees + n) / 2) - gammaln(self.degrees / 2)
        heights -= n / 2 * np.log(self.degrees * np.pi)
        return heights[:, None] - (self.degrees + n) / 2 * np.log1p(
            distances / self.degrees
        ), distances


def fit_mixture(chain: np.ndarray, rng: np.random.Generator) -> StudentMixture:
    """Fit a chain of shape (steps, walkers, parameters), with as many parts as it supports.

    Parts are split in two for as long as that better predicts walkers left out of the fit. If
    nothing predicts them better than a unit part does, as after a good transport, that is used.
    """
    n = chain.shape[-1]
    left_out = np.arange(chain.shape[1]) % 4 == 0
    train, test, every = (
        rng.permutation(part.reshape(-1, n))[: _DRAWS_PER_PARAMETER * max(n, 10)]
        for part in (chain[:, ~left_out], chain[:, left_out], chain)
    )
    overall = np.atleast_2d(np.cov(every.T))
    overall += np.diag(1e-9 * np.diag(overall) + (1e-14 * np.abs(every).max(axis=0)) ** 2 + 1e-100)
    first = StudentMixture.of(np.ones(1), every.mean(axis=0)[None], overall[None])
    best = trial = _improve(first, train, overall)
    score = best.log_density(test).mean()
    for _ in range(int(np.log2(_MOST_PARTS))):
        trial = _improve(_split_parts(trial, overall), train, overall)
        gain = trial.log_density(test).mean() - score
        if gain < 0.02:
            break
        best, score = trial, score + gain
    unit = StudentMixture.of(
        np.ones(1), np.zeros((1, n)), np.eye(n)[None] * (1 - 1 / first.degrees)
    )
    best = unit if unit.log_density(test).mean() > score else _improve(best, every, overall)

    # A rare, wide part looks for what the walkers have not yet found.
    return StudentMixture.of(
        np.r_[0.93 * best.weights, 0.07],
        np.vstack([best.centers, first.centers]),
        np.concatenate([best.factors @ best.factors.mT, (1 + 5 / np.sqrt(n)) * overall[None]]),
    )


def _split_parts(mixture: StudentMixture, overall: np.ndarray) -> StudentMixture:
    """Halve each part along the direction in which it is longest, in standard units."""
    scale = np.sqrt(np.diag(overall))
    shapes = mixture.factors @ mixture.factors.mT
    lengths, directions = np.linalg.eigh(shapes / np.outer(scale, scale))
    shift = 0.8 * np.sqrt(lengths[:, -1:]) * directions[..., -1] * scale
    shapes -= shift[:, :, None] * shift[:, None]
    centers = np.vstack([mixture.centers - shift, mixture.centers + shift])
    return StudentMixture.of(np.tile(mixture.weights, 2), centers, np.tile(shapes, (2, 1, 1)))


def _improve(mixture: StudentMixture, points: np.ndarray, overall: np.ndarray) -> StudentMixture:
    """Take some steps of expectation-maximization."""
    n = points.shape[1]
    for _ in range(_ITERATIONS):
        log_parts, distances = mixture._log_parts(points)
        shares = np.exp(log_parts - log_parts.max(axis=0))
        shares /= shares.sum(axis=0)
        kept = shares.sum(axis=1) >= min(n + 2, shares.sum(axis=1).max())
        shares, distances = shares[kept], distances[kept]
        counts = shares.sum(axis=1)
        influence = shares * (mixture.degrees + n) / (mixture.degrees + distances)
        centers = influence @ points / influence.sum(axis=1)[:, None]
        offsets = points - centers[:, None]
        # A trace of the overall shape keeps a part from collapsing on one repeated draw.
        scatter = (offsets * influence[..., None]).mT @ offsets + 0.02 * n * overall
        mixture = StudentMixture.of(counts, centers, scatter / counts[:, None, None])
    return mixture
