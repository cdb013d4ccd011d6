"""Ties, bounds, ions and transitions are set in the panel, and its script repeats them."""

import astropy.units as u
import numpy as np
import pytest
from panel_driver import KMS, LSF, assert_repeats, assert_same_fit, drag, find, press, put, text
from specutils import Spectrum

import astro_amlc as am

Z = (1.0, 1.0004)
# The atomic weights of iron and magnesium.
THERMAL = np.sqrt(55.845 / 24.305)
IRON, OTHER_IRON, MAGNESIUM = (5194, 5208) * u.AA, (5167, 5181) * u.AA, (5700, 5714) * u.AA
OPTIONS = {"lsf": LSF, "continuum": am.Legendre(1), "noise": "given"}


def iron(species="Fe II 2600"):
    first = am.VoigtLine(species, z=Z[0], b=7, logN=13.2, name="a")
    return first * am.VoigtLine(species, z=Z[1], b=9, logN=12.9, name="b")


def magnesium(scale=THERMAL):
    first = am.VoigtLine("Mg I", z=Z[0], b=7 * scale, logN=12.1, name="c")
    return first * am.VoigtLine("Mg I", z=Z[1], b=9 * scale, logN=11.9, name="d")


def tied(scale):
    model = iron() * magnesium(scale)
    for follower, leader in ("ca", "db"):
        model[follower].z.tied = am.Tie(leader, "z")
        model[follower].b.tied = am.Tie(leader, "b", scale=scale)
    return model


@pytest.fixture(scope="module")
def spectrum():
    x = np.geomspace(5160, 5720, 8000) * u.AA
    weights = np.exp(-0.5 * (np.arange(-6, 7) / (12 / 2.355 / 3.862)) ** 2)
    passed = np.pad((iron("Fe II") * magnesium())(x), 6, mode="edge")
    flux = np.convolve(passed, weights / weights.sum(), "valid")
    flux += np.random.default_rng(0).normal(0, 0.01, x.size)
    sigma = am.Segment.from_arrays(x, flux, 0.01).source.to_spectrum().uncertainty
    return Spectrum(flux * u.one, x, uncertainty=sigma)


@pytest.fixture
def fit(spectrum):
    return lambda model, *regions: am.fit(model, spectrum, list(regions), **OPTIONS)


def test_ions_that_lie_together_are_tied_in_each_way(open_panel, spectrum, fit):
    panel = open_panel(iron() * magnesium(), spectrum, [IRON, MAGNESIUM], **OPTIONS)
    assert_same_fit(press(panel, "tie-all"), fit(tied(1.0), IRON, MAGNESIUM))
    turbulent = panel.result
    put(panel, "broadening", "thermal")
    thermal = press(panel, "tie-all")
    assert_same_fit(thermal, fit(tied(THERMAL), IRON, MAGNESIUM))
    assert thermal.log_likelihood > turbulent.log_likelihood + 10
    assert_repeats(panel, panel.to_code("data"), data=spectrum)
    put(panel, "broadening", "both")
    both = press(panel, "tie-all")
    # The width is all thermal: b^2 = 2 k T / m is 7 km/s for iron at 165,000 K.
    assert both.model["a"].temperature.value == pytest.approx(1.65e5, rel=0.2)
    assert both.model["c"].temperature.tied == am.Tie("a", "temperature")
    assert_repeats(panel, panel.to_code("data"), data=spectrum)
    put(panel, "broadening", "turbulent")
    assert press(panel, "tie-all").parameter_names == turbulent.parameter_names
    assert len(press(panel, "untie-all").parameter_names) == 12


def test_the_table_has_a_components_lines_together_with_its_velocity(open_panel, spectrum):
    panel = open_panel(tied(THERMAL), spectrum, [IRON, MAGNESIUM], **OPTIONS)
    rows = [row.children for row in find(panel, "lines").children[1:]]
    assert [row[1].description[0] for row in rows] == ["a", "c", "b", "d"]
    assert [text(panel, f"component-{i}") for i in (0, 2)] == ["1 +0.0", ""]
    number, velocity = text(panel, "component-1").split()
    assert number == "2" and float(velocity) == pytest.approx(299792.458 * 0.0002, abs=0.5)
    model = press(panel, "remove-0").model
    assert not model["c"].b.tied and model["c"].b.value == pytest.approx(7 * THERMAL, rel=0.1)


def test_one_line_is_tied_and_bounded(open_panel, spectrum):
    panel = open_panel(iron(), spectrum, IRON, **OPTIONS)
    press(panel, "name-1")
    assert find(panel, "line-menu").value == 1 and find(panel, "bounds-1").value == "0.1, 1000"
    assert put(panel, "bounds-1", "2, 8").model["b"].b.value == pytest.approx(8)
    assert panel.model["a"].b.bounds == (0.1, 1000)
    put(panel, "bound-all", True)
    assert [line.logN.bounds for line in put(panel, "bounds-2", "11,").model] == [(11, None)] * 2
    before = put(panel, "tie-b", 0)
    assert before.model["b"].b.tied == am.Tie("a", "b")
    assert_repeats(panel, panel.to_code("data"), data=spectrum)
    put(panel, "line-menu", 0)
    for name, value, words in [("tie-b", 1, "cycle"), ("bounds-1", "9, 3", "lower and the upper")]:
        shown = find(panel, name).value
        assert put(panel, name, value) is before and words in text(panel, "status")
        assert find(panel, name).value == shown


