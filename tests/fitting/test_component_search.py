"""find_components, as a user meets it."""

import json
import math
import pickle

import astropy.units as u
import component_search
import numpy as np
import pytest
from astropy.modeling.functional_models import Gaussian1D
from astropy.nddata import StdDevUncertainty
from real_cases import load_case
from scipy.ndimage import gaussian_filter1d
from simulation import C, quoted_depth
from specutils import Spectrum

import astro_amlc as am
from astro_amlc.results.component_search import ComponentSearch

KMS = u.km / u.s
MG = ["Mg II 2796", "Mg II 2803"]
LSF = am.GaussianLSF(12 * KMS)


def simulate(lines, span=(5586, 5614), snr=30, seed=0, continuum=None, pixel=5.0, fwhm=12.0):
    """Simulate lines at z = 1, each (species, velocity, b, log N)."""
    wave = span[0] * np.exp(np.arange(0, C * np.log(span[1] / span[0]), pixel / 7) / C)
    tau = np.zeros(wave.size)
    for species, velocity, b, logN in lines:
        for line in am.VoigtLine(species).transitions:
            offset = C * (1 - 2 * line.wavelength_aa * np.exp(velocity / C) / wave)
            tau += quoted_depth(line, offset, b, logN)
    x = np.linspace(-1, 1, wave.size)
    flux = (1 + 0.1 * x - 0.1 * x**2 if continuum is None else continuum(x)) * np.exp(-tau)
    if fwhm:
        flux = gaussian_filter1d(flux, 7 * fwhm / 2.3548 / pixel, mode="nearest")
    flux = np.random.default_rng(seed).normal(flux[::7], 1 / snr)
    errors = StdDevUncertainty(np.full(flux.size, 1 / snr))
    return Spectrum(flux=flux * u.Jy, spectral_axis=wave[::7] * u.AA, uncertainty=errors)


def velocities(result):
    return C * np.log((1 + result.table["z"]) / 2)


def assert_recovers(result, lines):
    table, truth = result.table, np.array([line[1:] for line in lines])
    assert len(table) == len(lines)
    assert np.all(abs(velocities(result) - truth[:, 0]) < 4 * C * table["z_std"] / 2)
    assert np.all(abs(table["b"].value - truth[:, 1]) < 4 * table["b_std"].value)
    assert np.all(abs(table["logN"] - truth[:, 2]) < 4 * table["logN_std"])


THREE = [(MG, -70, 9, 12.6), (MG, -35, 12, 13.0), (MG, 90, 7, 12.3)]


@pytest.fixture(scope="module")
def three():
    return am.find_components(MG, simulate(THREE), z=1, lsf=LSF)


@pytest.fixture(scope="module")
def blank():
    return am.find_components(MG, simulate([]), z=1, lsf=LSF)


def test_components_are_found_named_and_sorted(three):
    assert_recovers(three, THREE)
    assert list(three.table["name"]) == ["c1 Mg II", "c2 Mg II", "c3 Mg II"]
    assert three.converged
    assert three.search.count == 3
    assert not three.search.reached_limit


def test_table_has_a_row_for_each_count(three):
    table = three.search.table
    assert list(table["count"]) == list(range(6))
    odds = np.exp(table["log_evidence"] - table["log_evidence"].max())
    odds /= [math.factorial(count) for count in table["count"]]
    np.testing.assert_allclose(table["probability"], odds / odds.sum())
    assert table["log_likelihood"][3] == three.log_likelihood
    assert table["total_logN_MgII"][3] == three.total_logN("Mg II").value
    assert table["total_logN_MgII_std"][3] == pytest.approx(three.total_logN("MgII").std, rel=0.1)
    assert "log evidence" in repr(three)


def test_result_seeds_fit(three):
    again = am.fit(three.model, [each.segment for each in three.segments])
    np.testing.assert_allclose(again.table["logN"], three.table["logN"], atol=1e-4)


def test_result_is_sampled():
    result = am.find_components(MG, simulate(THREE[1:2]), z=1, lsf=LSF)
    total, sampled = result.total_logN("Mg II"), result.sample(rng=0, progress=False)
    assert sampled.total_logN("Mg II").value == pytest.approx(total.value, abs=0.3 * total.std)


