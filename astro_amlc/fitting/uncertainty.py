"""Parameter errors from the curvature of the averaged likelihood."""

import math
from collections.abc import Callable
from dataclasses import dataclass
from itertools import compress
from typing import Any

import numpy as np

from ..core.optimizer import Minimum
from ..core.symmetric import from_root, inverse_root
from .line_hessian import add_line_hessian, is_quicker
from .other_modes import mixture_covariance
from .prior_corners import round_corners
from .problem import Problem
from .segment_likelihood import Coupling
from .solver import NO_INFORMATION

# In units of the errors that each parameter would have alone.
_LARGEST_VARIANCE = 1e12
# Up to this many parameters, products with the whole covariance are the quickest.
_FEW = 100


@dataclass(frozen=True)
class Uncertainty:
    """The covariance of the free parameters.

    Attributes
    ----------
    finite : numpy.ndarray
        The covariance, with zeros for the parameters that have none.
    at_bound, uninformed : numpy.ndarray
        Which parameters are held at a bound, and which have no effect on the likelihood.
    method : str
        ``"hessian"``; ``"gauss-newton"`` if the Hessian is not positive definite; or ``"none"``.
    leads : tuple of numpy.ndarray
        Steps in the coordinates that may reach a better optimum: off a saddle, or to the mode of
        another continuum.
    """

    finite: np.ndarray
    at_bound: np.ndarray
    uninformed: np.ndarray
    method: str
    leads: tuple[np.ndarray, ...] = ()

    @property
    def matrix(self) -> np.ndarray:
        """The covariance, with a variance of NaN at a bound and infinity without information."""
        matrix = self.finite.copy()
        matrix[self.at_bound, self.at_bound] = np.nan
        matrix[self.uninformed, self.uninformed] = np.inf
        return matrix

    def stds(self, jacobian: np.ndarray) -> np.ndarray:
        """Give `std` for each row of a matrix."""
        is_plain = not (self.at_bound.any() or self.uninformed.any() or self.method == "none")
        if len(self.finite) > _FEW or not is_plain:
            return np.array([self.std(row) for row in jacobian])
        return np.sqrt(np.maximum((jacobian @ self.finite * jacobian).sum(axis=1), 0.0))

    def std(self, gradient: np.ndarray) -> float:
        """Give the error of a quantity from its gradient by the free parameters."""
        (involved,) = gradient.nonzero()
        if not involved.size:
            return 0.0
        if self.uninformed[involved].any():
            return np.inf
        if self.at_bound[involved].all():
            return np.nan
        return float(np.sqrt(np.maximum(self.between(gradient, gradient), 0.0)))

    def between(self, first: np.ndarray, second: np.ndarray) -> float:
        """Give the `finite` covariance of two quantities from their gradients."""
        if len(self.finite) <= _FEW:
            return float(first @ self.finite @ second)
        (involved,) = first.nonzero()
        return float(first[involved] @ self.finite[involved] @ second)


