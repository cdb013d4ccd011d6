"""The transmittance of a feature that has no atomic data."""

from typing import Any

import astropy.units as u
import numpy as np

from .._utils.declared import declare
from .._utils.errors import AmlcError
from .._utils.types import Number
from ..core.voigt import C_KMS
from .base import LineModel
from .parameter import LineParameter, to_float
from .roles import Center, Depth, Width


@declare("gaussian_line")
class GaussianLine(LineModel):
    """A feature that is Gaussian in optical depth: a stellar line, a diffuse band, an interloper.

    The model is ``exp(-optical_depth * exp(-0.5 * ((x - center) / width) ** 2))``. Bare numbers
    are in Angstrom, and so are the stored `center` and `width`.

    Parameters
    ----------
    center : float or Quantity
        Observed vacuum wavelength, or the matching frequency, energy or wavenumber.
    width : float or Quantity
        Standard deviation, as a wavelength or as a velocity at `center`. Its lower bound is
        1e-4 Angstrom.
    optical_depth : float
        Optical depth at the centre. Its lower bound is 0.
    **kwargs
        As for any Astropy model: ``name``, ``fixed``, ``bounds``, ``tied``, ``meta``.

    Examples
    --------
    >>> from astro_amlc import GaussianLine
    >>> band = GaussianLine(5780.5, width=0.9, optical_depth=0.1)
    >>> round(float(band(5780.5)), 4)
    0.9048
    """

    center = LineParameter(unit=u.AA, description="Observed vacuum wavelength")
    width = LineParameter(unit=u.AA, bounds=(1e-4, None), description="Standard deviation")
    optical_depth = LineParameter(bounds=(0.0, None), description="Central optical depth")

    roles = {"center": Center(), "width": Width(), "optical_depth": Depth()}
    has_exact_features = True

    def __init__(self, center: Number, width: Number, optical_depth: float, **kwargs: Any) -> None:
        if isinstance(center, u.Quantity) and center.unit.is_equivalent(u.AA, u.spectral()):
            center = center.to_value(u.AA, u.spectral())
        if isinstance(width, u.Quantity) and width.unit.is_equivalent(u.km / u.s):
            width = width.to_value(u.km / u.s) / C_KMS * to_float(center, u.AA, "center")
        values = {"center": center, "width": width, "optical_depth": optical_depth}
        super().__init__(values, **kwargs)

    def evaluate(self, x: Any, center: Any, width: Any, optical_depth: Any) -> np.ndarray:
        """Return the transmittance at `x`."""
        center, width, optical_depth = self._floats(center, width, optical_depth)
        offset = (self._wavelength(x) - center) / width
        return np.exp(-optical_depth * np.exp(-0.5 * offset**2))

    def fit_deriv(self, x: Any, center: Any, width: Any, optical_depth: Any) -> list[np.ndarray]:
        """Return the derivative of the transmittance by each parameter (lengths in Angstrom)."""
        center, width, optical_depth = self._floats(center, width, optical_depth)
        offset = (self._wavelength(x) - center) / width
        profile = np.exp(-0.5 * offset**2)
        curve = np.exp(-optical_depth * profile)
        return gaussian_slopes(curve, offset, profile, optical_depth / width)

    def _check(self, name: str, value: float) -> None:
        if name in ("center", "width") and value <= 0:
            raise AmlcError(f"{name} must be positive, not {value:g} Angstrom.")


def gaussian_slopes(
    curve: np.ndarray, offset: np.ndarray, profile: np.ndarray, depth_per_width: Any
) -> list[np.ndarray]:
    """Differentiate a transmittance by the centre, width and depth of a Gaussian line in it.

    ``offset`` is in widths from the centre, and ``profile`` is the Gaussian of height 1.
    """
    by_depth = -profile * curve
    by_center = by_depth * offset * depth_per_width
    return [by_center, by_center * offset, by_depth]
