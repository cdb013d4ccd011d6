"""The live figure shows the numbers of the fit, in the right places."""

import astropy.units as u
import numpy as np
import pytest
from numpy.testing import assert_allclose
from panel_driver import (
    KMS,
    LSF,
    REGIONS,
    axes,
    curve,
    drag,
    open_panel_fixture,  # noqa: F401
    put,
    ticks,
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


def test_zoom_outlasts_a_refit(open_panel):
    panel = open_panel()
    whole = axes(panel)[0].get_xlim()
    drag(panel, "Zoom", 5590, 5596)
    put(panel, "order-0", False)
    pixel = np.ptp(whole) / axes(panel)[0].bbox.width
    assert_allclose(axes(panel)[0].get_xlim(), (5590, 5596), atol=pixel)
    drag(panel, "Zoom", 5593)
    assert axes(panel)[0].get_xlim() == whole


def test_a_long_spectrum_is_thinned_but_keeps_its_spikes(open_panel):
    x = np.linspace(5500, 5700, 30_000)
    line = am.VoigtLine("Mg II", z=1.0, b=14, logN=13)
    flux = np.random.default_rng(0).normal(line(x * u.AA), 0.02)
    flux[12_345] = 1.5
    drawn = curve(open_panel(line, am.Segment.from_arrays(x, flux, 0.02)), "data")[1]
    assert drawn.size <= 4000 and (drawn.min(), drawn.max()) == (flux.min(), 1.5)
