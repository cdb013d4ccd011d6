"""Widen a covariance for the optima that other candidate continua have nearby.

The curvature at the best fit sees each candidate with the weight that it has there. A flexible
continuum that is disfavoured at that point can win a little way off, where the line has changed to
suit it. With the model linear in the parameters, every term of the average gives a normal
posterior in closed form, and their mixture has the moments that are used here.
"""

from collections.abc import Iterable

import numpy as np

from .segment_likelihood import Coupling


def mixture_covariance(
    root: np.ndarray, couplings: Iterable[tuple[np.ndarray, Coupling]], scale: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """Give what the mixture adds to the inverse Hessian, and its mean offset from the best fit.

    Each segment's terms are summed with the other segments held at their curvature, and the
    changes in precision are added, as in one parallel pass of expectation propagation. The sum
    with the inverse Hessian is the posterior's mean square distance from the best fit.

    Parameters
    ----------
    root : numpy.ndarray
        A matrix whose ``root @ root.T`` is the inverse Hessian.
    couplings : iterable
        For each segment that has a choice of continua: its `Coupling`, after that coupling's
        overlap with a row for each coordinate.
    scale : numpy.ndarray
        The steps over which the model is roughly linear.
    """
    # In these whitened coordinates the Hessian is the identity.
    pairs = [(root.T @ overlap, coupling) for overlap, coupling in couplings]
    if sum(overlap.shape[1] for overlap, _ in pairs) < len(root) // 4:
        # Nothing changes outside the few directions that the continua affect.
        span = np.linalg.qr(np.hstack([overlap for overlap, _ in pairs]))[0]
        root, pairs = root @ span, [(span.T @ overlap, coupling) for overlap, coupling in pairs]
    identity = np.eye(root.shape[1])
    precision, weighted_mean = identity.copy(), np.zeros(len(identity))
    for overlap, coupling in pairs:
        is_tall = len(overlap) > overlap.shape[1]
        directions, reduction = np.linalg.qr(overlap) if is_tall else (identity, overlap)
        moments = _moments(coupling, reduction, root @ directions / scale[:, None])
        if moments is not None:
            changed = np.linalg.inv(moments[1])
            precision += directions @ (changed - np.eye(len(changed))) @ directions.T
            weighted_mean += directions @ (changed @ moments[0])
    eigenvalues, vectors = np.linalg.eigh(precision)
    # Where segments' changes together would undo the curvature, linear theory has broken down.
    if not eigenvalues[0] > 0.02:
        return np.zeros((len(root), len(root))), np.zeros(len(root))
    covariance = vectors / eigenvalues @ vectors.T
    mean = covariance @ weighted_mean
    return root @ (covariance - identity + mean[:, None] * mean) @ root.T, root @ mean


def _moments(
    coupling: Coupling, reduction: np.ndarray, steps: np.ndarray
) -> tuple[np.ndarray, np.ndarray] | None:
    """Give the mixture's mean and covariance along the directions that one continuum affects.

    ``reduction`` maps coefficients to gradients along those directions, and ``steps`` maps the
    directions to natural steps.
    """
    average = coupling.average
    means, covariances = coupling.mixture.term_moments(coupling.design, coupling.data, reduction)
    kept = average.weights > 0
    gradients = means[kept] - reduction @ average.mean
    held = np.eye(len(reduction)) + reduction @ (average.within + average.between) @ reduction.T
    eigenvalues, vectors = np.linalg.eigh(held - covariances[kept])
    # A term without curvature has no optimum here. That is tolerable only if it has no weight.
    has_mode = eigenvalues[:, 0] > 1e-2
    weights = average.weights[kept]
    if not has_mode.all():
        if weights[~has_mode].sum() > 0.05:
            return None
        weights, gradients = weights[has_mode], gradients[has_mode]
        eigenvalues, vectors = eigenvalues[has_mode], vectors[has_mode]

    variances = vectors / eigenvalues[:, None] @ vectors.transpose(0, 2, 1)
    modes = -(variances @ gradients[..., None])[..., 0]
    # A mode beyond the linear range is followed only to the edge of that range.
    reach = 1 / np.maximum(np.abs(modes @ steps.T).max(axis=1), 1.0)
    gains = -(reach - 0.5 * reach**2) * (modes * gradients).sum(axis=1)
    log_weights = np.log(weights) + gains - 0.5 * np.log(eigenvalues).sum(axis=1)
    weights = np.exp(log_weights - log_weights.max())
    weights /= weights.sum()
    modes *= reach[:, None]
    mean = weights @ modes
    modes -= mean
    return mean, variances.T @ weights + (weights * modes.T) @ modes
