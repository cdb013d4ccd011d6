"""A file of format version 1 stays readable. make_version1_fixture.py simulated and wrote it."""

from pathlib import Path

import astropy.units as u
import numpy as np
import pytest

import astro_amlc as am


@pytest.fixture(scope="module")
def result():
    return am.FitResult.read(Path(__file__).with_name("result_version1.asdf"))


def test_stored_numbers(result):
    assert result.converged and result.flags == set()
    assert result.log_likelihood == -368.6839783972573
    assert result.table["name"].tolist() == ["α Mg II", "α Fe II", "band"]
    assert result.table["z"][0] == 0.9999988514393126
    assert result.table["b"][1] == 20.003216320521375 * u.km / u.s
    assert result.table["logN"][:2].tolist() == [13.103748688791146, 13.198168772186936]
    assert result.covariance[2, 2] == 7.321939871076321e-05
    assert result.total_logN("Mg II").std == pytest.approx(0.008556833451152547)
    assert result.segments[0].noise_scale == 0.9081239272531347
    assert result.segments[2].velocity_shift == 0.920965771930409 * u.km / u.s


def test_stored_model(result):
    magnesium, iron, band = result.lines
    assert [each.f for each in magnesium.transitions] == [0.6155, 0.3058]
    assert iron.transitions == (am.Transition(2600.1729, 0.239, 2.7e8, 55.845, "Fe II"),)
    assert magnesium.b.bounds == (2, 80) and magnesium.temperature.value == 1e4
    assert iron.b.tied == am.Tie("α Mg II", "b") and band.width.fixed
    assert (result.priors["logN_1"].mean(), result.priors["logN_1"].std()) == (13.2, 0.5)
    assert result.priors["b_0"].median() == pytest.approx(20)


def test_stored_segments(result):
    blue, red, counts, bare = (each.segment for each in result.segments)
    first = result.segments[0]
    assert (first.name, first.n_invalid, first.n_masked, first.n_excluded) == ("blue", 1, 1, 4)
    assert blue.source is red.source and blue.continuum_mean is red.continuum_mean
    assert first.continuum_mean.amplitude.value == 9.97834316541109
    assert first.continuum.unit == u.Unit("1e-17 erg / (s cm2 Angstrom)")
    assert blue.continuum.weights.tolist() == [3, 1] and blue.lsf.fwhm == 19 * u.km / u.s
    assert red.lsf.kernels.shape == (2, 41) and red.continuum.prior.scales == (0.1, 1)
    assert (counts.medium, counts.source.axis.unit, counts.source.unit) == ("air", u.nm, u.adu)
    assert counts.options["covariance"][3, 4] == 40
    assert (bare.noise_scale, bare.velocity_shift, bare.continuum.prior.width) == (1.1, 0.5, 4)


def test_recomputed_curves_and_a_refit_agree_with_what_was_stored(result):
    # The model is right to 1e-4 of the continuum, so another grid may move these a little.
    chi2 = [each.chi2 for each in result.segments]
    assert chi2 == pytest.approx([120.908, 95.214, 87.951, 29.691], abs=0.02)
    assert result.segments[2].weights == pytest.approx([0.1337, 0.7958, 0.0705], abs=2e-3)
    again = am.fit(result.model, [each.segment for each in result.segments], priors=result.priors)
    moved = np.abs(again.table["logN"] - result.table["logN"]) / result.table["logN_std"]
    assert moved[:2].max() < 0.02
