"""Run walkers in ever longer stretches, until one of them can be trusted."""

import math
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from numbers import Integral, Real
from typing import Any, NamedTuple, Protocol

import numpy as np

from .._utils.errors import AmlcError
from .._utils.progress import ticker
from .burn_in import refine_grids, rescue_walkers
from .diagnostics import Diagnostics, Run, diagnose
from .labels import Naming, exchangeable_components, relabel
from .target import Target
from .walkers import EnsembleRun

_FIRST_STRETCH = 50
_FEWEST_KEPT = 200
_USUAL_WALKERS = 32
# The R-hat below which each walker covers most of the posterior by itself.
_MIXING = 1.2
# A stretch is worth continuing, without more tuning, if it needs to grow less than this much.
_WORTH_CONTINUING = 3.0


class Goal(NamedTuple):
    """When to stop, and with how many walkers to end."""

    ess: float
    r_hat: float
    max_steps: int
    n_walkers: int


class Nameless(Protocol):
    """Components that have one prior, and whose names do not matter. ``slots`` has a row each."""

    slots: np.ndarray

    def watched(self, chain: np.ndarray, heights: np.ndarray) -> np.ndarray:
        """Give the quantities that must meet the goal, in place of the coordinates."""


def run_stretches(
    target: Target,
    walkers: np.ndarray,
    goal: Goal,
    rng: np.random.Generator,
    on_step: Callable[[], None],
    nameless: Nameless | None = None,
) -> Run:
    """Run ever longer stretches, tuning between them, and keep the first that meets the goal.

    The moves and grids are fixed within a stretch, so the kept one is a plain Markov chain.
    """
    from .moves import first_moves, is_well_fitted, tuned_moves

    sets = [] if nameless else exchangeable_components(target, walkers[:4])
    density: Callable[[np.ndarray], np.ndarray] = target
    most_stored = max(1000, math.ceil(8 * goal.ess / goal.n_walkers))
    moves, reference = first_moves(target, walkers), walkers
    n_burned, length = 0, min(_FIRST_STRETCH, goal.max_steps // 2)
    while True:
        left = goal.max_steps - n_burned
        stretch = EnsembleRun(density, walkers, moves, rng, on_step, most_stored)
        more, found = min(length, left), None
        while more > 0:
            chain, heights = stretch.advance(more)
            chain = relabel(target, chain, sets, reference)
            # The last stretch takes all that is left, since a shorter one would be of no use.
            is_last = n_burned > 0 and left - stretch.n_steps < max(2 * length, stretch.n_steps)
            if length < _FEWEST_KEPT and not is_last:
                break
            found = diagnose(nameless.watched(chain, heights) if nameless else chain)
            shortfall = found.shortfall(goal.ess, goal.r_hat)
            more = _further_steps(found, goal, stretch.n_steps, length, is_last)
            more = min(more, left - stretch.n_steps)

        is_spent = stretch.n_steps == left
        if found is not None and (shortfall <= 1 or is_spent):
            is_coarse = refine_grids(target, chain, 0.02)
            if is_spent or not is_coarse or left - stretch.n_steps < _FEWEST_KEPT:
                converged = shortfall <= 1 and not is_coarse
                return Run(chain, heights, found, n_burned, stretch.n_steps, converged, is_coarse)

        recent = slice(len(chain) // 4, None)
        reference, heights = rescue_walkers(chain[recent], heights[recent], rng)
        if nameless:
            # Proposals fit one order, and walkers that strayed into another would be stuck there.
            naming, shape = Naming(nameless.slots, reference), reference.shape
            reference = naming.ordered(reference.reshape(-1, shape[-1])).reshape(shape)
            density = naming.confine(target)
        refine_grids(target, reference, 0.002)
        is_mixing = is_well_fitted(moves) or (found is not None and found.r_hat.max() < _MIXING)
        moves, walkers = tuned_moves(target, reference, heights, moves, rng), reference[-1]
        if is_mixing:
            # Every walker must run long enough for R-hat, so more than these only add cost.
            walkers = walkers[: goal.n_walkers]
        n_burned += stretch.n_steps
        length = 2 * length


def _further_steps(found: Diagnostics, goal: Goal, n_steps: int, length: int, is_last: bool) -> int:
    """Say how much longer to run a stretch; 0 if it is long enough, or better moves are needed."""
    shortfall = found.shortfall(goal.ess, goal.r_hat)
    if shortfall <= 1:
        return 0
    # A run that mixes well may grow as long as a demanding goal needs.
    mixing = found.shortfall(0, max(goal.r_hat, 1.01))
    if not is_last and mixing > 1 and mixing * n_steps > _WORTH_CONTINUING * length:
        return 0
    return math.ceil(n_steps * np.clip(1.1 * shortfall - 1, 0.25, 1.0))


@contextmanager
def step_counter(
    progress: bool, callback: Callable[[int], Any] | None
) -> Iterator[Callable[[], None]]:
    """Give the function to call after each step."""
    if callback is not None and not callable(callback):
        raise AmlcError(f"callback is {callback!r}. Give a function of the number of steps.")
    count = 0

    def on_step() -> None:
        nonlocal count
        count += 1
        tick()
        if callback is not None:
            callback(count)

    with ticker(progress, "Sampling", "steps", delay=1) as tick:
        yield on_step


def read_goal(ess: Any, r_hat: Any, max_steps: Any, n_walkers: Any) -> Goal:
    """Check the arguments that say when to stop."""
    if not (isinstance(ess, Real) and 0 < float(ess) < math.inf):
        raise AmlcError(f"ess is {ess!r}. Give a positive number, such as 2000.")
    if not (isinstance(r_hat, Real) and 1 < float(r_hat) < math.inf):
        raise AmlcError(f"r_hat is {r_hat!r}. Give a number above 1, such as 1.01.")
    if not (isinstance(max_steps, Real) and 20 <= float(max_steps) < math.inf):
        raise AmlcError(f"max_steps is {max_steps!r}. Give a finite number, at least 20.")
    # `count_walkers` checks this one, once the parameters are known.
    last = int(n_walkers) if isinstance(n_walkers, Integral) else _USUAL_WALKERS
    return Goal(float(ess), float(r_hat), int(float(max_steps)), last)


def count_walkers(n_walkers: Any, n_parameters: int) -> int:
    """Give the number of walkers to begin with."""
    if n_walkers is None:
        return max(_USUAL_WALKERS, 3 * n_parameters)
    fewest = max(8, 2 * n_parameters + 2)
    if not isinstance(n_walkers, Integral) or int(n_walkers) < fewest:
        raise AmlcError(
            f"n_walkers is {n_walkers!r}. For {n_parameters} free parameters, give an integer of "
            f"at least {fewest}."
        )
    return int(n_walkers)


def read_rng(rng: Any) -> np.random.Generator:
    """Check a seed or a generator."""
    try:
        return np.random.default_rng(rng)
    except (TypeError, ValueError):
        raise AmlcError(f"rng is {rng!r}. Give a seed, such as 1, or a NumPy Generator.") from None
