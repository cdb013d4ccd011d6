"""Unidentified lines are found, fitted, kept out of every measurement, and carried everywhere."""

import pickle
import re

import astropy.units as u
import interlopers as study
import numpy as np
import pytest
from astropy.nddata import StdDevUncertainty
from scipy.ndimage import gaussian_filter1d
from specutils import Spectrum

import astro_amlc as am

C = 299792.458
LSF = am.GaussianLSF(12 * u.km / u.s)
TRUTH = am.VoigtLine("Mg II", z=1.0, b=12, logN=12.9, name="main")
# The second lies on the wing of Mg II 2796.
STRAYS = [(5600.0, 0.25, 0.7), (5593.2, 0.15, 0.4)]


def observe(strays=STRAYS, model=TRUTH, snr=40, seed=0):
    """Give a spectrum with 4 km/s pixels, made without the package's grids or LSF."""
    fine = 5585 * np.exp(np.arange(4000) * 0.4 / C)
    tau = sum(depth * np.exp(-0.5 * ((fine - at) / width) ** 2) for at, width, depth in strays)
    flux = (1 + 0.004 * (fine - 5600)) * model(fine) * np.exp(-tau)
    flux = gaussian_filter1d(flux, 12 / 2.3548 / 0.4, mode="nearest")[::10]
    flux += np.random.default_rng(seed).standard_normal(flux.size) / snr
    errors = StdDevUncertainty(np.full(flux.size, 1 / snr))
    return Spectrum(flux=flux * u.one, spectral_axis=fine[::10] * u.AA, uncertainty=errors)


def start():
    return am.VoigtLine("Mg II", z=1.00002, b=20, logN=12.5, name="main")


@pytest.fixture(scope="module")
def result():
    spectrum = observe()
    spectrum.flux[300] += 0.6
    return am.fit(start(), spectrum, lsf=LSF, interlopers="fit")


def test_the_lines_are_listed_with_their_true_values(result):
    table, (at, width, depth) = result.interlopers, np.transpose(sorted(STRAYS))
    x = np.linspace(-8, 8, 2001)
    widths = width * np.trapezoid(1 - np.exp(-depth[:, None] * np.exp(-0.5 * x**2)), x)
    truths = at, np.sqrt(2) * C * width / at, depth, widths
    for name, truth in zip(table.colnames[::2], truths, strict=True):
        assert np.all(np.abs(table[name].value - truth) < 3 * table[f"{name}_std"].value), name
    assert table.meta["spikes"] == [observe().spectral_axis.value[300]]
    assert "2 unidentified" in repr(result) and "Spikes: 1" in repr(result)


def test_they_are_in_no_model_table_or_measurement(result):
    assert result.model.n_submodels == len(result.table) == len(result.lines) == 1
    assert result.parameter_names == ["z", "b", "logN"] and result.covariance.shape == (3, 3)
    assert not result.flags
    fine = np.linspace(5590, 5596, 3001)
    width = np.trapezoid(1 - TRUTH(fine), fine) / 2
    total = result.total_logN("Mg II")
    assert abs(total.value - 12.9) < 3 * total.std
    for method in ("model", "pixels"):
        found = result.equivalent_width("Mg II 2796", (-60, 60), method=method)
        assert abs(found.value.value - width) < 3 * found.std.value < 0.1 * width
    assert any("put back" in note for note in found.notes)
    assert abs(result.apparent_logN("Mg II 2796", (-60, 60)).value - 12.9) < 0.05
    assert not [name for name in result.compare().colnames if "interloper" in name]


def test_the_errors_are_those_of_a_fit_that_names_every_line(result):
    rows = result.interlopers
    named = result.model
    for at, b, depth in rows["wavelength", "b", "optical_depth"]:
        named = named * am.GaussianLine(at, b / np.sqrt(2), depth)
    other = am.fit(named, [each.segment for each in result.segments])
    assert np.allclose(other.covariance[:3, :3].diagonal(), result.covariance.diagonal(), rtol=0.05)
    assert result.log_likelihood == pytest.approx(other.log_likelihood, abs=0.1)


