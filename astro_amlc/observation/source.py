"""The arrays of a spectrum, whether they come from specutils or one by one."""

from typing import Any, NamedTuple

import astropy.units as u
import numpy as np

from ..core.errors import AmlcError
from .axis import read_medium

__all__ = ["Source", "convert_flux", "is_spectrum"]


def is_spectrum(candidate: Any) -> bool:
    """Recognize a specutils spectrum without importing specutils, which takes seconds."""
    return all(hasattr(type(candidate), name) for name in ("spectral_axis", "flux", "wcs"))


def convert_flux(
    values: np.ndarray, unit: u.UnitBase, target: u.UnitBase, wavelength: np.ndarray
) -> np.ndarray:
    """Convert fluxes at wavelengths in Angstrom, between kinds of flux density if need be."""
    if unit is target:
        return values
    try:
        return unit.to(target, values)
    except u.UnitsError:
        return unit.to(target, values, u.spectral_density(wavelength << u.AA))


class Source(NamedTuple):
    """Views of a caller's arrays, in their stored order. They are read and never kept.

    ``uncertainty`` is an Astropy uncertainty, a Quantity of standard deviations, or None.
    """

    axis: u.Quantity
    flux: np.ndarray
    unit: u.UnitBase
    uncertainty: Any
    mask: np.ndarray
    medium: str

    @classmethod
    def from_spectrum(cls, spectrum: Any) -> "Source":
        """Look into a ``Spectrum``."""
        if not is_spectrum(spectrum):
            raise AmlcError(
                f"The data are a {type(spectrum).__name__}. Give a specutils Spectrum, or use "
                "Segment.from_arrays."
            )
        return cls._checked(
            spectrum.spectral_axis,
            spectrum.flux,
            spectrum.uncertainty,
            spectrum.mask,
            read_medium(spectrum),
        )

    @classmethod
    def from_arrays(cls, x: Any, y: Any, sigma: Any) -> "Source":
        """Take an axis (Angstrom if bare), a flux, and its errors (in its unit if bare)."""
        x, x_mask = _unmask(x, u.AA)
        y, mask = _unmask(y, u.dimensionless_unscaled)
        if np.any(x_mask):
            raise AmlcError("The spectral axis has masked entries. Remove those pixels.")
        if sigma is not None:
            sigma, sigma_mask = _unmask(sigma, y.unit)
            if sigma.shape not in ((), y.shape):
                raise AmlcError(
                    f"sigma has the shape {sigma.shape} and the flux {y.shape}. "
                    "Give one error, or one for every pixel."
                )
            sigma, mask = np.broadcast_to(sigma, y.shape, subok=True), mask | sigma_mask
        return cls._checked(x, y, sigma, mask, "vacuum")

    @classmethod
    def _checked(
        cls, axis: u.Quantity, flux: u.Quantity, uncertainty: Any, mask: Any, medium: str
    ) -> "Source":
        if flux.ndim != 1 or axis.shape != flux.shape:
            raise AmlcError(
                f"The flux has the shape {flux.shape} and the spectral axis {axis.shape}. "
                "Give one spectrum at a time, with one flux for every wavelength."
            )
        if isinstance(flux.unit, u.FunctionUnitBase) or flux.unit == u.mag:
            raise AmlcError(f"The flux is in '{flux.unit}'. Convert it to a linear unit.")
        if np.shape(mask) not in ((), flux.shape):
            raise AmlcError(f"The mask has the shape {np.shape(mask)}. Give one entry a pixel.")
        mask = np.broadcast_to(np.asarray(False if mask is None else mask, dtype=bool), flux.shape)
        return cls(axis, flux.view(np.ndarray), flux.unit, uncertainty, mask, medium)


def _unmask(values: Any, default: u.UnitBase) -> tuple[u.Quantity, Any]:
    """Split a NumPy or Astropy masked array, or a plain one, into a Quantity and a mask."""
    mask = np.asarray(getattr(values, "mask", False), dtype=bool)
    unit = getattr(values, "unit", None)
    values = getattr(values, "unmasked", values)
    if isinstance(values, np.ma.MaskedArray):
        values = values.data if unit is None else np.asarray(values)
    if not isinstance(values, u.Quantity):
        values = u.Quantity(values, unit, dtype=float)
        if unit is None and values.unit == u.dimensionless_unscaled:
            values = values.value << default
    return values, mask
