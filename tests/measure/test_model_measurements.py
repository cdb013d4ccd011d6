"""Columns, equivalent widths and Δv90 of the fitted model."""

from functools import partial

import astropy.units as u
import numpy as np
import pytest
from measure_spectra import (
    KMS,
    NAME,
    C,
    Z,
    absorbed,
    atom,
    curved,
    held,
    line,
    redshift,
    segment,
    tau,
    wavelength,
    width,
    with_draws,
)
from scipy.special import factorial
from simulation import CROSS_SECTION

import astro_amlc as am


def pair(velocity):
    return np.exp(-tau(velocity, 12, 13.3, -15) - tau(velocity, 9, 13.0, 15))


@pytest.fixture(scope="module")
def blend():
    return am.fit(line(-15, 12, 13.3) * line(15, 9, 13.0), segment(pair))


def angstrom(measurement):
    return measurement.value.to_value(u.AA)


@pytest.mark.parametrize("logN", [5, 8])
@pytest.mark.parametrize("b", [0.5, 300])
def test_linear_part_of_the_curve_of_growth(b, logN):
    expected = CROSS_SECTION * atom().f * 10**logN * atom().wavelength_aa ** 2 / (C * 1e13)
    found = held(line(b=b, logN=logN)).equivalent_width(NAME)
    assert angstrom(found) == pytest.approx(expected, rel=1e-4)
    assert found.std == 0


@pytest.mark.parametrize(("b", "logN"), [(0.1, 19), (5, 21), (30, 22.5), (0.1, 24)])
def test_damped_part_of_the_curve_of_growth_reaches_far_beyond_the_segment(b, logN):
    t = atom("H I 1215")
    hertz = np.sqrt(CROSS_SECTION * t.f * 10**logN * t.gamma_hz / np.pi)
    found = held(line(b=b, logN=logN, species=t)).equivalent_width("H I 1215")
    assert angstrom(found) == pytest.approx(hertz * t.wavelength_aa**2 / (C * 1e13), rel=1e-4)


@pytest.mark.parametrize("logN", [12.5, 13.5, 14.5, 16, 17])
def test_flat_part_of_the_curve_of_growth(logN):
    expected = width(lambda v: np.exp(-tau(v, 6, logN)), (-2000, 2000))
    found = held(line(b=6, logN=logN)).equivalent_width(NAME, (-2000, 2000))
    assert angstrom(found) == pytest.approx(expected, rel=2e-6)


def test_components_overlap_and_other_ions_do_not_count():
    other = am.GaussianLine(wavelength(0), 0.2, 2.0)
    magnesium = am.VoigtLine("Mg II 2796", z=wavelength(0) / 2796.35 - 1)
    model = line(-15, 12, 13.3, "Fe II") * line(15, 9, 13.0, "Fe II") * other * magnesium
    result = held(model)
    assert angstrom(result.equivalent_width("FeII_2600")) == pytest.approx(width(pair), rel=1e-4)
    half = result.equivalent_width(atom(), (0, 100) * KMS, z=Z)
    assert angstrom(half) == pytest.approx(width(pair, (0, 100)), rel=1e-6)


def test_partial_covering_and_temperature():
    b = np.hypot(5, 0.128951 * np.sqrt(1e5 / 55.845))

    def leaky(v):
        return (0.3 + 0.7 * np.exp(-tau(v, b, 14.0))) * (0.6 + 0.4 * np.exp(-tau(v, 15, 14.5, 10)))

    model = line(0, 5, 14, temperature=1e5, covering=0.7) * line(10, 15, 14.5, covering=0.4)
    found = held(model).equivalent_width(NAME, (-500, 500), z=Z)
    assert angstrom(found) == pytest.approx(width(leaky, (-500, 500)), rel=1e-5)


def test_frames():
    result = held(line())
    observed = angstrom(result.equivalent_width(NAME, frame="observed"))
    assert observed == pytest.approx((1 + Z) * angstrom(result.equivalent_width(NAME)))
    assert observed == pytest.approx(1.5 * angstrom(result.equivalent_width(NAME, z=0.5)))


def test_separate_systems_are_each_in_their_own_frame_and_are_pointed_out():
    found = held(line() * am.VoigtLine(NAME, z=2.0, b=15, logN=13.2)).equivalent_width(NAME)
    assert angstrom(found) == pytest.approx(2 * width(), rel=1e-4)
    assert "km/s apart" in str(found)


def test_lists_own_atomic_data_and_predictions():
    result = held(line(species="Mg II"))
    apart = [angstrom(result.equivalent_width(f"Mg II {n}")) for n in (2796, 2803)]
    both = result.equivalent_width(["Mg II 2796", "Mg II 2803"])
    assert angstrom(both) == pytest.approx(sum(apart), rel=1e-5)

    predicted = held(line(species="Mg II 2796")).equivalent_width("Mg II 2803")
    assert angstrom(predicted) == pytest.approx(apart[1])
    assert "predicted" in str(predicted)

    own = am.Transition(2600.17, atom().f / 10, atom().gamma_hz, ion="Fe II")
    found = held(line(species=own, logN=14.2)).equivalent_width(NAME)
    assert angstrom(found) == pytest.approx(width(), rel=1e-4)


