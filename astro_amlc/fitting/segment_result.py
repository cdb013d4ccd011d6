"""What a fit found in one segment."""

from functools import cached_property
from typing import TYPE_CHECKING, NamedTuple

import astropy.units as u
import numpy as np
from astropy.modeling.core import Model

from .segment_likelihood import SegmentLikelihood

if TYPE_CHECKING:
    from specutils import Spectrum

__all__ = ["Curves", "SegmentResult"]


class Curves(NamedTuple):
    """The fitted curves after the LSF, at every pixel of a segment, as numbers in its flux unit."""

    continuum: np.ndarray
    continuum_std: np.ndarray
    foreground: np.ndarray
    flux_model: np.ndarray


class SegmentResult:
    """One segment of a `FitResult`, at the best line parameters.

    Arrays cover the pixels that were fitted, in order of increasing wavelength.

    Attributes
    ----------
    segment : Segment
        The data.
    name : str
    candidates : list of str
        The continua that were averaged over.
    weights : numpy.ndarray
        The probability of each candidate. They sum to 1.
    chi2 : float
        Chi-square of the averaged model.
    n_pixels : int
        The number of pixels fitted.
    n_invalid, n_masked, n_excluded : int
        The numbers left out: for a flux or error that is not finite or an error that is not
        positive, by the spectrum's mask, and by ``exclude=``.
    n_coefficients : float
        The effective number of continuum and foreground coefficients.
    noise_scale : float
        The factor applied to the errors.
    continuum_mean, foreground_mean : astropy.modeling.Model or None
        Fitted copies of the ``mean=`` models.
    """

    def __init__(self, likelihood: SegmentLikelihood, values: np.ndarray) -> None:
        self.segment = segment = likelihood.segment
        self._sampling = likelihood.sampling
        self._mixture = likelihood.mixture
        self._state = state = likelihood.state(values)
        self.name = segment.name
        self.candidates = list(segment.candidates)
        self.weights = np.bincount(
            [term.candidate for term in self._mixture.terms],
            state.average.weights,
            len(self.candidates),
        )
        self.chi2 = float(state.average.misfit @ state.average.misfit)
        self.n_pixels = segment.y.size
        self.n_invalid = segment.pixels.n_invalid
        self.n_masked = segment.pixels.n_masked
        self.n_excluded = segment.pixels.n_excluded
        self.n_coefficients = float(np.sum(state.average.within * (state.design @ state.design.T)))
        self.noise_scale = segment.noise_scale
        means: list[Model | None] = [None if m is None else m.model for m in likelihood.means]
        self.continuum_mean, self.foreground_mean = means

    @cached_property
    def curves(self) -> Curves:
        """The fitted curves at every pixel of the region, with those left out of the fit."""
        sampling, state, average = self._sampling, self._state, self._state.average
        n = len(sampling.A_m)
        continuum = average.mean[:n] @ sampling.A_m + state.continuum_mean
        foreground = average.mean[n:] @ sampling.A_b + state.foreground_mean
        model = state.transmittance * continuum + foreground
        observed = self._observe(np.vstack([continuum, foreground, model, sampling.A_m]))
        covariance = (average.within + average.between)[:n, :n]
        variance = np.einsum("ij,ij->j", observed[3:], covariance @ observed[3:])
        return Curves(observed[0], np.sqrt(np.maximum(variance, 0)), observed[1], observed[2])

    @property
    def spectral_axis(self) -> u.Quantity:
        """The fitted pixels, in the spectrum's own unit and medium."""
        return self.segment.pixels.axis[self.segment.pixels.used]

    @property
    def continuum(self) -> u.Quantity:
        """The averaged continuum."""
        return self._as_flux(self.curves.continuum)

    @property
    def continuum_std(self) -> u.Quantity:
        """The continuum's error, within and between candidates, with the lines held fixed."""
        return self._as_flux(self.curves.continuum_std)

    @property
    def flux_model(self) -> u.Quantity:
        """The averaged model of the flux."""
        return self._as_flux(self.curves.flux_model)

    @property
    def normalized(self) -> "Spectrum":
        """The flux, less any foreground, over the continuum. Its errors are the data's alone."""
        from astropy.nddata import StdDevUncertainty
        from specutils import Spectrum

        pixels, used = self.segment.pixels, self.segment.pixels.used
        continuum = self.curves.continuum[used]
        return Spectrum(
            flux=(pixels.flux[used] - self.curves.foreground[used]) / continuum * u.one,
            spectral_axis=self.spectral_axis,
            uncertainty=StdDevUncertainty(pixels.sigma[used] / np.abs(continuum)),
            meta={"medium": self.segment.medium},
        )

    def draw_continua(self, n: int, rng: np.random.Generator | int | None = None) -> u.Quantity:
        """Draw continua over candidates and coefficients, with the lines held fixed.

        Parameters
        ----------
        n : int
            How many to draw.
        rng : numpy.random.Generator or int, optional
            A generator or a seed.

        Returns
        -------
        astropy.units.Quantity
            Shape ``(n, n_pixels)``.
        """
        state, basis = self._state, self._sampling.A_m
        draws = self._mixture.draw(state.design, state.data, n, np.random.default_rng(rng))
        mean = np.broadcast_to(state.continuum_mean, basis.shape[1])
        observed = self._observe(np.vstack([mean, basis]))
        return self._as_flux(observed[0] + draws[:, : len(basis)] @ observed[1:])

    def __repr__(self) -> str:
        return f"<SegmentResult {self.name}: chi2 = {self.chi2:.1f} for {self.n_pixels} pixels>"

    def _observe(self, rows: np.ndarray) -> np.ndarray:
        return self.segment.level * self._sampling.to_all_pixels(rows)

    def _as_flux(self, curve: np.ndarray) -> u.Quantity:
        return curve[..., self.segment.pixels.used] * self.segment.pixels.flux_unit
