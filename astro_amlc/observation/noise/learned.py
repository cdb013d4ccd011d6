"""What a fit learned of a segment's noise."""

from dataclasses import dataclass

import numpy as np
from scipy.ndimage import median_filter

from ...core.covariance import Covariance, DiagonalCovariance
from ...core.structured import StructuredCovariance

# Shorter gaps are closed up, as they are when the noise is measured.
_SHORTEST_GAP = 4
_FEATURE_SIGMAS = 5.0


@dataclass(frozen=True)
class Noise:
    """The noise that a fit used in one segment, relative to the stated errors.

    Attributes
    ----------
    learned : bool
        False if the errors were used as they were given.
    scale : float
        The factor on each pixel's error.
    correlations : tuple of float
        Those of pixels 1, 2 and more apart.
    structure, length : float
        The standard deviation of the smooth structure that the continuum does not hold, in units
        of the stated error; and its correlation length in pixels.
    error_ratio : float
        The error of an ion's total over that with the stated errors, for the ion that changes most.
    excess : float
        The residuals' variance over what noise could give, if that is significant; else 0.
    peak, peak_wavelength : float
        The significance in σ of the strongest feature in the residuals, against their usual
        scatter; and where it is, in Å in vacuum.

    Examples
    --------
    >>> import astro_amlc as am
    >>> spectrum = am.example_spectrum()
    >>> spectrum.uncertainty.array /= 2
    >>> model = am.VoigtLine("Mg II", z=1.0) * am.VoigtLine("Mg II", z=1.0004)
    >>> result = am.fit(model, spectrum, lsf=am.GaussianLSF(spectrum.meta["fwhm"]))
    >>> noise = result.segments[0].noise
    >>> noise.learned, round(noise.scale, 1)
    (True, 2.0)
    """

    learned: bool = False
    scale: float = 1.0
    correlations: tuple[float, ...] = ()
    structure: float = 0.0
    length: float = 0.0
    error_ratio: float = 1.0
    excess: float = 0.0
    peak: float = 0.0
    peak_wavelength: float = 0.0

    @property
    def correlation(self) -> float:
        """That of neighbouring pixels."""
        return self.correlations[0] if self.correlations else 0.0

    @property
    def has_feature(self) -> bool:
        """Whether the residuals hold a feature that noise would not give."""
        return self.peak > _FEATURE_SIGMAS

    @property
    def has_misfit(self) -> bool:
        """Whether the residuals show in either way that the model is wrong."""
        return self.has_feature or self.excess > 0

    def is_like(self, other: "Noise") -> bool:
        """Tell whether two have the same covariance, whatever else was noted of them."""
        names = "learned", "scale", "correlations", "structure", "length"
        return all(getattr(self, name) == getattr(other, name) for name in names)

    def power(self, frequency: float) -> float:
        """Give the noise power at a frequency in cycles a pixel, over that of the stated errors."""
        angle = 2 * np.pi * frequency
        waves = np.cos(angle * np.arange(1, len(self.correlations) + 1))
        matern = 4 * self.length / np.sqrt(3) / (1 + (angle * self.length) ** 2 / 3) ** 2
        return self.scale**2 * (1 + 2 * waves @ self.correlations) + self.structure**2 * matern

    def covariance(self, sigma: np.ndarray, used: np.ndarray) -> Covariance:
        """Give the covariance of the pixels marked as used, which have the errors ``sigma``."""
        if not (self.correlations or self.structure):
            return DiagonalCovariance((self.scale * sigma) ** 2)
        steps = np.diff(np.flatnonzero(used), prepend=0)
        positions = np.cumsum(np.where(steps > _SHORTEST_GAP, steps, 1))
        # Errors that follow each pixel's own counts would make the structure rough.
        height = (
            self.structure * median_filter(sigma, 7, mode="nearest") if self.structure else None
        )
        return StructuredCovariance(
            positions, self.scale * sigma, self.correlations, height, self.length
        )
