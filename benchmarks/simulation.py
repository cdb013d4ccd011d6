"""Simulated lines for the studies of accuracy, with a forward model that is not the package's.

Profiles come from ``scipy.special.wofz``, and the LSF from a convolution on a grid ten times as
fine as the pixels. Each line has one transition in one window, centred on it.
"""

from dataclasses import dataclass
from functools import cached_property

import astropy.units as u
import numpy as np
from astropy import constants
from scipy.ndimage import gaussian_filter1d
from scipy.special import voigt_profile, wofz

import astro_amlc as am

C = constants.c.to_value(u.km / u.s)
CROSS_SECTION = (np.pi * constants.e.gauss**2 / constants.m_e / constants.c).to_value(u.cm**2 / u.s)
OVERSAMPLING = 10
MARGIN = 8  # pixels beyond each end of the window
KNOWN_CONTINUUM = am.Legendre(0, prior=am.NormalPrior(1.0, 1e-14))


def quoted_depth(line: am.Transition, offset, b, logN):
    """Give the optical depth at km/s from a line's centre, with pi e^2 / (m_e c) as quoted."""
    lorentz = 1e-13 * line.gamma_hz * line.wavelength_aa / (4 * np.pi)
    area = 2.654e-15 * 10**logN * line.f * line.wavelength_aa
    return area * voigt_profile(offset, b / np.sqrt(2), lorentz)


@dataclass(frozen=True)
class Scene:
    """Components, as rows of (velocity, b, log N), and the window that they are seen in (km/s)."""

    name: str
    components: tuple[tuple[float, float, float], ...]
    species: str = "Mg II 2796"
    z: float = 1.0
    half_width: float = 300.0
    pixel: float = 5.0
    fwhm: float = 15.0
    fixed_b: bool = False

    @cached_property
    def transition(self) -> am.Transition:
        return am.VoigtLine(self.species).transitions[0]

    @cached_property
    def fine_velocity(self) -> np.ndarray:
        n = OVERSAMPLING * (round(self.half_width / self.pixel) + MARGIN)
        return np.arange(-n, n + 1) * self.pixel / OVERSAMPLING

    @cached_property
    def fine_x(self) -> np.ndarray:
        """The fine grid, with the window from -1 to 1."""
        return self.fine_velocity / self.half_width

    @cached_property
    def velocity(self) -> np.ndarray:
        return self._at_pixels(self.fine_velocity)

    @cached_property
    def wavelength(self) -> np.ndarray:
        return self.transition.wavelength_aa * (1 + self.z) * np.exp(self.velocity / C)

    @cached_property
    def lsf(self) -> am.GaussianLSF:
        return am.GaussianLSF(fwhm=self.fwhm * u.km / u.s)

    @cached_property
    def transmittance(self) -> np.ndarray:
        """The true transmittance on the fine grid."""
        rest, tau = self.transition.wavelength_aa, 0.0
        for velocity, b, logN in self.components:
            doppler = b * 1e13 / rest
            detuning = C * 1e13 / rest * np.expm1((velocity - self.fine_velocity) / C)
            profile = wofz((detuning + 1j * self.transition.gamma_hz / (4 * np.pi)) / doppler).real
            tau += CROSS_SECTION * self.transition.f * 10**logN * profile / np.sqrt(np.pi) / doppler
        return np.exp(-tau)

    @cached_property
    def truth(self) -> np.ndarray:
        """A row of z, b and log N for each component."""
        return np.array([((1 + self.z) * np.exp(v / C) - 1, b, N) for v, b, N in self.components])

    def model(self, values: np.ndarray | None = None) -> am.VoigtLine:
        """Give the package's model, at rows of z, b and log N; by default, at the truth."""
        product = None
        for z, b, logN in self.truth if values is None else values:
            line = am.VoigtLine(self.transition, z=z, b=b, logN=logN)
            line.b.fixed = self.fixed_b
            product = line if product is None else product * line
        return product

    def observe(self, fine: np.ndarray) -> np.ndarray:
        """Pass a curve on the fine grid through the LSF to the pixels."""
        sigma = self.fwhm / np.sqrt(8 * np.log(2)) / self.pixel * OVERSAMPLING
        return self._at_pixels(gaussian_filter1d(fine, sigma, truncate=6))

    def flux(self, continuum: np.ndarray, snr: float, rng: np.random.Generator) -> np.ndarray:
        """Absorb a continuum on the fine grid, observe it, and add noise of 1/snr."""
        clean = self.observe(continuum * self.transmittance)
        return clean + rng.standard_normal(clean.size) / snr

    def polynomial(self, order: int, rng: np.random.Generator) -> np.ndarray:
        """Draw a continuum of height 1, whose other Legendre coefficients scatter by 0.1."""
        return np.polynomial.legendre.legval(self.fine_x, [1, *rng.normal(0, 0.1, order)])

    def emission_wing(self, rng: np.random.Generator) -> np.ndarray:
        """Draw a power law plus the wing of a Lorentzian emission line just beyond the window."""
        power_law = np.exp(rng.normal(-1.5, 0.5) * self.fine_velocity / C)
        center, width = rng.choice([-1, 1]) * rng.uniform(1.0, 1.6), rng.uniform(0.4, 1.0)
        curve = power_law + rng.uniform(0.3, 1.0) / (1 + ((self.fine_x - center) / width) ** 2)
        return curve / curve[curve.size // 2]

    def segment(self, flux: np.ndarray, sigma: float | np.ndarray, **options) -> am.Segment:
        """Unless told otherwise, take the errors as given: the simulated ones are exact."""
        errors, options = np.full(flux.size, sigma), {"noise": "given"} | options
        return am.Segment.from_arrays(self.wavelength, flux, errors, lsf=self.lsf, **options)

    def _at_pixels(self, fine: np.ndarray) -> np.ndarray:
        return fine[MARGIN * OVERSAMPLING : -MARGIN * OVERSAMPLING : OVERSAMPLING]


def read_result(result: am.FitResult) -> tuple[np.ndarray, np.ndarray]:
    """Give a fit's values and errors, as rows of z, b and log N."""
    # Building ``result.model`` would add a tenth to the time of a small fit.
    solution = result.solution
    indices = np.array([solution.parameters.indices(line)[:3] for line in solution.lines])
    return solution.values[indices], solution.errors[indices]


# Central optical depths: 0.5, 1.0, 10, and 1.1 with 0.7. Within 2 b of its centre, the narrow line
# fills 13% of its window and the wide one a third.
NARROW = Scene("weak", ((0, 20, 12.6),))
WIDE = Scene("wide", ((0, 50, 13.3),))
SATURATED = Scene("saturated", ((0, 8, 13.5),))
BLENDED = Scene("blended", ((-22, 15, 12.8), (22, 15, 12.6)))
DAMPED = Scene("damped", ((0, 30, 20.5),), "H I 1215", 2.5, 9000, 50, 150, fixed_b=True)


def print_row(*cells: object, header: bool = False) -> None:
    """Print a row of a Markdown table."""
    print(f"| {' | '.join(map(str, cells))} |", flush=True)
    if header:
        print_row(*["---"] * len(cells))
