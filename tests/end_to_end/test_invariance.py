"""The same data, written down in another way, give the same answer."""

import itertools

import astropy.units as u
import numpy as np
import pytest
import simulator as sim
import specutils
from astropy.nddata import InverseVariance, StdDevUncertainty, VarianceUncertainty
from astropy.utils.exceptions import AstropyDeprecationWarning
from specutils import SpectralRegion, Spectrum

import astro_amlc as am

FLUX, SIGMA = sim.add_noise(sim.simulate())
AXIS = sim.WAVE * u.AA
REGION = [5583.05, 5617.05] * u.AA


def run(spectrum, region=REGION, **options):
    return am.fit(sim.line(), spectrum, regions=[region], lsf=sim.LSF, **options)


def assert_same(result, expected, flux_factor=1.0):
    (segment,), (reference,) = result.segments, expected.segments
    sim.assert_same_line(result.model, expected.model, within=1e-3)
    assert result.flags == expected.flags
    assert segment.n_pixels == reference.n_pixels
    np.testing.assert_allclose(segment.weights, reference.weights, atol=1e-4)
    np.testing.assert_allclose(
        np.sort(segment.continuum.value) / flux_factor, np.sort(reference.continuum.value), 1e-5
    )
    jacobian = segment.n_pixels * np.log(flux_factor)
    assert result.log_likelihood + jacobian == pytest.approx(expected.log_likelihood, abs=1e-3)


@pytest.fixture(scope="module")
def plain():
    return run(sim.spectrum(FLUX, SIGMA))


def test_the_plain_fit_is_right(plain):
    assert plain.converged
    assert plain.fit_info["compiled"]
    sim.assert_recovers(plain.model, within=4)


@pytest.mark.parametrize("factor", [1e-17, 1e-30, 1e12])
def test_flux_scale(plain, factor):
    assert_same(run(sim.spectrum(FLUX * factor, SIGMA * factor)), plain, factor)


def test_reversed_axis(plain):
    assert_same(run(sim.spectrum(FLUX[::-1], SIGMA[::-1], AXIS[::-1])), plain)


@pytest.mark.parametrize("unit", ["nm", "m", "Hz", "eV", "1/cm"])
@pytest.mark.parametrize("region_too", [False, True])
def test_axis_unit(plain, unit, region_too):
    region = REGION.to(unit, u.spectral()) if region_too else REGION
    result = run(sim.spectrum(FLUX, SIGMA, AXIS.to(unit, u.spectral())), region)
    assert_same(result, plain)
    assert result.segments[0].spectral_axis.unit == unit


@pytest.mark.parametrize("region", [tuple(REGION), SpectralRegion(*REGION), REGION.to(u.um)])
def test_form_of_region(plain, region):
    assert_same(run(sim.spectrum(FLUX, SIGMA), region), plain)


@pytest.mark.parametrize(
    "uncertainty",
    [
        StdDevUncertainty(1e3 * SIGMA, unit="mJy"),
        VarianceUncertainty(SIGMA**2),
        VarianceUncertainty((1e3 * SIGMA) ** 2, unit="mJy2"),
        InverseVariance(SIGMA**-2),
        InverseVariance((1e3 * SIGMA) ** -2, unit="mJy-2"),
    ],
    ids=["std-mJy", "variance", "variance-mJy", "inverse", "inverse-mJy"],
)
def test_form_of_errors(plain, uncertainty):
    assert_same(run(Spectrum(FLUX * u.Jy, AXIS, uncertainty=uncertainty)), plain)


@pytest.mark.parametrize("dtype", [bool, np.uint8, np.int64])
def test_a_mask_of_any_type_removes_its_pixels(dtype):
    flags = np.zeros(FLUX.size, int)
    flags[[40, 41, 77, 150]] = [1, 2, 4, 64]
    expected = run(sim.spectrum(FLUX, np.where(flags, 0.0, SIGMA)))
    result = run(sim.spectrum(np.where(flags, 1e3, FLUX), SIGMA, mask=flags.astype(dtype)))
    assert_same(result, expected)
    assert result.segments[0].n_masked == 4


def test_a_reversed_axis_takes_its_mask_and_resolution_along():
    fwhm = np.linspace(24, 40, FLUX.size)
    mask = np.arange(FLUX.size) % 50 == 27
    flux = np.where(mask, 50.0, sim.simulate(fwhm=fwhm))[::-1]
    spectrum = sim.spectrum(flux, wave=AXIS[::-1], mask=mask[::-1])
    lsf = am.GaussianLSF(fwhm=fwhm[::-1] * sim.KMS)
    sim.assert_recovers(am.fit(sim.line(), spectrum, regions=[REGION], lsf=lsf).model)


def test_spectrum1d(plain):
    with pytest.warns(AstropyDeprecationWarning):
        spectrum = specutils.Spectrum1D(FLUX * u.Jy, AXIS, uncertainty=StdDevUncertainty(SIGMA))
    assert_same(run(spectrum), plain)


def to_air(vacuum):
    """Morton (2000), ApJS 130, 403, equation 8."""
    s2 = vacuum.to_value(u.um) ** -2
    return vacuum / (1 + 8.34254e-5 + 2.406147e-2 / (130 - s2) + 1.5998e-4 / (38.9 - s2))


@pytest.mark.parametrize("in_meta", [False, True])
def test_air(plain, in_meta):
    air = {"medium": "air"}
    spectrum = sim.spectrum(FLUX, SIGMA, to_air(AXIS), meta=air if in_meta else {})
    result = run(spectrum, to_air(REGION), **({} if in_meta else air))
    # Published formulas for air differ by a few m/s, a hundredth of the error here.
    sim.assert_same_line(result.model, plain.model, within=0.03)
    inside = (AXIS > REGION[0]) & (AXIS < REGION[1])
    assert u.allclose(result.segments[0].spectral_axis, to_air(AXIS[inside]), rtol=1e-9)


def test_order_of_factors():
    clouds = [sim.TRUTH, sim.Cloud(1.0005, 18.0, 12.6)]

    def continuum(wave):
        return sim.sloped(wave) * np.exp(-0.3 * np.exp(-0.5 * ((wave - 5600) / 0.5) ** 2))

    spectrum = sim.spectrum(*sim.add_noise(sim.simulate(clouds, continuum)))
    red = sim.line(sim.Cloud(1.00052, 20.0, 12.5), "red")
    red.b.tied = am.Tie("mg", "b")
    band = am.GaussianLine(5600.1 * u.AA, 0.6 * u.AA, 0.2, name="band")
    first, *others = [
        am.fit(a * b * c, spectrum, lsf=sim.LSF)
        for a, b, c in itertools.permutations([sim.line(), red, band])
    ]
    for name, truth in zip(["mg", "red"], clouds, strict=True):
        sim.assert_recovers(first.model[name], truth, within=4)
    for other in others:
        assert other.log_likelihood == pytest.approx(first.log_likelihood, abs=1e-4)
        assert other.total_logN("MgII").std == pytest.approx(first.total_logN("MgII").std, 1e-3)
        for name in ["mg", "red"]:
            sim.assert_same_line(other.model[name], first.model[name], within=1e-3)
