"""Read a region's errors from an uncertainty or from a covariance matrix."""

from typing import Any

import astropy.units as u
import numpy as np
from scipy import sparse

from ..core.errors import AmlcError
from .pixels import Layout
from .source import Source, convert_flux

__all__ = ["HOW_TO_ATTACH", "read_noise"]

HOW_TO_ATTACH = (
    "Give the spectrum its errors, as in Spectrum(..., uncertainty=StdDevUncertainty(sigma)), "
    "or pass covariance=."
)
# The power of each kind of uncertainty that is a standard deviation.
_POWERS = {"std": 1.0, "var": 0.5, "ivar": -0.5}


def read_noise(source: Source, covariance: Any, layout: Layout) -> tuple[np.ndarray, Any]:
    """Give the region's standard deviations, and its covariance matrix or None, in flux units."""
    if covariance is None and hasattr(source.uncertainty, "to_sparse"):
        covariance = source.uncertainty
    if covariance is None:
        return _read_uncertainty(source, layout), None
    matrix = _read_covariance(covariance, source.unit, layout)
    variance = matrix if matrix.ndim == 1 else matrix.diagonal()
    if np.any(variance[~source.mask[layout.index]] < 0):
        raise AmlcError(
            "The covariance is not positive definite: it has a negative variance. "
            "Correct it, or mask that pixel."
        )
    with np.errstate(invalid="ignore"):
        return np.sqrt(variance), None if matrix.ndim == 1 else matrix


def _read_uncertainty(source: Source, layout: Layout) -> np.ndarray:
    uncertainty = source.uncertainty
    if uncertainty is None:
        raise AmlcError(f"The spectrum has no uncertainty. {HOW_TO_ATTACH}")
    if isinstance(uncertainty, u.Quantity):
        values, power = uncertainty.value, 1.0
    elif uncertainty.uncertainty_type in _POWERS:
        values, power = uncertainty.array, _POWERS[uncertainty.uncertainty_type]
    else:
        raise AmlcError(
            f"The uncertainty is of an unknown kind ({type(uncertainty).__name__}). "
            "Use StdDevUncertainty, VarianceUncertainty or InverseVariance."
        )
    if np.shape(values) not in ((), source.flux.shape):
        raise AmlcError(f"The uncertainty has the shape {np.shape(values)}. Give one a pixel.")
    sigma = np.broadcast_to(values, source.flux.shape)[layout.index].astype(float)
    unit = uncertainty.unit
    if power != 1:
        with np.errstate(divide="ignore", invalid="ignore"):
            sigma = sigma**power
    if unit is None:
        return sigma
    try:
        sigma_unit = unit if power == 1 else unit**power
        return convert_flux(sigma, sigma_unit, source.unit, layout.native[layout.index])
    except u.UnitsError:
        raise AmlcError(
            f"The uncertainty is in '{unit}', which does not suit a flux in '{source.unit}'. "
            f"Give it in '{source.unit ** (1 / power)}'."
        ) from None


def _read_covariance(covariance: Any, flux_unit: u.UnitBase, layout: Layout) -> Any:
    unit = getattr(covariance, "unit", None)
    try:
        factor = 1.0 if unit is None else unit.to(flux_unit**2)
    except u.UnitsError:
        raise AmlcError(
            f"The covariance is in '{unit}'. Give it in the flux's unit squared, '{flux_unit**2}'."
        ) from None
    if hasattr(covariance, "to_sparse"):
        covariance = covariance.to_sparse()
    matrix = sparse.csr_array(covariance) if sparse.issparse(covariance) else np.asarray(covariance)
    if matrix.ndim not in (1, 2) or matrix.shape[0] != matrix.shape[-1]:
        raise AmlcError(
            f"The covariance has the shape {matrix.shape}. Give a square matrix or variances."
        )
    index = layout.locate(matrix.shape[0], "The covariance")
    matrix = matrix[index] if matrix.ndim == 1 else matrix[index][:, index]
    return matrix.astype(float) * factor
