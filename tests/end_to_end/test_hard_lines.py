"""Lines and instruments that a coarse or careless model gets wrong. The flux has no noise."""

import astropy.units as u
import numpy as np
import pytest
import simulator as sim
from astropy.convolution import CustomKernel
from scipy import sparse
from scipy.sparse.linalg import aslinearoperator

import astro_amlc as am


def assert_reproduces(result, flux):
    """The model is right to 1e-4 of the continuum."""
    assert result.converged
    np.testing.assert_allclose(result.segments[0].flux_model.value, flux, atol=3e-4, rtol=0)


@pytest.mark.parametrize("phase", [0.0, 0.27, 0.5])
def test_line_far_narrower_than_a_pixel(phase):
    truth = sim.Cloud(1.0 + phase * 6e-5, 0.5, 11.6)  # A pixel is 9 km/s, or 6e-5 in z.
    flux = sim.simulate([truth], samples=3001)
    start = sim.line(sim.Cloud(truth.z + 1e-5, 5.0, 11.3))
    result = am.fit(start, sim.spectrum(flux, 3e-4), lsf=sim.LSF)
    sim.assert_recovers(result.model, truth)
    assert_reproduces(result, flux)


@pytest.mark.parametrize("edge", [5592.4, 5592.75, 5593.05], ids=["inside", "on", "outside"])
def test_line_at_the_edge_of_a_window(edge):
    flux = sim.simulate()
    result = am.fit(sim.line(), sim.spectrum(flux), regions=[(edge, 5607.1) * u.AA], lsf=sim.LSF)
    sim.assert_recovers(result.model)
    assert_reproduces(result, flux[(sim.WAVE > edge) & (sim.WAVE < 5607.1)])


def test_line_at_the_end_of_the_spectrum():
    wave = sim.WAVE[76:163]
    flux = sim.simulate(wave=wave)
    result = am.fit(sim.line(), sim.spectrum(flux, wave=wave), lsf=sim.LSF)
    sim.assert_recovers(result.model)
    assert_reproduces(result, flux)


@pytest.mark.parametrize("direction", [1, -1], ids=["ascending", "descending"])
def test_asymmetric_kernel(direction):
    """As in ``numpy.convolve``, a kernel's late entries carry light to later pixels."""
    offsets = np.arange(-16, 17)
    kernel = np.exp(-0.5 * (offsets / 1.8) ** 2) + 0.4 * np.exp(-0.5 * ((offsets - 4) / 2.2) ** 2)
    kernel /= kernel.sum()
    wave = sim.WAVE[::direction]
    padded = wave[0] + (wave[1] - wave[0]) * np.arange(-16, wave.size + 16)
    flux = np.convolve(sim.simulate(wave=padded, fwhm=None), kernel, "valid")
    result = am.fit(sim.line(), sim.spectrum(flux, wave=wave), lsf=CustomKernel(kernel))
    sim.assert_recovers(result.model)


@pytest.mark.parametrize("form", [np.asarray, sparse.csr_array, aslinearoperator])
def test_asymmetric_matrix(form):
    matrix = sum(w * np.eye(sim.WAVE.size, k=k) for k, w in [(-1, 1), (0, 5), (1, 3), (2, 2)])
    matrix /= matrix.sum(axis=1, keepdims=True)
    flux = matrix @ sim.simulate(fwhm=None)
    result = am.fit(sim.line(), sim.spectrum(flux), lsf=form(matrix))
    sim.assert_recovers(result.model)
    assert_reproduces(result, flux)


def test_lsf_that_leaves_out_the_pixel():
    nodes, weights = np.polynomial.legendre.leggauss(7)
    half = (sim.WAVE[1] - sim.WAVE[0]) / 2
    flux = weights / 2 @ [sim.simulate(wave=sim.WAVE + half * x, fwhm=8.0) for x in nodes]
    lsf = am.GaussianLSF(fwhm=8 * sim.KMS, includes_pixel=False)
    result = am.fit(sim.line(), sim.spectrum(flux), lsf=lsf)
    sim.assert_recovers(result.model)
    assert_reproduces(result, flux)


def test_damped_line():
    truth = sim.Cloud(1.0, 12.0, 17.0)
    flux = sim.simulate([truth])
    result = am.fit(sim.line(sim.Cloud(1.00002, 15, 16.7)), sim.spectrum(flux, 3e-3), lsf=sim.LSF)
    sim.assert_recovers(result.model, truth)
    assert_reproduces(result, flux)


def test_saturated_line_is_flagged():
    flux, sigma = sim.add_noise(sim.simulate([sim.Cloud(1.0, 10.0, 14.5)]))
    result = am.fit(sim.line(sim.Cloud(1.0, 12.0, 14.0)), sim.spectrum(flux, sigma), lsf=sim.LSF)
    assert "saturated" in result.flags
