"""The live figure shows the numbers of the fit, in the right places."""

import astropy.units as u
import numpy as np
import pytest
from matplotlib.backends.backend_agg import FigureCanvasAgg
from numpy.testing import assert_allclose
from panel_driver import (
    KMS,
    LSF,
    REGIONS,
    axes,
    collection,
    curve,
    drag,
    find,
    press,
    put,
    ticks,
    two_lines,
)

import astro_amlc as am


def test_curves_are_those_of_the_fit(open_panel):
    panel = open_panel(None, None, REGIONS, noise_scale="fit", exclude=(5602, 5603) * u.AA)
    before = axes(panel)
    fitted = put(panel, "order-0", False).segments[1]
    used = fitted.segment.pixels.used
    assert axes(panel) == before
    x, model = curve(panel, "model", 1)
    assert_allclose(x[used], fitted.spectral_axis.value)
    assert_allclose(model[used], fitted.flux_model.value)
    assert_allclose(np.nansum(curve(panel, "residual", 1)[1][::2] ** 2), fitted.chi2)
    assert_allclose(
        curve(panel, "candidates", 1)[1].reshape(4, -1)[:, :-1], fitted.candidate_continua
    )
    assert np.isfinite(curve(panel, "unused", 1)[1][::2]).sum() == fitted.n_excluded
    put(panel, "flux", "Normalized")
    assert_allclose(curve(panel, "data", 1)[1][::2][used], fitted.normalized.flux.value)


def test_pixels_beyond_the_region_are_normalized_over_the_same_zero_level(open_panel):
    x = np.arange(5560, 5640, 0.1)
    flux = 2 + 3 * two_lines()(x * u.AA)
    zero = am.Legendre(0, prior=am.NormalPrior(2.0, 1e-8))
    segment = am.Segment.from_arrays(x, flux, 0.03, (5586, 5614) * u.AA, foreground=zero)
    panel = open_panel(data=segment)
    put(panel, "flux", "Normalized")
    put(panel, "mode", "Region")
    beyond = curve(panel, "unused")[1]
    assert_allclose(beyond[[0, -1]], 1, atol=1e-3)


def test_the_model_that_awaits_a_fit_has_no_errors_of_the_last(open_panel):
    panel = open_panel()
    assert panel.model.cov_matrix is not None
    put(panel, "pause", True)
    put(panel, "logN-0", "12")
    assert panel.model.cov_matrix is None and panel.model.logN_0.std is None


def test_with_no_fit_only_the_data_are_drawn(open_panel):
    panel = open_panel()
    panel.orders = ()
    panel.wait()
    for axis in ("Velocity", "Wavelength"):
        put(panel, "axis", axis)
        assert curve(panel, "model").size == curve(panel, "continuum").size == 0
        assert curve(panel, "data").size > 0


@pytest.mark.parametrize(("unit", "medium"), [(u.nm, "air"), (u.THz, "vacuum")])
def test_transitions_line_up_in_any_unit_medium_and_shift(open_panel, unit, medium):
    spectrum = am.example_spectrum()
    wavelength = spectrum.spectral_axis.quantity / (1.000277 if medium == "air" else 1)
    axis = (wavelength * (1 + 40 / 299792.458)).to(unit, u.spectral())
    sigma, options = spectrum.uncertainty.quantity, {"lsf": LSF, "velocity_shift": 40 * KMS}
    segment = am.Segment.from_arrays(axis, spectrum.flux, sigma, medium=medium, **options)
    panel = open_panel(am.VoigtLine("Mg II", z=1.0, b=14, logN=13), segment)
    x, model = curve(panel, "model")
    assert abs(ticks(panel)[0] - x[model.argmin()]) < x[1] - x[0]
    put(panel, "axis", "Velocity")
    assert len(axes(panel)) == 2
    for pane in (0, 1):
        x, model = curve(panel, "model", pane)
        assert abs(x[model.argmin()]) < 4
    redshifts = drag(panel, "Add line", 60, pane=1).table["z"]
    assert_allclose(redshifts, [1.0, 1.0004], atol=2e-5)


