"""Invert large symmetric matrices by their Cholesky factors, at a tenth of the cost of `eigh`."""

import numpy as np
from scipy.linalg import lapack

from .arrays import Floats


def inverse_root(matrix: Floats) -> Floats | None:
    """Give the upper triangular R for which ``R @ R.T`` is the inverse; None if there is none."""
    factor, failed = lapack.dpotrf(matrix.T, lower=True, clean=True)
    return None if failed else lapack.dtrtri(factor, lower=True, overwrite_c=True)[0].T


def from_root(root: Floats) -> Floats:
    """Give ``root @ root.T`` for an `inverse_root`."""
    half = lapack.dlauum(root.T, lower=True)[0]
    whole = half + half.T
    np.fill_diagonal(whole, half.diagonal())
    return whole


def invert(precision: Floats) -> tuple[Floats, float]:
    """Give the inverse and log determinant of a matrix that rounding may have left singular."""
    scale = np.sqrt(np.maximum(np.diag(precision), 1e-300))
    scales, log_scales = np.outer(scale, scale), 2 * np.log(scale).sum()
    root = inverse_root(precision / scales) if scale.size else None
    if root is not None and np.vdot(root, root) < 1e12:
        return from_root(root) / scales, float(log_scales - 2 * np.log(root.diagonal()).sum())
    eigenvalues, vectors = np.linalg.eigh(precision / scales)
    eigenvalues = np.maximum(eigenvalues, 1e-13)
    return vectors / eigenvalues @ vectors.T / scales, float(log_scales + np.log(eigenvalues).sum())