def test_a_clean_spectrum_gets_the_default_fit():
    fits = [am.fit(start(), observe([]), lsf=LSF, interlopers=each) for each in (None, "fit")]
    assert np.allclose(fits[0].model.parameters, fits[1].model.parameters, rtol=1e-6)
    assert np.allclose(fits[0].covariance, fits[1].covariance, rtol=1e-3)
    assert [len(each.interlopers) for each in fits] == [0, 0]


def test_files_pickles_and_refits_keep_them(result, tmp_path):
    result.write(tmp_path / "fit.asdf")
    for back in am.FitResult.read(tmp_path / "fit.asdf"), pickle.loads(pickle.dumps(result)):
        assert repr(back) == repr(result)
        assert back.interlopers.as_array().tobytes() == result.interlopers.as_array().tobytes()
    spectrum = observe()
    spectrum.flux[300] += 0.6
    again = am.fit(start(), spectrum, lsf=LSF, interlopers=result.interlopers)
    assert again.log_likelihood == pytest.approx(result.log_likelihood, abs=0.01)


def test_a_posterior_draws_them_too(result, tmp_path):
    posterior = result.sample(1, progress=False, ess=150, r_hat=1.2)
    total, fitted = posterior.total_logN("Mg II"), result.total_logN("Mg II")
    assert abs(total.value - fitted.value) < 0.4 * fitted.std
    assert total.std == pytest.approx(fitted.std, rel=0.2)
    posterior.write(tmp_path / "posterior.asdf")
    assert repr(am.Posterior.read(tmp_path / "posterior.asdf")) == repr(posterior)


def test_figures_mark_them(result):
    for figure, counts in (result.plot(), [2, 0]), (result.plot_stack(), [1, 0]):
        ticks = [[c for c in a.collections if c.get_gid() == "unidentified"] for a in figure.axes]
        assert [sum(len(c.get_segments()) for c in each) for each in ticks] == counts


def test_the_fitter_and_a_survey_take_the_keyword():
    fitter = am.MarginalizedFitter(lsf=LSF, interlopers="fit")
    assert fitter(start(), observe()).n_submodels == 1 and len(fitter.result.interlopers) == 2
    spectra, options = [observe(), observe([])], {"workers": 1, "progress": False}
    table = am.fit_many(start(), spectra, lsf=LSF, interlopers="fit", **options)
    assert table["n_interlopers"].tolist() == [2, 0]
    assert not [name for name in table.colnames if name.startswith("interloper")]


@pytest.mark.parametrize("given", [True, "mask", [5600.0]])
def test_other_values_are_refused(given):
    with pytest.raises(am.AmlcError, match="Give 'fit', or the table"):
        am.fit(start(), observe(), interlopers=given)


def test_a_default_fit_names_the_lines_that_it_leaves():
    for noise in ("auto", "given"):
        left = am.fit(start(), observe(STRAYS[:1]), lsf=LSF, noise=noise)
        (note,) = [each for each in left.notes if each.startswith("Flag unexplained_lines")]
        assert abs(float(re.search(r"at ([\d.]+) Å", note)[1]) - 5600) < 0.2
        assert "interlopers='fit'" in note
    assert not am.fit(start(), observe([]), lsf=LSF).flags


def test_what_may_be_the_ions_own_is_flagged():
    two = TRUTH * am.VoigtLine("Mg II", z=1.0006, b=8, logN=12.6)
    missed = am.fit(start(), observe([], two), lsf=LSF, interlopers="fit")
    assert (
        "match one more component of Mg II" in missed.solution.flags["ambiguous_interloper"].cause
    )
    assert missed.total_logN("Mg II").flags == {"ambiguous_interloper"}
    one = am.fit(start(), observe(), (5587, 5597) * u.AA, lsf=LSF, interlopers="fit")
    assert "only transition of main" in one.solution.flags["ambiguous_interloper"].cause


