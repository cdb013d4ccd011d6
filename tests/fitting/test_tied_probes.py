"""Rivals to a tied line's column and to a shared ratio, which another line can mimic."""

import re

import astropy.units as u
import numpy as np
import pytest

import astro_amlc as am

C = 299792.458
MAGNESIUM, STRAY = "Mg I 2852", "Fe II 2600"
MG_I, FE_II = (am.VoigtLine(name).transitions[0].wavelength_aa for name in (MAGNESIUM, STRAY))


def clouds(n):
    """Mg II gives z and b. Mg I has one feature, and one ratio to Mg II in all clouds."""
    model = am.cloud({"Mg II": 13.0, MAGNESIUM: 11.8}, z=1.0, b=8, name="a")
    if n == 2:
        model *= am.cloud({"Mg II": 12.4, MAGNESIUM: 11.2}, z=1.0 + 2 * 14 / C, b=8, name="b")
        lines = list(model.submodel_names)
        model[lines[3]].logN.tied = am.Tie.like(lines[2], "logN", lines[1], lines[0])
    return model


def stray(velocity, logN):
    z = 2 * MG_I / FE_II * (1 + velocity / C) - 1
    return am.VoigtLine(STRAY, z=z, b=8, logN=logN, name="stray")


def observe(model):
    """Give a spectrum without noise, so that the truth is an optimum."""
    segments = []
    for low, high in (5588, 5611), (5701, 5711):
        wavelength = np.arange(low, high, 0.04)
        flux = model(wavelength * u.AA)
        segments.append(
            am.Segment.from_arrays(wavelength, flux, 0.01, noise="given", continuum=am.Legendre(0))
        )
    return segments


def fit(model):
    return am.fit(model, observe(model))


def test_a_spare_line_nearby_puts_a_shared_ratio_in_doubt():
    model = clouds(2) * stray(80, 11.15)
    result = fit(model)
    ratio = result.log_ratio("Mg I", "Mg II")
    assert ratio.value == pytest.approx(-1.2, abs=1e-3)
    assert "other_optimum" in ratio.flags
    cause = result.solution.flags["other_optimum"].cause
    loss, rival = map(float, re.search(r"([\d.]+) lower .*? - .*? = (-?[\d.]+)", cause).groups())
    assert rival < ratio.value - 5 * ratio.std

    # A fit of its own, with the ratio held there and the stray line on the feature, is as good.
    held = clouds(2) * stray(3, 11.8)
    held[1].logN.tied = am.Tie(held[0].name, "logN", offset=rival)
    found = result.log_likelihood - am.fit(held, observe(model)).log_likelihood
    assert found < loss + 0.1 < 8


def test_a_line_can_stand_in_for_a_tied_one():
    result = fit(clouds(1) * stray(80, 11.0))
    assert result.total_logN("Mg I").value == pytest.approx(11.8, abs=1e-3)
    assert "other_optimum" in result.total_logN("Mg I").flags
    assert "logN_1" in result.solution.flags["other_optimum"].cause


@pytest.mark.parametrize("n", [1, 2])
def test_a_line_that_is_needed_where_it_is_raises_no_doubt(n):
    assert "other_optimum" not in fit(clouds(n) * stray(80, 12.3)).flags


def test_fits_without_such_ties_are_not_probed(monkeypatch):
    monkeypatch.setattr("astro_amlc.fitting.tied_probes.Exploration", None)
    assert fit(clouds(1)).converged
    assert fit(am.VoigtLine(MAGNESIUM, z=1.0, b=8, logN=11.8) * stray(80, 11.15)).converged