def test_an_ion_is_added_to_all_components_and_dropped(open_panel, spectrum, fit):
    panel = open_panel(iron(), spectrum, IRON, **OPTIONS)
    put(panel, "named", "Mg I")
    put(panel, "broadening", "thermal")
    result = press(panel, "add-named")
    assert "Mg I to 2 components" in text(panel, "status") and find(panel, "segment").value == 1
    regions = [each.segment.region for each in result.segments]
    assert_same_fit(result, fit(tied(THERMAL), *regions))
    assert_repeats(panel, panel.to_code("data"), data=spectrum)
    assert press(panel, "add-named") is result and "already" in text(panel, "status")
    put(panel, "named", "Mg I 2852")
    assert_same_fit(press(panel, "drop-segment"), fit(iron(), IRON))
    panel.undo()
    put(panel, "named", "Mg I")
    assert_same_fit(press(panel, "drop-named"), fit(iron(), IRON))
    for name, words in [("Zn II", "outside the spectrum"), ("Xx", "species"), ("", "Type an ion")]:
        put(panel, "named", name)
        press(panel, "add-named")
        assert words in text(panel, "status")


def test_lines_that_lie_together_get_one_line_of_a_new_ion_though_untied(open_panel, spectrum):
    panel = open_panel(iron() * magnesium(), spectrum, [IRON, MAGNESIUM], **OPTIONS)
    put(panel, "pause", True)
    put(panel, "named", "Mn II")
    press(panel, "add-named")
    assert [line.z.tied.name for line in panel.model if line.ion == "Mn II"] == ["a", "b"]


def test_a_transition_is_added_and_dropped_by_name(open_panel, spectrum, fit):
    panel = open_panel(iron(), spectrum, IRON, **OPTIONS)
    put(panel, "named", "Fe II 2586")
    result = press(panel, "add-named")
    regions = [each.segment.region for each in result.segments]
    assert_same_fit(result, fit(iron(["Fe II 2586", "Fe II 2600"]), *regions))
    assert_same_fit(press(panel, "drop-named"), fit(iron(), IRON))
    wide = open_panel(iron("Fe II"), spectrum, (5167, 5208) * u.AA, **OPTIONS)
    put(wide, "named", "Fe II 2586")
    names = [each.name for each in press(wide, "drop-named").model["a"].transitions]
    assert "Fe II 2600" in names and "Fe II 2586" not in names
    assert "still fitted" in text(wide, "status")


@pytest.mark.parametrize("species", ["Fe II 2586", "Fe II", ""])
def test_a_click_on_a_transition_that_the_lines_lack_models_it(open_panel, spectrum, fit, species):
    panel = open_panel(iron()[0], spectrum, IRON, **OPTIONS)
    find(panel, "low").value, find(panel, "high").value = map(str, OTHER_IRON.value)
    press(panel, "add-region")
    assert "lack Fe II 2586" in text(panel, "status")
    put(panel, "species", species)
    expected = fit(iron(["Fe II 2586", "Fe II 2600"]), IRON, OTHER_IRON)
    assert_same_fit(drag(panel, "Add line", 2586.65 * (1 + Z[1]), pane=1), expected)
    panel.undo()
    (line,) = drag(panel, "Add line", 2586.65 * (1 + Z[0]), pane=1).lines
    assert len(line.transitions) == 2


def test_in_a_pause_a_value_can_be_typed_and_then_fixed(open_panel, spectrum, fit):
    panel = open_panel(tied(1.0), spectrum, [IRON, MAGNESIUM], **OPTIONS)
    assert put(panel, "pause", True) is not None
    assert put(panel, "b-0", "5.5") is None and "Paused" in panel.error
    assert (find(panel, "b-0").value, find(panel, "b-2").value) == ("5.5", "5.5")
    assert put(panel, "fix-b-0", True) is None
    model = tied(1.0)
    model.b_0, model.b_0.fixed = 5.5 * KMS, True
    assert_same_fit(press(panel, "refit"), fit(model, IRON, MAGNESIUM))
    assert put(panel, "fix-b-0", False) is None
    assert_same_fit(put(panel, "pause", False), fit(tied(1.0), IRON, MAGNESIUM))


def test_a_zero_level_and_a_resolving_power_can_be_typed(open_panel, spectrum):
    panel = open_panel(iron(), spectrum, IRON, **OPTIONS)
    put(panel, "lsf", "R=25000")
    result = put(panel, "zero", "2")
    zero = am.Legendre(0, prior=am.NormalPrior(0, (0.02 * result.segments[0].segment.level) ** 2))
    options = OPTIONS | {"lsf": am.GaussianLSF(resolution=25000), "foreground": zero}
    assert_same_fit(result, am.fit(iron(), spectrum, IRON, **options))
    assert find(panel, "zero").value == "2"
    assert_repeats(panel, panel.to_code("data"), data=spectrum)
    assert put(panel, "zero", "").segments[0].segment.foreground is None


def test_a_search_reaches_every_line_that_it_replaces(open_panel):
    near = am.VoigtLine("Fe II 2600", z=1.0, b=9, logN=13.4)
    far = am.VoigtLine("Fe II 2600", z=1.006, b=9, logN=13.1)  # 900 km/s away
    wavelength = np.arange(5190, 5228, 0.07) * u.AA
    flux = np.random.default_rng(0).normal((near * far)(wavelength), 0.02)
    segment = am.Segment.from_arrays(wavelength, flux, 0.02, continuum=am.Legendre(0))
    found = press(open_panel(near * far, [segment]), "find").table
    assert np.all(np.abs(found["logN"] - [13.4, 13.1]) < 4 * found["logN_std"]) and len(found) == 2