def test_a_name_covers_hyperfine_components_but_not_a_doublet():
    rows = [(3303.32, 0.006), (3303.33, 0.003), (3303.93, 0.0045)]
    result = held(line(species=[am.Transition(w, f, 0, ion="Na I") for w, f in rows], logN=9))
    first, second = (angstrom(result.equivalent_width(f"Na I 3303.{n}")) for n in (3, 9))
    assert first / second == pytest.approx(2, rel=1e-3)
    with pytest.raises(am.AmlcError, match="ambiguous.*Na I 3303.930"):
        result.equivalent_width("Na I 3303")


def test_a_gaussian_line_is_measured_by_its_name():
    def band(v):
        return np.exp(-0.8 * np.exp(-0.5 * ((wavelength(v) - wavelength(0)) / 0.3) ** 2))

    result = am.fit(am.GaussianLine(wavelength(0), 0.3, 0.8, name="band"), segment(band))
    n = np.arange(1, 20)
    expected = -0.3 * np.sqrt(2 * np.pi) * np.sum((-0.8) ** n / factorial(n) / np.sqrt(n))
    found = result.equivalent_width("band")
    assert angstrom(found) == pytest.approx(expected, rel=1e-3)
    assert found.std.value == pytest.approx(
        with_draws(result).equivalent_width("band").std.value, rel=0.04
    )
    pixels = result.equivalent_width("band", method="pixels", z=Z)
    assert angstrom(pixels) == pytest.approx(expected / (1 + Z), rel=3e-3)


@pytest.mark.parametrize(
    "measure",
    [
        lambda fit: fit.total_logN("Fe II"),
        lambda fit: fit.total_logN("Fe II", (0, 100), z=Z),
        lambda fit: fit.equivalent_width(NAME),
        lambda fit: fit.equivalent_width(NAME, (-10, 20), z=Z, frame="observed"),
        lambda fit: fit.equivalent_width(NAME, (-60, 60), method="pixels"),
        lambda fit: fit.apparent_logN(NAME, (-60, 60)),
        lambda fit: fit.delta_v90("Fe II"),
        lambda fit: fit.delta_v90(NAME, (0, 100), z=Z),
    ],
)
def test_propagated_errors_match_the_scatter_of_draws(blend, measure):
    linear, sampled = measure(blend), measure(with_draws(blend))
    assert abs(sampled.value - linear.value) < 0.1 * linear.std
    assert float(sampled.std / linear.std) == pytest.approx(1, abs=0.04)
    ends = u.Quantity(sampled.interval()) - u.Quantity(linear.interval())
    assert np.all(np.abs(ends) < 0.15 * linear.std)


def test_errors_pass_through_covering_and_temperature():
    start = line(0, 5, 14, temperature=5e5, covering=0.7)
    start.b.fixed, start.temperature.fixed, start.covering.fixed = True, False, False
    result = am.fit(start, segment(lambda v: 0.3 + 0.7 * np.exp(-tau(v, 13, 14.0))))
    sampled = with_draws(result).equivalent_width(NAME)
    assert float(result.equivalent_width(NAME).std / sampled.std) == pytest.approx(1, abs=0.04)


def test_ranges_choose_components_about_a_stated_or_default_redshift(blend):
    total = blend.total_logN("Fe II")
    assert type(total.value) is type(total.std) is float
    assert total.unit == u.dex(u.cm**-2)
    assert total.value == pytest.approx(np.log10(10**13.3 + 1e13), abs=1e-3)
    assert blend.total_logN("Fe II", (0, np.inf), z=Z).value == pytest.approx(13.0, abs=2e-3)
    about_strongest = blend.total_logN("Fe II", (-5e3 * u.m / u.s, 5 * KMS))
    assert about_strongest.value == pytest.approx(13.3, abs=2e-3)
    assert f"from z = {blend.model.z_0.value:.7g}" in str(about_strongest)
    assert "within 2σ of an end" in str(blend.total_logN("Fe II", (-50, 15), z=Z))

    nearby = held(am.VoigtLine(NAME, velocity=-40, logN=14) * am.VoigtLine(NAME, velocity=5))
    assert nearby.total_logN("Fe II", (-10, 10)).value == 13


def test_a_ratio_carries_the_covariance_between_ions():
    shift = wavelength(20) / atom("Mg II 2796").wavelength_aa - 1
    data = segment(lambda v: absorbed(v) * np.exp(-tau(v, 15, 12.8, 20)))
    result = am.fit(line() * am.VoigtLine("Mg II 2796", z=shift, b=15, logN=12.4), data)
    contrast = np.array([{"logN_0": 1, "logN_1": -1}.get(n, 0) for n in result.parameter_names])
    ratio = result.log_ratio("Fe II", "Mg II")
    assert ratio.value == pytest.approx(result.model.logN_0.value - result.model.logN_1.value)
    assert ratio.std == pytest.approx(np.sqrt(contrast @ result.covariance @ contrast))
    assert ratio.std > 1.2 * np.hypot(result.model.logN_0.std, result.model.logN_1.std)


