"""The figure shows the numbers of the fit, in the right places."""

import subprocess
import sys

import astropy.units as u
import numpy as np
import pytest
from astropy.modeling.models import Const1D
from numpy.testing import assert_allclose

import astro_amlc as am
from astro_amlc.plotting import plot_fit

REGIONS = [(5586, 5600) * u.AA, (5601, 5614) * u.AA]


def fit(spectrum, regions=REGIONS, **keywords):
    blue, red = (am.VoigtLine("Mg II", z=z, b=12, logN=12.8) for z in (1.0, 1.0004))
    lsf = am.GaussianLSF(fwhm=12 * u.km / u.s)
    return am.fit(blue * red, spectrum, regions, lsf=lsf, **keywords)


@pytest.fixture(scope="module")
def result():
    return fit(am.example_spectrum(), exclude=[(5588, 5589) * u.AA])


def axes(figure, label):
    return next(each for each in figure.axes if each.get_label() == label)


def curve(panel, label):
    return next(line for line in panel.lines if line.get_label() == label).get_xydata().T


def ticks(panel):
    marks = next(each for each in panel.collections if each.get_gid() == "Mg II")
    return np.array([segment[0, 0] for segment in marks.get_segments()])


def test_curves_residuals_and_weights_are_those_of_the_fit(result):
    figure = result.plot()
    for index, fitted in enumerate(result.segments):
        panel, pixels = axes(figure, f"flux {index}"), fitted.segment.pixels
        x, model = curve(panel, "Model")
        assert_allclose(x[pixels.used], fitted.spectral_axis.value)
        assert_allclose(model[pixels.used], fitted.flux_model.value)
        residual = curve(axes(figure, f"residual {index}"), "Residual")[1]
        assert_allclose(np.nansum(residual[::2] ** 2), fitted.chi2, rtol=1e-6)
        heights = [bar.get_height() for bar in panel.child_axes[0].containers[1]]
        assert_allclose(heights, fitted.weights)
    x, left_out = curve(axes(figure, "flux 0"), "Not fitted")
    assert np.isfinite(left_out[::2]).sum() == result.segments[0].n_excluded > 0
    assert np.all(np.abs(x[np.isfinite(left_out)] - 5588.5) < 0.6)


def test_velocity_is_from_each_panels_transition(result):
    figure = plot_fit(result, velocity=True, z=1.0, normalized=True, residuals=False)
    for index, name in enumerate(["Mg II 2796", "Mg II 2803"]):
        panel = axes(figure, f"flux {index}")
        assert name in panel.get_xlabel()
        assert_allclose(ticks(panel), [0, 60], atol=2)
        assert_allclose(curve(panel, "Continuum ± 1σ")[1], 1)
    assert_allclose(ticks(axes(result.plot(velocity=True), "flux 1"))[0], 0, atol=1e-6)


@pytest.mark.parametrize(("unit", "medium"), [(u.nm, "air"), (u.THz, "vacuum")])
def test_ticks_fall_on_the_lines_in_any_unit_and_medium(unit, medium):
    spectrum = am.example_spectrum()
    wavelength = spectrum.spectral_axis.quantity / (1.000277 if medium == "air" else 1)
    segment = am.Segment.from_arrays(
        wavelength.to(unit, u.spectral()),
        spectrum.flux,
        spectrum.uncertainty.quantity,
        medium=medium,
        lsf=am.GaussianLSF(fwhm=12 * u.km / u.s),
    )
    panel = axes(am.fit(am.VoigtLine("Mg II", z=1.0, b=14, logN=13), segment).plot(), "flux 0")
    x, model = curve(panel, "Model")
    assert abs(ticks(panel)[0] - x[model.argmin()]) < abs(x[1] - x[0])


