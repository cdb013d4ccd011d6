"""Place the walkers, and prepare them and the model grid for the draws that are kept."""

import numpy as np

from .._utils.errors import AmlcError
from .target import Target


def scatter_walkers(target: Target, n: int, rng: np.random.Generator) -> np.ndarray:
    """Scatter walkers about the start, a little more widely than the curvature there suggests."""
    problem, start = target.problem, target.start
    # The added term gives a width to whatever the data do not constrain.
    scale = np.minimum(problem.scale, (target.upper - target.lower) / 4)
    curvature = problem.local(start).curvature * np.outer(scale, scale)
    information, directions = np.linalg.eigh(np.where(np.isfinite(curvature), curvature, 0.0))
    factor = 1.5 * scale[:, None] * directions / np.sqrt(np.maximum(information, 0) + 4)

    floor = target(start[None])[0] - 20 - 2 * start.size
    walkers = np.empty((n, start.size))
    pending = np.arange(n)
    for attempt in range(60):
        trial = start + 0.7**attempt * rng.standard_normal((pending.size, start.size)) @ factor.T
        # Reflected, since clipped walkers would share one value and could never spread from it.
        trial = np.where(trial < target.lower, 2 * target.lower - trial, trial)
        walkers[pending] = np.where(trial > target.upper, 2 * target.upper - trial, trial)
        pending = pending[~(target(walkers[pending]) > floor)]
        if not pending.size:
            return walkers
    raise AmlcError(
        "The posterior is zero all around the fit. Check that the priors and bounds allow its "
        "values, and that the fit converged."
    )


def rescue_walkers(
    chain: np.ndarray, heights: np.ndarray, rng: np.random.Generator
) -> tuple[np.ndarray, np.ndarray]:
    """Give a stretch of burn-in with any walker that is trapped far below the rest replaced.

    The margin is wide, because a region of low density can still hold much of the probability.
    """
    highest = heights.max(axis=0)
    trapped = highest < np.median(highest) - 25 - chain.shape[-1]
    chain, heights = chain.copy(), heights.copy()
    for walker, model in zip(
        np.flatnonzero(trapped), rng.permutation(np.flatnonzero(~trapped)), strict=False
    ):
        steps = rng.permutation(len(chain))
        chain[:, walker], heights[:, walker] = chain[steps, model], heights[steps, model]
    return chain, heights


def refine_grids(target: Target, chain: np.ndarray, share: float) -> bool:
    """Refine the model grids for all but a ``share`` of the draws; tell whether any changed."""
    problem = target.problem
    points = chain.reshape(-1, chain.shape[-1])
    rank = int(share * len(points))
    rows: set[int] = set()
    for column, role in zip(points.T, problem.parameters.roles, strict=True):
        rows |= {np.argsort(-direction * column)[rank] for direction in role.sharpens}
    values = problem.parameters.stacked_values(points[sorted(rows)])
    return sum(map(target.likelihoods.refine, values)) > 0
