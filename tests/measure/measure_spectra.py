"""Spectra and closed forms for the tests of measurements. They share no code with the package."""

import astropy.units as u
import numpy as np
from scipy.integrate import quad
from scipy.special import wofz
from simulation import CROSS_SECTION, C

import astro_amlc as am
from astro_amlc.fitting.solution import Solution
from astro_amlc.results.measurable import Measurable

KMS = u.km / u.s
NAME, Z, FWHM = "Fe II 2600", 1.0, 15.0
LSF = am.GaussianLSF(FWHM * KMS)
VELOCITY = np.arange(-200.0, 201, 5)
RANGE = (-62.5, 62.5)


def atom(name=NAME):
    return am.VoigtLine(name).transitions[0]


def redshift(velocity):
    return (1 + Z) * (1 + velocity / C) - 1


def wavelength(velocity, name=NAME):
    return atom(name).wavelength_aa * (1 + redshift(velocity))


def tau(velocity, b=15.0, logN=13.2, center=0.0, name=NAME):
    t = atom(name)
    doppler = b * 1e13 / t.wavelength_aa
    detuning = C * 1e13 / t.wavelength_aa * ((C + center) / (C + velocity) - 1)
    profile = wofz((detuning + 1j * t.gamma_hz / (4 * np.pi)) / doppler).real
    return CROSS_SECTION * t.f * 10**logN * profile / (np.sqrt(np.pi) * doppler)


def absorbed(velocity):
    return np.exp(-tau(velocity))


def curved(velocity):
    return 3 + 0.3 * velocity / 200 - 0.2 * (velocity / 200) ** 2


def observe(curve, velocity=VELOCITY, fwhm=FWHM):
    offsets = np.linspace(-6, 6, 241)
    kernel = np.exp(-0.5 * offsets**2)
    at = (C + velocity[:, None]) * np.exp(offsets * fwhm / np.sqrt(8 * np.log(2)) / C) - C
    return curve(at) @ kernel / kernel.sum()


def segment(transmittance=absorbed, sigma=0.01, velocity=VELOCITY, fwhm=FWHM, seed=None, **options):
    """Give a line on a curved continuum, without noise unless there is a seed."""
    flux = observe(lambda v: curved(v) * transmittance(v), velocity, fwhm)
    if seed is not None:
        flux = np.random.default_rng(seed).normal(flux, sigma)
    options.setdefault("lsf", am.GaussianLSF(fwhm * KMS))
    return am.Segment.from_arrays(wavelength(velocity), flux, np.full(flux.size, sigma), **options)


def line(velocity=0.0, b=15.0, logN=13.2, species=NAME, **keywords):
    return am.VoigtLine(species, z=redshift(velocity), b=b, logN=logN, **keywords)


def width(transmittance=absorbed, limits=(-3000, 3000), name=NAME):
    """Give the rest-frame equivalent width in Angstrom, by adaptive quadrature."""
    points = [v for v in range(-150, 151, 10) if limits[0] < v < limits[1]]
    area = quad(lambda v: 1 - transmittance(v), *limits, points=points, limit=500, epsrel=1e-10)
    return area[0] * atom(name).wavelength_aa / C


def held(model):
    """Give the result of a fit in which every parameter is fixed."""
    model = model.copy()
    for name in model.param_names:
        getattr(model, name).fixed = True
    first = model[0] if model.n_submodels > 1 else model
    center = first.transitions[0].wavelength_aa * (1 + first.z.value)
    wave = center * np.linspace(0.9995, 1.0005, 30)
    return am.fit(model, am.Segment.from_arrays(wave, np.ones(30), np.ones(30)))


def with_draws(result, n=4000, seed=0):
    """Give the measurements of draws from a fit's normal approximation."""
    rng = np.random.default_rng(seed)
    factor = np.linalg.cholesky(result.covariance)
    sampled = Measurable()
    steps = rng.standard_normal((n, len(factor))) @ factor.T
    fit = result.solution
    sampled.solution = Solution(fit.problem, fit.values, draws=fit.values + steps @ fit.jacobian.T)
    return sampled