def test_fitted_noise_scales_and_shifts_are_taken_into_account():
    spectrum = am.example_spectrum()
    axis, sigma = spectrum.spectral_axis.quantity, spectrum.uncertainty.quantity
    options = {"lsf": am.GaussianLSF(fwhm=12 * u.km / u.s), "noise_scale": "fit"}
    redder = axis * (1 + 12 / 299792.458)
    segments = [
        am.Segment.from_arrays(axis, spectrum.flux, 3 * sigma, REGIONS[0], **options),
        am.Segment.from_arrays(
            redder, spectrum.flux, sigma, REGIONS[1], velocity_shift="fit", **options
        ),
    ]
    blue, red = (am.VoigtLine("Mg II", z=z, b=12, logN=12.8) for z in (1.0, 1.0004))
    result = am.fit(blue * red, segments)
    for velocity in (False, True):
        figure = result.plot(velocity=velocity, normalized=True)
        for index, fitted in enumerate(result.segments):
            panel = axes(figure, f"flux {index}")
            x, model = curve(panel, "Model")
            assert abs(ticks(panel)[0] - x[model.argmin()]) < x[1] - x[0]
            residual = curve(axes(figure, f"residual {index}"), "Residual")[1]
            assert_allclose(np.sum(residual[::2] ** 2), fitted.chi2, rtol=1e-6)
    assert_allclose(ticks(panel)[0], 0, atol=1e-6)


@pytest.mark.parametrize("velocity", [False, True])
def test_a_fit_with_no_lines_and_an_odd_name_is_drawn(velocity):
    blank = Const1D(1, fixed={"amplitude": True})
    result = am.fit(blank, am.example_spectrum(), (5597, 5604) * u.AA, name=r"$\bad{$")
    figure = result.plot(velocity=velocity)
    assert_allclose(curve(axes(figure, "flux 0"), "Model")[1], result.segments[0].continuum.value)
    assert figure._repr_png_().startswith(b"\x89PNG")


def test_a_notebook_shows_it_once(result):
    import matplotlib.pyplot as plt

    before = plt.get_fignums()
    assert result.plot()._repr_png_().startswith(b"\x89PNG")
    assert plt.get_fignums() == before


@pytest.mark.parametrize("options", [{"z": 1.0}, {"velocity": True, "z": -2}, {"ncols": 0}])
def test_bad_options_are_refused(result, options):
    with pytest.raises(am.AmlcError):
        result.plot(**options)


def test_importing_the_package_leaves_pyplot_alone():
    code = "import sys, astro_amlc.plotting; sys.exit('matplotlib.pyplot' in sys.modules)"
    subprocess.run([sys.executable, "-c", code], check=True)


@pytest.mark.parametrize(
    "name", ["{region} (spectrum 39)", "q0002m422_uves_blue_arm.fits {region}"]
)
def test_a_long_name_stays_clear_of_the_weights(name):
    regions = [(5586.25, 5600.25) * u.AA, (5601.25, 5614.25) * u.AA]
    figure = fit(am.example_spectrum(), regions, name=name).plot(ncols=2)
    figure.draw_without_rendering()
    panel = axes(figure, "flux 0")
    title = panel._left_title
    assert "5586.25-5600.25 Å" in title.get_text()
    for text in panel.child_axes[0].texts:
        assert title.get_window_extent().x1 < text.get_window_extent().x0


def test_ticks_name_their_transitions_where_there_is_room(result):
    assert [text.get_text() for text in axes(result.plot(), "flux 1").texts] == ["Mg II 2803"]
    both = fit(am.example_spectrum(), [(5586, 5615) * u.AA])
    assert axes(both.plot(), "flux 0").texts[0].get_text() == "Mg II 2796, 2803"
    assert axes(both.plot(figsize=(3, 3)), "flux 0").texts[0].get_text() == "Mg II"


def test_velocity_is_from_a_line_just_beyond_the_panel():
    result = fit(am.example_spectrum(), [REGIONS[0], (5609.5, 5614) * u.AA])
    panel = axes(result.plot(velocity=True, z=1.0), "residual 1")
    assert "Mg II 2803" in panel.get_xlabel()
    assert panel.get_xlim()[0] == pytest.approx(299792.458 * (5609.5 / 5607.062 - 1), abs=5)


def test_a_wide_panel_has_enough_labels_to_read_wavelengths_from():
    panel = axes(fit(am.example_spectrum(), [(5587, 5600) * u.AA]).plot(), "residual 0")
    assert np.diff(panel.get_xticks()).max() <= 2


def test_velocity_labels_with_shifts_stay_apart_and_on_the_page():
    figure = fit(am.example_spectrum(), velocity_shift=-12.3).plot(velocity=True, ncols=2)
    figure.draw_without_rendering()
    left, right = (axes(figure, f"residual {i}").xaxis.label.get_window_extent() for i in (0, 1))
    assert 0 <= left.x0 < left.x1 < right.x0 < right.x1 <= figure.bbox.x1
    assert min(left.y0, right.y0) >= 0
