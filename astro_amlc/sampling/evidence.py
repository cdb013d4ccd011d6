"""Integrate a posterior that has been sampled, by bridge sampling (Meng & Wong 1996)."""

import math

import numpy as np
from scipy.special import logsumexp

from .labels import Naming
from .target import Target

_MOST_DRAWS = 4000
_ITERATIONS = 20


def log_integral(
    target: Target,
    chain: np.ndarray,
    heights: np.ndarray,
    components: np.ndarray,
    rng: np.random.Generator,
) -> float:
    """Give the log of the integral of a target over its coordinates.

    Parameters
    ----------
    target : Target
    chain, heights : numpy.ndarray
        Its draws (steps, walkers, coordinates), and their log densities.
    components : numpy.ndarray
        A row of positions for each of some components that can trade places. One order of them is
        integrated, and counted once for each order.
    rng : numpy.random.Generator
    """
    from .moves import fit_proposal

    naming, half = Naming(components, chain), chain.shape[1] // 2
    chain = naming.ordered(chain.reshape(-1, chain.shape[-1])).reshape(chain.shape)
    # A density that had been fitted to the same draws would be too high at them.
    transport, mixture = fit_proposal(target, chain[:, :half], heights[:, :half], rng)
    rows = rng.permutation(heights[:, half:].size)[:_MOST_DRAWS]
    drawn = chain[:, half:].reshape(-1, target.start.size)[rows]
    fresh = mixture.draw(rows.size, np.random.RandomState(rng.integers(2**32, size=4)))
    with np.errstate(all="ignore"):
        images, volumes = transport.to_normal(drawn)
        at_drawn = heights[:, half:].ravel()[rows] + volumes - mixture.log_density(images)
        proposed, volumes = transport.from_normal(fresh)
        at_fresh = naming.confine(target)(proposed) + volumes - mixture.log_density(fresh)
    at_drawn = np.where(np.isnan(at_drawn), np.inf, at_drawn)
    at_fresh = at_fresh[np.isfinite(at_fresh)]

    estimate = float(np.median(at_drawn))
    for _ in range(_ITERATIONS):
        above = logsumexp(at_fresh - np.logaddexp(at_fresh, estimate))
        estimate = float(above - logsumexp(-np.logaddexp(at_drawn, estimate)))
    return estimate + math.lgamma(len(components) + 1)
