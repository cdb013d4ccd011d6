"""A Gaussian line-spread function."""

import math
import warnings
from dataclasses import dataclass
from typing import Any

import astropy.units as u
import numpy as np

from ..core.compiled import kernel
from ..core.errors import AmlcError, AmlcWarning
from ..core.voigt import C_KMS
from .axis import KMS
from .pixels import Layout, Pixels, pixel_spacings
from .sampling import LSF, Band, Sampler, Sampling, affordable_step, close_gaps

__all__ = ["GaussianLSF"]

_FWHM_PER_SIGMA = math.sqrt(8 * math.log(2))
# Beyond 5 sigma lies 6e-7 of the light.
_REACH = 5.0


class GaussianLSF(LSF):
    """A Gaussian line-spread function.

    Parameters
    ----------
    fwhm : Quantity, optional
        The full width at half maximum, as a velocity or a wavelength: one value, or one for each
        pixel of the spectrum or of the region, in stored order.
    resolution : float or array, optional
        The resolving power, wavelength / FWHM, in place of ``fwhm``.
    includes_pixel : bool, optional
        True if the width was measured on the extracted spectrum, so that the model is sampled at
        pixel centres. If False the model is also integrated over each pixel.
    """

    def __init__(
        self, fwhm: Any = None, *, resolution: Any = None, includes_pixel: bool = True
    ) -> None:
        if (fwhm is None) == (resolution is None):
            raise AmlcError("Give GaussianLSF either fwhm or resolution.")
        refusal = (
            f"GaussianLSF's resolution is {resolution}. Give a positive number, or one a pixel."
            if fwhm is None
            else f"GaussianLSF's fwhm is {fwhm}. Give a positive velocity or wavelength with its "
            "unit, or one a pixel."
        )
        self.resolution = None
        try:
            if fwhm is None:
                self.resolution = u.Quantity(resolution, u.one, dtype=float).value
                with np.errstate(divide="ignore"):
                    fwhm = np.divide(C_KMS, self.resolution) * KMS
            self.fwhm = u.Quantity(fwhm, dtype=float)
            self._by_velocity = self.fwhm.unit.is_equivalent(KMS)
            self._widths = np.asarray(self.fwhm.to_value(KMS if self._by_velocity else u.AA))
        except (TypeError, ValueError):
            raise AmlcError(refusal) from None
        if self._widths.ndim > 1 or not np.any(np.isfinite(self._widths) & (self._widths > 0)):
            raise AmlcError(refusal)
        self.includes_pixel = bool(includes_pixel)

    def __repr__(self) -> str:
        name, value = ("fwhm", self.fwhm)
        if self.resolution is not None:
            name, value = ("resolution", self.resolution)
        shown = f"<{np.size(value)} values>" if np.ndim(value) else f"{value:g}"
        return f"GaussianLSF({name}={shown}, includes_pixel={self.includes_pixel})"

    def bind(self, pixels: Pixels, layout: Layout, name: str) -> Sampler:
        """Find the width at each of a segment's pixels."""
        wavelength, widths = pixels.wavelength, self._widths
        if widths.ndim:
            widths = widths[layout.locate(widths.size, "The LSF's width")]
            good = np.isfinite(widths) & (widths > 0)
            if not good[pixels.used].all():
                raise AmlcError(
                    "The LSF's width is not positive and finite at a pixel in use. "
                    "Correct it, or mask the pixel."
                )
            widths = np.where(good, widths, np.interp(wavelength, wavelength[good], widths[good]))
        relative = np.full(wavelength.size, 1 / C_KMS)
        relative = widths * (relative if self._by_velocity else 1 / layout.native[layout.index])
        if relative.max() > 0.2:
            raise AmlcError(
                f"The LSF's FWHM is {relative.max():.2g} of the wavelength. Check its unit."
            )
        spacings = pixel_spacings(wavelength)
        pixel = (np.append(spacings[0], spacings) + np.append(spacings, spacings[-1])) / 2
        if self.includes_pixel and (ratio := np.median(relative / pixel)) < 0.99:
            warnings.warn(
                f"Segment '{name}': the LSF's FWHM is {ratio:.2g} pixels, too narrow to include "
                "the pixel's own width. Check it, or pass includes_pixel=False.",
                AmlcWarning,
                stacklevel=4,
            )
        half_pixel = np.zeros_like(pixel) if self.includes_pixel else pixel / 2
        sigma = relative / _FWHM_PER_SIGMA
        return _GaussianSampler(name, wavelength, sigma, half_pixel, not self._by_velocity)


@dataclass(frozen=True, eq=False)
class _GaussianSampler:
    """Gaussians in log wavelength or, if ``linear``, in wavelength; widths are fractional."""

    name: str
    wavelength: np.ndarray
    sigma: np.ndarray
    half_pixel: np.ndarray
    linear: bool

    def sample(self, step: float) -> Sampling:
        reach = float(np.max(_REACH * self.sigma + self.half_pixel))
        if self.linear:
            reach = -math.log1p(-min(reach, 0.9))
        # A sum over points one sigma apart integrates a Gaussian to 5e-9.
        wanted = min(step, C_KMS * float(self.sigma.min()))
        step = affordable_step(wanted, 2 * C_KMS * reach, self.wavelength.size, self.name)
        spacing = step / C_KMS
        centers = np.log(self.wavelength / self.wavelength[0]) / spacing
        first = np.ceil(centers - reach / spacing).astype(np.int64)
        weights = np.zeros((centers.size, int(2 * reach / spacing) + 1))
        _fill_rows(first - centers, spacing, self.sigma, self.half_pixel, self.linear, weights)
        lattice, starts = close_gaps(first, weights.shape[1])
        grid = self.wavelength[0] * np.exp(spacing * lattice)
        return Sampling(grid, Band(starts, weights, grid.size), step, step == wanted)


@kernel
def _fill_rows(
    offsets: np.ndarray,
    spacing: float,
    sigma: np.ndarray,
    half_pixel: np.ndarray,
    linear: bool,
    weights: np.ndarray,
) -> None:
    """Fill normalized rows; row i begins ``offsets[i]`` grid steps from its pixel's centre."""
    for i in range(len(offsets)):
        row, half = weights[i], half_pixel[i]
        reach = _REACH * sigma[i] + half
        if linear or half > 0:
            scale = 1 / (math.sqrt(2.0) * sigma[i])
            for j in range(len(row)):
                x, measure = (offsets[i] + j) * spacing, 1.0
                if linear:
                    x = math.expm1(x)
                    measure += x
                if abs(x) > reach:
                    continue
                if half > 0:
                    row[j] = measure * (math.erf((x + half) * scale) - math.erf((x - half) * scale))
                else:
                    row[j] = measure * math.exp(-((x * scale) ** 2))
        else:
            # On an even grid, the ratio of neighbouring values is a geometric sequence.
            start = max(0, math.ceil(-reach / spacing - offsets[i]))
            stop = min(len(row), math.floor(reach / spacing - offsets[i]) + 1)
            h = spacing / sigma[i]
            x = (offsets[i] + start) * h
            value, ratio = math.exp(-0.5 * x * x), math.exp(-x * h - 0.5 * h * h)
            decay = math.exp(-h * h)
            for j in range(start, stop):
                row[j] = value
                value *= ratio
                ratio *= decay
        norm = 1 / row.sum()
        for j in range(len(row)):
            row[j] *= norm