def test_result_is_saved_with_its_search(three, blank, tmp_path):
    for name, result in {"three": three, "blank": blank}.items():
        result.write(tmp_path / f"{name}.asdf")
        restored = am.FitResult.read(tmp_path / f"{name}.asdf")
        assert repr(restored.search) == repr(result.search)
        assert restored.search.priors == result.search.priors
        assert len(restored.table) == len(result.table)


def test_search_repeats_and_reports_progress(three):
    calls = []
    again = am.find_components(
        MG, simulate(THREE), z=1, lsf=LSF, callback=lambda *a: calls.append(a)
    )
    assert again.search.log_evidence.tolist() == three.search.log_evidence.tolist()
    assert [n for n, _ in calls] == list(range(1, len(calls) + 1))
    assert max(value for _, value in calls) >= again.log_likelihood - 1e-6


def test_callback_cancels():
    def cancel(n_evaluations, log_likelihood):
        if n_evaluations == 5:
            raise InterruptedError

    with pytest.raises(InterruptedError):
        am.find_components(MG, simulate(THREE), z=1, lsf=LSF, callback=cancel)


def test_blank_spectrum_has_no_line_and_no_total(blank):
    assert len(blank.table) == 0
    assert blank.search.probability[0] > 0.5
    assert "components" in repr(blank)
    with pytest.raises(am.AmlcError, match="upper_limit"):
        blank.search.total_logN("Mg II")


def test_a_line_that_a_neighbour_hides_warns_and_the_cure_finds_it():
    spectrum = simulate([(MG, 0, 12, 11.8), (MG, 120, 10, 13.5)], snr=60)
    options = {"z": 1, "velocity_range": (-40, 40), "lsf": LSF}
    with pytest.warns(am.AmlcWarning, match="not reliable.*interlopers='fit'"):
        assert am.find_components(MG, spectrum, **options).search.count == 0
    total = am.find_components(MG, spectrum, interlopers="fit", **options).total_logN("Mg II")
    assert abs(total.value - 11.8) < 3 * total.std < 0.2


def test_limit_on_the_count_warns():
    with pytest.warns(am.AmlcWarning, match="still rising"):
        result = am.find_components(MG, simulate(THREE), z=1, lsf=LSF, max_components=2)
    assert len(result.table) == 2
    assert "the limit" in repr(result)


@pytest.mark.parametrize(
    "lines",
    [
        [(MG, -10, 9, 12.8), (MG, 10, 9, 12.8)],
        [(MG, 0, 6, 12.7), (MG, 8, 45, 12.9)],
        [(MG, -25, 10, 14.0), (MG, 25, 10, 13.8)],
    ],
    ids=["blend with one minimum", "core and wings", "saturated"],
)
def test_blends(lines):
    assert_recovers(am.find_components(MG, simulate(lines, snr=80), z=1, lsf=LSF), lines)


def test_broad_line_is_taken_back_from_the_continuum():
    lines = [("Mg II 2796", 0, 80, 13.0)]
    spectrum = simulate(lines, span=(5588.5, 5597), snr=50, continuum=lambda x: 1 + 0.03 * x)
    continuum = am.Legendre(range(9))
    result = am.find_components("Mg II 2796", spectrum, z=1, lsf=LSF, continuum=continuum)
    assert_recovers(result, lines)


def test_dip_in_the_continuum_is_not_a_line():
    spectrum = simulate([], span=(5588.5, 5597), snr=50, continuum=lambda x: 0.85 + 0.3 * x**2)
    assert len(am.find_components("Mg II 2796", spectrum, z=1, lsf=LSF).table) == 0


def test_damped_line():
    lines = [("H I 1215", 0, 30, 20.5)]
    spectrum = simulate(lines, span=(2330, 2530), snr=15, pixel=60, fwhm=150)
    lsf = am.GaussianLSF(150 * KMS)
    result = am.find_components("H I 1215", spectrum, (2330, 2530) * u.AA, z=1, lsf=lsf)
    assert len(result.table) == 1
    assert result.table["logN"][0] == pytest.approx(20.5, abs=0.05)


