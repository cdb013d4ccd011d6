"""All the spectra of a search as one normalized spectrum, evenly binned in velocity."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
from scipy.ndimage import gaussian_filter1d

from ..._utils.limits import MAX_SPECTRUM_PIXELS, check_limit
from ...core.voigt import C_KMS
from ...observation.noise.stated import lacks_errors
from .continuum import normalize
from .exposures import Exposure

# No profile is trusted to better than this share of its depth, nor a pixel to better than that.
_PROFILE_ERROR, _LEAST_ERROR = 0.015, 0.002


class Grid(NamedTuple):
    """Bins centred on the velocities ``origin + i * step``, where velocity is c ln(wavelength)."""

    origin: float
    step: float
    size: int

    def position(self, wavelength: Any) -> Any:
        """Give the place, in bins, of vacuum wavelengths in Å."""
        return (C_KMS * np.log(wavelength) - self.origin) / self.step

    def wavelength(self, position: Any) -> Any:
        """Undo `position`."""
        return np.exp((self.origin + self.step * position) / C_KMS)


class Binned:
    """Each exposure's flux and weight on a common grid, in a unit that is of order 1."""

    def __init__(self, exposures: Sequence[Exposure]) -> None:
        self.exposures = exposures
        step = min(each.step for each in exposures)
        origin = min(each.velocity[0] for each in exposures)
        size = round((max(each.velocity[-1] for each in exposures) - origin) / step) + 2
        check_limit(size, MAX_SPECTRUM_PIXELS, "The search has {} bins", "Search each arm alone.")
        self.grid = Grid(float(origin), step, size)
        flux = np.concatenate([each.pixels.flux[each.pixels.used] for each in exposures])
        unit = float(np.quantile(np.abs(flux), 0.75)) or float(np.abs(flux).max()) or 1.0
        self.parts = []
        for each in exposures:
            bins, flux, weight = each.binned(origin, step)
            scale = 1e4 if lacks_errors(each.source, None) else unit**2
            self.parts.append((bins, flux / unit, weight * scale))

    def summed(self) -> tuple[np.ndarray, np.ndarray]:
        """Give the weighted mean of the fluxes, and its weight."""
        sums, weights = np.zeros((2, self.grid.size))
        for bins, flux, weight in self.parts:
            sums[bins] += weight * flux
            weights[bins] += weight
        return sums / np.where(weights > 0, weights, 1), weights


@dataclass(frozen=True, eq=False)
class SightLine:
    """A normalized spectrum. Each array has an entry for every bin of ``grid``.

    Attributes
    ----------
    flux, weight : numpy.ndarray
        The weight is 0 where there are no data.
    level_variance : numpy.ndarray
        The variance of the continuum by which the flux was divided.
    blur : numpy.ndarray
        The standard deviation of the LSF, in bins.
    """

    grid: Grid
    flux: np.ndarray
    weight: np.ndarray
    level_variance: np.ndarray
    blur: np.ndarray

    @classmethod
    def of(cls, binned: Binned, damped: np.ndarray) -> "SightLine":
        """Divide out a transmittance, and each exposure's continuum, and average the exposures."""
        grid = binned.grid
        velocity = grid.origin + grid.step * np.arange(grid.size)
        sums = np.zeros((4, grid.size))
        for exposure, (bins, flux, weight) in zip(binned.exposures, binned.parts, strict=True):
            passed = np.maximum(damped[bins], 0.01)
            flux, weight = flux / passed, weight * passed**2 * (passed > 0.25)
            if np.count_nonzero(weight) < 10:
                continue
            blur = np.interp(velocity[bins], *exposure.blurs) / grid.step
            level, variance, weight = normalize(flux, weight, float(np.median(blur)), grid.step)
            share = weight * level**2
            sums[:, bins] += share, weight * level * flux, share * variance, share * blur
        known = sums[0] > 1e-3
        flux, variance, blur = np.where(known, sums[1:] / np.where(known, sums[0], 1), 1)
        if known.any():
            blur = np.interp(velocity, velocity[known], blur[known])
            variance = np.interp(velocity, velocity[known], variance[known])
        depth = np.clip(1 - gaussian_filter1d(flux, 1.0), 0, 1)
        floor = _LEAST_ERROR**2 + (_PROFILE_ERROR * depth) ** 2
        return cls(grid, flux, known * sums[0] / (1 + floor * sums[0]), variance, blur)

    def at(self, position: Any) -> Any:
        """Give the index of the bin that is nearest to each position."""
        return np.minimum(np.maximum(np.rint(position), 0), self.grid.size - 1).astype(int)

    def covers(self, position: Any) -> Any:
        """Tell at which positions there are data."""
        has_data = (self.weight[self.at(position - 1)] + self.weight[self.at(position + 1)]) > 0
        return has_data & (position > 1) & (position < self.grid.size - 2)