def test_a_picture_on_the_kept_axes_is_that_of_a_whole_redraw(open_panel):
    panel = open_panel()
    canvas = find(panel, "canvas")
    canvas.draw()
    for name, value in [("order-2", False), ("flux", "Normalized")]:
        put(panel, name, value)
        canvas.draw()
        layered = np.array(canvas.buffer_rgba())
        FigureCanvasAgg.draw(canvas)
        # Only where a curve crosses a tick of the axes may their order show.
        assert np.any(layered != np.asarray(canvas.buffer_rgba()), axis=2).sum() < 30


def test_zoom_outlasts_a_refit(open_panel):
    panel = open_panel()
    whole = axes(panel)[0].get_xlim()
    drag(panel, "Zoom", 5590, 5596)
    put(panel, "order-0", False)
    pixel = np.ptp(whole) / axes(panel)[0].bbox.width
    assert_allclose(axes(panel)[0].get_xlim(), (5590, 5596), atol=pixel)
    drag(panel, "Zoom", 5593)
    assert axes(panel)[0].get_xlim() == whole


def test_zoom_outlasts_the_region_mode_and_other_regions(open_panel):
    panel = open_panel(None, None, REGIONS)
    drag(panel, "Zoom", 5590, 5596)
    zoomed = axes(panel)[0].get_xlim()
    drag(panel, "Region", 5603, 5612, pane=1)
    for axis in ("Velocity", "Wavelength"):
        put(panel, "axis", axis)
    assert axes(panel)[0].get_xlim() == zoomed


def test_spline_spacings_follow_the_region_and_are_written_out(open_panel):
    x = np.geomspace(3000, 10000, 3000)
    panel = open_panel(am.VoigtLine("Mg II", z=1.0), am.Segment.from_arrays(x, x**0, 0.1))
    assert find(panel, "spline-0").description == "200000 km/s"
    find(panel, "low").value, find(panel, "high").value = "5500", "5650"
    press(panel, "set-region")
    assert [find(panel, f"spline-{k}").description[:4] for k in range(3)] == [
        "4000",
        "2000",
        "1000",
    ]


def test_components_are_drawn_and_labelled_and_the_selected_one_is_marked(open_panel):
    panel = open_panel(lsf=None)
    put(panel, "flux", "Normalized")
    for line, path in zip(panel.model, collection(panel, "components").get_paths(), strict=True):
        x, y = path.vertices[np.isfinite(path.vertices[:, 1])].T
        assert x.size > 10
        assert_allclose(y, line(x * u.AA), atol=1e-6)
    assert {"Mg II 2796", "Mg II 2803", "1", "2"} <= {t.get_text() for t in axes(panel)[0].texts}
    press(panel, "name-1")
    x, y = collection(panel, "selected").get_paths()[0].vertices.T
    assert x[y.argmin()] == pytest.approx(2796.352 * 2.0004, abs=0.1)
    assert sum(width > 2 for width in collection(panel, "ticks").get_linewidths()) == 2


@pytest.mark.parametrize(("room", "width"), [("1100 720", 1100), ("1830 1000", 1100)])
def test_the_figure_takes_the_room_that_the_table_leaves(open_panel, room, width):
    panel = open_panel()
    put(panel, "room", room)
    assert find(panel, "canvas").figure.bbox.width == pytest.approx(width, abs=10)


def test_a_long_spectrum_is_thinned_but_keeps_its_spikes(open_panel):
    x = np.linspace(5500, 5700, 30_000)
    line = am.VoigtLine("Mg II", z=1.0, b=14, logN=13)
    flux = np.random.default_rng(0).normal(line(x * u.AA), 0.02)
    flux[12_345] = 1.5
    drawn = curve(open_panel(line, am.Segment.from_arrays(x, flux, 0.02)), "data")[1]
    assert drawn.size <= 4000 and (drawn.min(), drawn.max()) == (flux.min(), 1.5)