def test_ions_share_components_in_which_some_are_unseen():
    iron = "Fe II 2600"
    lines = [(MG, -40, 10, 12.9), (MG, 40, 8, 12.6), (iron, -40, 10, 13.0), (iron, 150, 9, 13.0)]
    spectra = [simulate(lines, span=(5194, 5207), seed=1), simulate(lines)]
    result = am.find_components([*MG, iron], spectra, z=1, lsf=LSF, velocity_range=(-200, 200))
    table = result.table
    assert list(table["ion"]) == ["Mg II", "Fe II"] * 3
    np.testing.assert_allclose(velocities(result), np.repeat([-40, 40, 150], 2), atol=2)
    assert np.all(table["b"][::2] == table["b"][1::2])
    assert np.all(table["logN"][[3, 4]] < 12)
    total = result.search.total_logN("FeII")
    assert total.value == pytest.approx(13.3, abs=3 * total.std)
    assert total.std < 0.05


def test_whole_spectrum_gets_windows_and_bounds_are_kept():
    spectrum = simulate(THREE, span=(5500, 5700))
    ranges = {"velocity_range": (-1e5, 2e5) * u.m / u.s, "b_bounds": (10 * KMS, 50)}
    result = am.find_components("Mg II", spectrum, z=1, lsf=LSF, **ranges)
    (axis,) = (each.spectral_axis.value for each in result.segments)
    expected = 2 * 2796.352 * (1 - 400 / C), 2 * 2803.531 * (1 + 500 / C)
    np.testing.assert_allclose(axis[[0, -1]], expected, atol=0.15)
    assert result.search.priors["velocity_range"] == [-100, 200]
    assert result.table["b"].value.min() == pytest.approx(10)
    assert "at_bound" in result.flags


def test_fitted_noise_scale_keeps_small_errors_from_making_lines():
    spectrum = simulate(THREE)
    spectrum.uncertainty = StdDevUncertainty(spectrum.uncertainty.array / 3)
    result = am.find_components(MG, spectrum, z=1, lsf=LSF, noise_scale="fit")
    assert_recovers(result, THREE)
    assert result.segments[0].noise_scale == pytest.approx(3, rel=0.15)


def test_correlated_noise_takes_the_same_path_as_independent_noise(three):
    spectrum = simulate(THREE)
    n = spectrum.flux.size
    covariance = (np.eye(n) + 1e-9 * (np.eye(n, k=1) + np.eye(n, k=-1))) / 30**2
    result = am.find_components(MG, spectrum, z=1, lsf=LSF, covariance=covariance)
    np.testing.assert_allclose(result.search.log_evidence, three.search.log_evidence, atol=0.01)


@pytest.mark.parametrize("shift", [12, "fit"])
def test_shifted_segment(shift):
    moved = [(species, velocity + 12, b, logN) for species, velocity, b, logN in THREE]
    segments = [
        am.Segment(simulate(THREE), lsf=LSF),
        am.Segment(simulate(moved, seed=1), lsf=LSF, velocity_shift=shift),
    ]
    assert_recovers(am.find_components(MG, segments, z=1), THREE)


def test_mean_model_foreground_and_no_lsf():
    lines = [(MG, 20, 15, 13.0)]
    spectrum = simulate(lines, fwhm=0, continuum=lambda x: 1 + np.exp(-0.5 * (x / 0.2) ** 2))
    continuum = am.Legendre([0, 1], mean=Gaussian1D(0.8, 5600, 3))
    result = am.find_components(MG, spectrum, z=1, continuum=continuum, foreground=am.Legendre(0))
    assert_recovers(result, lines)
    assert result.search.priors["b_bounds"][0] == pytest.approx(2.5)