def test_a_stronger_neighbour_does_not_take_the_models_line():
    offset, error, *_ = study.measure(*study.doublet_case(1, 3), interlopers="fit")
    assert abs(offset) < 3 * error < 0.3
    found = am.fit(start(), observe([(5593.6, 0.35, 3.0)]), lsf=LSF, interlopers="fit")
    total = found.total_logN("Mg II")
    assert len(found.interlopers) == 1 and abs(total.value - 12.9) < 3 * total.std < 0.05


def test_a_limit_beside_a_stray_line_is_that_without_it():
    line = am.VoigtLine("Mg II", z=1.0015, b=10, name="unseen")
    options = {"name": "unseen", "lsf": LSF, "noise": "given"}
    clean = am.upper_limit(TRUTH * line, observe([]), **options)
    limit = am.upper_limit(
        TRUTH * line, observe([(5602.5, 0.3, 1.0)]), interlopers="fit", **options
    )
    assert limit.value == pytest.approx(clean.value, abs=0.1) and not limit.flags


def test_a_lone_line_is_no_doublet():
    lone = observe([(5594.5, 0.15, 0.6)])
    taken = am.find_components("Mg II", lone, z=1, lsf=LSF, noise="given")
    assert "5594.5" in taken.solution.flags["unconfirmed_component"].cause
    found = am.find_components("Mg II", lone, z=1, lsf=LSF, interlopers="fit")
    assert found.interlopers["wavelength"].value == pytest.approx([5594.5], abs=0.03)
    assert found.table["logN"].tolist() == pytest.approx([12.9], abs=0.03)
    assert not found.flags and found.search.count == 1


def test_a_search_parts_a_blend_from_a_component():
    found = am.find_components("Mg II", observe(), z=1, lsf=LSF, interlopers="fit")
    total = found.total_logN("Mg II")
    assert len(found.interlopers) == 2 and abs(total.value - 12.9) < 3 * total.std < 0.05


def test_light_between_black_lines_is_not_covered():
    pair = [(5600.0, 0.25, 30.0), (5601.35, 0.25, 30.0)]
    spectrum, region = observe(pair, snr=100), (5596, 5605) * u.AA
    found = am.fit(start(), spectrum, lsf=LSF, interlopers="fit").interlopers
    assert found["wavelength"].value == pytest.approx([5600, 5601.35], abs=0.03)
    search = am.find_components("H I 1215", spectrum, region, z=3.607, lsf=LSF, noise="given")
    assert 1215.67 * (1 + search.table["z"]) == pytest.approx([5600, 5601.35], abs=0.03)


def test_a_damped_line_in_a_forest_needs_no_mask(tmp_path):
    model, segment, truth = study.damped_case(1)
    found = am.fit(model, segment, interlopers="fit")
    total = found.total_logN("H I")
    assert abs(total.value - truth) < 3 * total.std < 0.06 and len(found.interlopers) > 20
    assert found.solution.interlopers.veil.depth.max() > 0.05
    found.write(tmp_path / "fit.asdf")
    assert repr(am.FitResult.read(tmp_path / "fit.asdf")) == repr(found)
    assert "unexplained_lines" in am.fit(model, segment).flags


def test_a_real_damped_line_has_its_published_column(data_dir):
    name, _, z, fwhm, windows = study.REAL[0]
    line = am.VoigtLine("H I 1215", z, 20, 20.5, fixed={"b": True})
    options = {"lsf": am.GaussianLSF(fwhm * u.km / u.s), "interlopers": "fit"}
    found = am.fit(line, am.read_spectrum(data_dir / name), windows[0] * u.AA, **options)
    assert found.total_logN("H I").value == pytest.approx(21.3, abs=0.1)