def test_delta_v90_of_one_and_two_gaussians(blend):
    assert held(line(b=20)).delta_v90(NAME).value.to_value(KMS) == pytest.approx(20 * 2.326174)
    far = held(line(-100, 10) * line(100, 10)).delta_v90("Fe II", z=Z)
    assert far.value.to_value(KMS) == pytest.approx(200 + 2 * 1.281552 * 10 / np.sqrt(2), rel=1e-5)


def test_a_vanished_component_has_no_effect():
    ghost = line(120, logN=5, bounds={"logN": (5, 5.1)})
    alone = am.fit(line(), segment()).equivalent_width(NAME)
    found = am.fit(line() * ghost, segment()).equivalent_width(NAME)
    assert angstrom(found) == pytest.approx(angstrom(alone), rel=1e-3)
    assert found.std.value == pytest.approx(alone.std.value, rel=0.01)


def test_a_vanished_component_under_another_adds_no_error_to_the_total():
    alone = am.fit(line(name="main"), segment())
    ghost = line(logN=alone.model.logN.value - 5.3)
    ghost.z.tied, ghost.b.tied = am.Tie("main", "z"), am.Tie("main", "b")
    found, expected = (
        each.total_logN(ghost.ion) for each in (am.fit(alone.model * ghost, segment()), alone)
    )
    assert found.std == pytest.approx(expected.std, rel=0.05)


def test_no_error_is_given_where_the_fit_has_none():
    bounded = am.fit(line(logN=13, bounds={"logN": (12, 13.1)}), segment())
    assert np.isnan(bounded.equivalent_width(NAME).std)
    stopped = am.fit(line(20, 40, 12), segment(), maxiter=1)
    assert np.isnan(stopped.equivalent_width(NAME).std)
    assert np.isnan(stopped.delta_v90(NAME).std)
    assert np.isnan(stopped.equivalent_width(NAME, method="pixels").std)


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda fit: fit.total_logN("Zn II"), "no line of"),
        (lambda fit: fit.total_logN("Fe II", (200, 300)), "No component"),
        (lambda fit: fit.total_logN("Fe II", z=1), "Give the range"),
        (lambda fit: fit.total_logN("Fe II", (10, -10)), "lower one first"),
        (lambda fit: fit.total_logN("Fe II", (1, 2) * u.AA), "two velocities"),
        (lambda fit: fit.total_logN("Fe II", 100), "two velocities"),
        (lambda fit: fit.equivalent_width(NAME, z=-2), "redshift"),
        (lambda fit: fit.equivalent_width("Zn II 2026"), "no line of"),
        (lambda fit: fit.equivalent_width("Fe II 2700"), "no line at"),
        (lambda fit: fit.equivalent_width(2600), "Give a name"),
        (lambda fit: fit.equivalent_width([]), "one transition"),
        (lambda fit: fit.equivalent_width(NAME, method="data"), "'pixels'"),
        (lambda fit: fit.equivalent_width(NAME, frame="obs"), "'observed'"),
        (lambda fit: fit.equivalent_width(NAME, segment=0), "method='pixels'"),
        (lambda fit: fit.equivalent_width(NAME, (0, np.inf)), "±c"),
        (lambda fit: fit.delta_v90(NAME, (200, 300), z=redshift(0)), "No component"),
        (lambda fit: held(line(species="Fe II")).equivalent_width("Fe II"), "is an ion"),
    ],
)
def test_bad_requests_name_their_cure(blend, call, message):
    with pytest.raises(am.AmlcError, match=message):
        call(blend)


def test_tied_lines_of_one_cloud_count_once_when_their_velocities_differ():
    first, second = line(b=5, name="first"), line(4, b=5, species="Fe II 2586")
    assert "share no transition" in str(held(first * second).total_logN("Fe II"))
    second.logN.tied = am.Tie("first", "logN")
    result = held(first * second)
    total = result.total_logN("Fe II")
    assert total.value == pytest.approx(13.2) and not total.notes
    assert result.delta_v90("Fe II").value == held(first).delta_v90("Fe II").value


def test_close_components_are_each_matched_with_their_tied_line():
    model = line(name="a") * line(3, logN=12.5, name="b")
    for name, velocity in ("a", 0), ("b", 3):
        model *= line(velocity, species="Fe II 2586", tied={"logN": am.Tie(name, "logN")})
    assert held(model).total_logN("Fe II").value == pytest.approx(np.log10(10**13.2 + 10**12.5))


def test_every_sum_over_separate_systems_is_noted():
    data = segment(
        lambda v: np.exp(-tau(v) - tau(v, center=4000)) * 3 / curved(v),
        velocity=np.arange(-200.0, 4200, 5),
    )
    result = am.fit(line() * line(4000), data)
    for measure in (
        partial(result.total_logN, "Fe II"),
        partial(result.delta_v90, "Fe II"),
        partial(result.apparent_logN, NAME),
        partial(result.equivalent_width, NAME, method="pixels"),
    ):
        assert "km/s apart" in str(measure())
        assert "km/s apart" not in str(measure((-100, 100), z=Z))
