"""Simulated sight lines for the blind search, with scipy's Voigt profile and not the package's."""

import astropy.units as u
import numpy as np
from astropy.nddata import StdDevUncertainty
from scipy.ndimage import gaussian_filter1d
from simulation import C, quoted_depth
from specutils import Spectrum

import astro_amlc as am

PIXEL, FWHM, PARTS = 12.0, 30.0, 4
LSF = am.GaussianLSF(FWHM * u.km / u.s)


def optical_depth(wavelength, species, z, b, logN):
    depth = np.zeros(wavelength.size)
    for line in am.VoigtLine(species).transitions:
        offset = C * (line.wavelength_aa * (1 + z) / wavelength - 1)
        near = np.abs(offset) < (3e4 if logN > 19 else 600)
        depth[near] += quoted_depth(line, offset[near], b, logN)
    return depth


def stray(wavelength, logN=12.9, b=15):
    """Give an absorber that has one line, at some wavelength."""
    return "Mg II 2796", wavelength / 2796.354 - 1, b, logN


def forest(low, high, seed=0):
    """Give Lyα lines as they are at z = 2.5, between two wavelengths."""
    rng = np.random.default_rng(seed)
    centers = rng.uniform(low, high, int(0.33 * (high - low)))
    columns = np.minimum(12.5 - np.log10(rng.random(centers.size)) / 0.6, 17)
    widths = np.exp(rng.normal(np.log(28), 0.35, centers.size))
    return [
        ("H I 1215", *each) for each in zip(centers / 1215.67 - 1, widths, columns, strict=True)
    ]


def arrays(absorbers, low=5400, high=5800, snr=40, seed=0):
    """Give wavelengths, fluxes and errors. An absorber is its species, z, b and log N."""
    fine = np.exp(np.arange(np.log(low), np.log(high), PIXEL / PARTS / C))
    depth = sum((optical_depth(fine, *each) for each in absorbers), np.zeros(fine.size))
    passed = gaussian_filter1d(np.exp(-depth), FWHM / 2.3548 / PIXEL * PARTS)[::PARTS]
    x = np.linspace(-1, 1, passed.size)
    continuum = 1 - 0.2 * x + 0.8 / (1 + ((x - 0.5) / 0.25) ** 2)
    sigma = np.sqrt(continuum) / snr
    noise = np.random.default_rng(seed).standard_normal(x.size)
    return fine[::PARTS], continuum * passed + sigma * noise, sigma


def as_spectrum(wavelength, flux, sigma, **keywords):
    errors = None if sigma is None else StdDevUncertainty(sigma)
    return Spectrum(flux * u.Jy, wavelength * u.AA, uncertainty=errors, **keywords)


def simulate(absorbers, **options):
    return as_spectrum(*arrays(absorbers, **options))