def estimate_uncertainty(
    problem: Problem, minimum: Minimum, tick: Callable[[], Any] | None = None
) -> Uncertainty:
    """Invert the Hessian at a minimum, holding the parameters that are at a bound.

    The Hessian includes the log-determinant and the scatter between candidates. ``tick`` is
    called as its parts are done, at most once for each row. The covariance then takes in the
    optima that other candidates have nearby.
    """
    parameters, x, fisher = problem.parameters, minimum.x, minimum.local.curvature
    at_bound = (x <= parameters.lower) | (x >= parameters.upper)
    information = np.abs(fisher.diagonal())
    uninformed = ~at_bound & (information * problem.scale**2 < NO_INFORMATION)
    covariance = np.zeros(fisher.shape)
    if not minimum.converged:
        return Uncertainty(covariance * np.nan, at_bound, uninformed, "none")
    kept = np.flatnonzero(~(at_bound | uninformed))
    if not kept.size:
        return Uncertainty(covariance, at_bound, uninformed, "hessian")

    values = parameters.values(x)
    stretch = parameters.stretch(values)
    chain = parameters.slot_jacobian(values).take(kept, axis=1)
    chain *= stretch[kept]
    couplings = [each.coupling(values, parameters.n_slots) for each in problem.likelihoods]
    widths = 1 / np.sqrt(information[kept])
    felt = _felt(problem, couplings, chain, widths)
    step = np.zeros(x.size)
    step[kept] = np.minimum(1e-2 * widths, 1e-3 * problem.scale[kept])
    ends = np.minimum(x + step, parameters.upper), np.maximum(x - step, parameters.lower)
    is_direct = [is_quicker(each.slots.size, len(each.design)) for each in couplings]
    if any(is_direct):
        # Many lines' block is formed directly, and the other parameters' rows give their columns.
        is_shape = ~chain[~problem.transmittance.shape_slots(values)].any(axis=0)
        is_shape &= ~parameters.read_by_functions(values)[kept]
        felt[np.ix_(is_shape, is_direct)] = False
        hessian = _differences(problem, x, kept, ends, felt, tick)
        hessian[np.ix_(is_shape, ~is_shape)] = hessian[np.ix_(~is_shape, is_shape)].T
        hessian += _of_lines(problem, values, is_direct, kept) * (is_shape & is_shape[:, None])
    else:
        hessian = _differences(problem, x, kept, ends, felt, tick)
    if problem.priors.by_position or problem.interlopers.count:
        # Each prior is of one coordinate, so one difference serves them all.
        above, below = map(problem.of_priors, ends)
        of_priors = (above.gradient - below.gradient)[kept] / (ends[0] - ends[1])[kept]
        hessian += np.diag(of_priors) if math.isfinite(above.value + below.value) else np.nan
    if not np.isfinite(hessian).all():
        return Uncertainty(covariance * np.nan, at_bound, uninformed, "none")
    if problem.priors.by_name:
        hessian = round_corners(problem, minimum, kept, hessian, of_priors)

    scales, block = widths[:, None] * widths, (kept[:, None], kept)
    method, leads, lead = "hessian", list[np.ndarray](), np.zeros(x.size)
    hessian = 0.5 * (hessian + hessian.T) * scales
    root = inverse_root(hessian)
    if root is not None and np.vdot(root, root) < _LARGEST_VARIANCE:
        root *= widths[:, None]
        inverse = from_root(root)
    else:
        eigenvalues, vectors = np.linalg.eigh(hessian)
        if eigenvalues[0] <= 0:
            method, lead[kept] = "gauss-newton", widths * vectors[:, 0]
            leads = [side * lead / np.abs(lead / problem.scale).max() for side in (-1, 1)]
            eigenvalues, vectors = np.linalg.eigh(fisher[block] * scales)
        # A degenerate direction gets a huge variance, not a negative one.
        root = widths[:, None] * vectors / np.sqrt(np.maximum(eigenvalues, 1 / _LARGEST_VARIANCE))
        inverse = root @ root.T
    choices = [
        (chain[coupling.slots].T @ coupling.overlap, coupling)
        for likelihood, coupling in zip(problem.likelihoods, couplings, strict=True)
        if method == "hessian" and likelihood.has_choice
    ]
    if choices:
        widening, lead[kept] = mixture_covariance(root, choices, problem.scale[kept])
        inverse += widening
        leads = [lead] if lead @ fisher @ lead > 1 else []
    covariance[block] = inverse
    covariance *= stretch * stretch[:, None]
    return Uncertainty(covariance, at_bound, uninformed, method, tuple(leads))


def _felt(
    problem: Problem, couplings: list[Coupling], chain: np.ndarray, widths: np.ndarray
) -> np.ndarray:
    """Tell which segments (columns) feel a move of about one sigma in each coordinate (rows)."""
    felt = np.ones((widths.size, len(couplings)), dtype=bool)
    if len(couplings) > 1:
        moves = chain * widths
        for column, likelihood, each in zip(felt.T, problem.likelihoods, couplings, strict=True):
            column[:] = np.sqrt(each.information) @ np.abs(moves[each.slots]) > 1e-6
            for placed in likelihood.fitted.values():
                column |= moves[placed.slot] != 0
    return felt


def _of_lines(
    problem: Problem, values: np.ndarray, chosen: list[bool], kept: np.ndarray
) -> np.ndarray:
    """Give some segments' Hessian, for the coordinates that only shape lines."""
    parameters, n = problem.parameters, problem.parameters.n_slots
    by_slot = np.zeros(n), np.zeros((n, n))
    for likelihood in compress(problem.likelihoods, chosen):
        add_line_hessian(likelihood, values, *by_slot)
    gradient, hessian = parameters.by_coordinates(values, *by_slot)
    assert hessian is not None
    hessian[np.diag_indices(gradient.size)] += gradient * parameters.bend
    return hessian if kept.size == gradient.size else hessian[kept[:, None], kept]


def _differences(
    problem: Problem,
    x: np.ndarray,
    kept: np.ndarray,
    ends: tuple[np.ndarray, np.ndarray],
    felt: np.ndarray,
    tick: Callable[[], Any] | None,
) -> np.ndarray:
    """Move each coordinate to its two ``ends``, and difference the segments that feel it."""
    hessian = np.zeros((kept.size, kept.size))
    for row in np.flatnonzero(felt.any(axis=1)).tolist():
        index, above, below = kept[row], x.copy(), x.copy()
        above[index], below[index] = ends[0][index], ends[1][index]
        some = list(compress(problem.likelihoods, felt[row]))
        high, low = problem.of_data(above, some), problem.of_data(below, some)
        if not math.isfinite(high.value + low.value):
            return hessian * np.nan
        hessian[row] = (high.gradient - low.gradient)[kept] / (above[index] - below[index])
        if tick is not None:
            tick()
    return hessian
