"""What a fit found in one segment."""

from functools import cached_property
from typing import TYPE_CHECKING

import astropy.units as u
import numpy as np
from astropy.modeling.core import Model

from ..core.local_rows import map_rows
from ..fitting.curves import Curves, fitted_curves
from ..fitting.segment_likelihood import SegmentLikelihood
from ..lines.units import KMS

if TYPE_CHECKING:
    from specutils import Spectrum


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
        Chi-square of the averaged model, under the noise that was used.
    n_pixels : int
        The number of pixels fitted.
    n_invalid, n_masked, n_excluded : int
        The numbers left out: for a flux or error that is not finite or an error that is not
        positive, by the spectrum's mask, and by ``exclude=``.
    n_coefficients : float
        The effective number of continuum and foreground coefficients.
    noise : Noise
        What was learned of the noise: ``learned``, ``scale``, ``correlation``, ``structure``,
        ``length`` and ``error_ratio``.
    noise_scale, noise_scale_std : float
        The factor applied to the errors, and its own error (0 unless ``noise_scale="fit"``). For
        a spectrum without errors it is the noise, in the flux unit.
    lsf_scale, lsf_scale_std : float
        The fitted factor on the LSF's width, and its error: 1 and 0 without a ``width_error``.

    Examples
    --------
    >>> import astro_amlc as am
    >>> spectrum = am.example_spectrum()
    >>> model = am.VoigtLine("Mg II", z=1.0) * am.VoigtLine("Mg II", z=1.0004)
    >>> result = am.fit(model, spectrum, lsf=am.GaussianLSF(spectrum.meta["fwhm"]))
    >>> segment = result.segments[0]
    >>> segment.candidates[segment.weights.argmax()]
    'order 2'
    """

    def __init__(
        self, likelihood: SegmentLikelihood, values: np.ndarray, errors: np.ndarray | None = None
    ) -> None:
        likelihood = likelihood.at(values)
        segment = likelihood.segment
        self.segment, self.noise = segment.as_given, segment.noise_model
        self._likelihood, self._mixture = likelihood, likelihood.mixture
        self._values = values
        self._errors = errors = np.full(values.size, np.nan) if errors is None else errors
        self._state = state = likelihood.state(values)
        self.name = segment.name
        self.candidates = list(segment.candidates)
        self.weights = np.bincount(
            self._mixture.candidates, state.average.weights, len(self.candidates)
        )
        self.chi2 = float(state.average.misfit @ state.average.misfit)
        self.n_pixels = segment.y.size
        self.n_invalid = segment.pixels.n_invalid
        self.n_masked = segment.pixels.n_masked
        self.n_excluded = segment.pixels.n_excluded
        self.n_coefficients = state.average.n_fitted(state.design)
        stds = {name: float(errors[each.position]) for name, each in likelihood.fitted.items()}
        self.noise_scale = segment.sigma_factor * likelihood.noise_factor(values)
        self.noise_scale_std = stds.get("noise_scale", 0.0)
        self.lsf_scale = likelihood.lsf_scale(values)
        self.lsf_scale_std = stds.get("lsf_scale", 0.0)
        self._shift = likelihood.shift(values), stds.get("velocity_shift", 0.0)

    @property
    def velocity_shift(self) -> u.Quantity:
        """How much redder the lines lie in this segment than in the model, fitted or given."""
        return self._shift[0] * KMS

    @property
    def velocity_shift_std(self) -> u.Quantity:
        """The error of `velocity_shift`; 0 unless it was fitted."""
        return self._shift[1] * KMS

    @property
    def residual_correlation(self) -> float:
        """The correlation of neighbouring pixels' residuals, beyond any given or learned.

        Resampling often makes it 0.2 to 0.5, which widens the lines' true errors.
        """
        misfit = self._state.average.misfit
        return float(misfit[1:] @ misfit[:-1]) / self.chi2 if self.chi2 > 0 else 0.0

    @cached_property
    def continuum_mean(self) -> "Model | None":
        """A fitted copy of the continuum's ``mean=`` model, or None."""
        return self._fitted_mean(0)

    @cached_property
    def foreground_mean(self) -> "Model | None":
        """A fitted copy of the foreground's ``mean=`` model, or None."""
        return self._fitted_mean(1)

    @cached_property
    def candidate_continua(self) -> np.ndarray:
        """Each candidate's best continuum at every pixel of the region, in the flux unit.

        The lines are held at the averaged fit. A candidate without prior probability is NaN.
        """
        state, n = self._state, len(self._likelihood.discretization.A_m)
        coefficients = np.full((len(self.candidates), n), np.nan)
        for candidate in set(self._mixture.candidates.tolist()):
            alone = self._mixture.only(candidate).average(state.design, state.data)
            coefficients[candidate] = alone.mean[:n]
        return self._continua(coefficients)

    @cached_property
    def curves(self) -> Curves:
        """The fitted curves at every pixel of the region, with those left out of the fit."""
        return fitted_curves(self._likelihood, self._values, self._state)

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
        reference = self.segment.source.reference
        is_assumed = self.segment.options["medium"] is None
        return Spectrum(
            flux=(pixels.flux[used] - self.curves.foreground[used]) / continuum * u.one,
            spectral_axis=self.spectral_axis,
            uncertainty=StdDevUncertainty(self.curves.sigma[used] / np.abs(continuum)),
            meta=reference._replace(medium_assumed=is_assumed).as_meta(self.segment.medium),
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
        state = self._state
        draws = self._mixture.draw(state.design, state.data, n, np.random.default_rng(rng))
        return self._as_flux(self._continua(draws[:, : len(self._likelihood.discretization.A_m)]))

    def __repr__(self) -> str:
        return f"<SegmentResult {self.name}: chi2 = {self.chi2:.1f} for {self.n_pixels} pixels>"

    def _fitted_mean(self, role: int) -> "Model | None":
        mean = self._likelihood.means[role]
        return None if mean is None else mean.fitted_copy(self._values, self._errors)

    def _continua(self, coefficients: np.ndarray) -> np.ndarray:
        basis = self._likelihood.discretization.A_m
        mean = np.zeros((1, basis.shape[1])) + self._state.continuum_mean
        observed = map_rows(basis, self._observe, self.segment.pixels.wavelength)
        return self._observe(mean) + coefficients @ observed

    def _observe(self, rows: np.ndarray) -> np.ndarray:
        return self.segment.level * self._likelihood.discretization.to_all_pixels(rows)

    def _as_flux(self, curve: np.ndarray) -> u.Quantity:
        return curve[..., self.segment.pixels.used] * self.segment.pixels.flux_unit