def test_total_is_averaged_over_counts_given_a_line():
    record = ComponentSearch(
        log_evidence=np.log([0.2, 0.6, 0.2]),
        log_prior=np.zeros(3),
        log_likelihood=np.zeros(3),
        ions=["Fe II"],
        totals=np.array([[np.nan], [14.0], [14.4]]),
        total_stds=np.array([[np.nan], [0.1], [0.2]]),
        priors={"z": 0.0, "velocity_range": [-1.0, 1.0], "b_bounds": [1.0, 2.0]},
        max_components=5,
    )
    plain = json.loads(json.dumps(record.state(), default=np.ndarray.tolist))
    for copy in record, ComponentSearch.from_state(plain), pickle.loads(pickle.dumps(record)):
        total = copy.total_logN("FeII")
        assert total.value == pytest.approx(14.1)
        assert total.std**2 == pytest.approx(0.75 * (0.01 + 0.01) + 0.25 * (0.04 + 0.09))
    with pytest.raises(am.AmlcError, match="not for 'Zn II'"):
        record.total_logN("Zn II")

    assert "log N of Fe II is 14.10 ± 0.22, which is far less certain" in record.notes()[1]
    record.totals[2] = 14.1
    assert len(record.notes()) == 1


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"z": np.nan}, "finite redshift"),
        ({"z": 3}, "No transition"),
        ({"z": 3, "regions": (5586, 5614) * u.AA}, "No transition of Mg II"),
        ({"species": ["Mg II", "Zn II"]}, "No transition of Zn II"),
        ({"z": 3}, r"No transition of the model \(Mg II\)"),
        ({"species": []}, "at least one"),
        ({"species": ["Mg II", "Fe II", am.Transition(2800, 0.1, 1e8)]}, "its ion="),
        ({"max_components": 0}, "at least 1"),
        ({"max_components": 2.5}, "integer"),
        ({"max_components": 10**6}, "limit"),
        ({"b_bounds": (0, 10)}, "log b"),
        ({"b_bounds": (10, 5)}, "lower first"),
        ({"b_bounds": (4, None)}, "b_bounds"),
        ({"velocity_range": 300 * KMS}, "pair"),
        ({"velocity_range": (1, 2) * u.AA}, "km / s"),
        ({"logN_bounds": (1e12, 1e15)}, "log10"),
        ({"logN_bounds": {"Fe II": (12, 15)}}, "search is for"),
        ({"mean_count": 0}, "positive"),
        ({"priors": {"b": None}}, "b_bounds"),
    ],
)
def test_bad_input(change, message):
    arguments = {"species": MG, "data": simulate([]), "z": 1, "lsf": LSF} | change
    with pytest.raises(am.AmlcError, match=message):
        am.find_components(**arguments)


def test_real_doublet_at_low_resolution(data_dir):
    model, segments, _ = load_case(data_dir, "sdss_mgii")
    guided = am.fit(model, segments)
    line = guided.lines[0]
    result = am.find_components(line.transitions, segments, z=line.z.value + 5e-4)
    assert len(result.table) >= 1
    assert result.log_likelihood > guided.log_likelihood - 1


@pytest.mark.slow
def test_the_study_counts_right():
    outcomes = component_search.main(["--quick"])
    counts, pulls = outcomes["counts"][..., 0]
    # The full study errs in 1% of spectra, so two errors in these seven have a chance of 0.2%.
    assert np.sum(counts != [1, 2, 3, 4]) + sum(outcomes["blanks"]) <= 1
    assert np.abs(pulls).max() < 3.5


def test_a_damped_line_gets_a_window_that_holds_its_wings():
    spectrum = simulate([("H I 1215", 0, 30, 21.0)], (2300, 2570), pixel=30, fwhm=90)
    options = {"z": 1, "lsf": am.GaussianLSF(90 * KMS)}
    with pytest.warns(am.AmlcWarning, match="For a damped line, give regions="):
        hidden = am.find_components("H I 1215", spectrum, (2424, 2438) * u.AA, **options)
    assert "dark_continuum" in hidden.flags
    assert "Flag dark_continuum" in repr(hidden)
    result = am.find_components("H I 1215", spectrum, **options)
    total = result.search.total_logN("H I")
    assert abs(total.value - 21) < 4 * total.std < 0.1
