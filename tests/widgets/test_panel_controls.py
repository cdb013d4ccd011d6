"""Each control gives the fit that the same arguments give ``am.fit``."""

import astropy.units as u
import numpy as np
import pytest
from astropy.table import Table
from panel_driver import (
    KMS,
    LSF,
    REGIONS,
    assert_same_fit,
    drag,
    find,
    press,
    put,
    text,
    two_lines,
    widgets,
)
from scipy import stats

import astro_amlc as am

SPECTRUM = am.example_spectrum()


def fit(regions=None, model=None, **options):
    model = two_lines() if model is None else model
    return am.fit(model, SPECTRUM, regions, **{"lsf": LSF, **options})


def test_orders_follow_the_toggles_and_python(open_panel):
    model = two_lines()
    panel = open_panel(model)
    assert panel.orders == (0, 1, 2, 3, 4)
    assert panel.result.log_likelihood == fit().log_likelihood
    seen = []
    panel.observe(lambda change: seen.append(change.new), "orders")
    assert_same_fit(put(panel, "order-2", False), fit(continuum=am.Legendre([0, 1, 3, 4])))
    panel.orders = np.array([11, 2])
    assert_same_fit(panel.wait(), fit(continuum=am.Legendre([2, 11])))
    assert seen == [(0, 1, 3, 4), (2, 11)]
    assert [k for k in range(13) if find(panel, f"order-{k}").value] == [2, 11]
    assert panel.model is panel.result.model
    assert np.array_equal(model.parameters, two_lines().parameters)


def test_bad_orders_are_refused_and_lose_nothing(open_panel):
    panel = open_panel()
    before = panel.result
    for orders in [(-1,), (1.5,), "12", (2, 2), None]:
        with pytest.raises(am.AmlcError):
            panel.orders = orders
        assert panel.wait() is before, orders


def test_bad_arguments_are_refused_at_once():
    with pytest.raises(am.AmlcError, match="no pixels"):
        am.FitPanel(two_lines(), SPECTRUM, (100, 200) * u.AA)
    with pytest.raises(am.AmlcError, match="Astropy model"):
        am.FitPanel(SPECTRUM, two_lines())


def test_with_every_order_off_there_is_a_message_and_no_result(open_panel):
    panel = open_panel()
    panel.orders = ()
    assert panel.wait() is None
    assert "at least one" in panel.error and panel.error in text(panel, "status")
    assert "±" not in text(panel, "comparison") + text(panel, "measurements")
    assert "±" not in find(panel, "logN-0").description
    assert put(panel, "order-3", True).segments[0].candidates == ["order 3"]
    assert panel.error == ""


def test_a_toggle_acts_on_all_segments_or_the_selected_one(open_panel):
    panel = open_panel(None, None, REGIONS, continuum=am.Legendre([1, 2]))
    put(panel, "everywhere", False)
    drag(panel, "Zoom", 5610, pane=1)
    put(panel, "order-1", False)
    assert panel.orders == (2,)
    put(panel, "segment", 0)
    assert panel.orders == (1, 2)
    put(panel, "everywhere", True)
    assert [len(each.candidates) for each in put(panel, "order-3", True).segments] == [3, 2]
    panel.orders = panel.orders
    assert [len(each.candidates) for each in panel.wait().segments] == [3, 3]


def test_weights_and_priors_survive_toggling(open_panel):
    prior = am.NormalPrior([10, 0, 0, 0], [4, 1, 1, 0.01])
    panel = open_panel(continuum=am.Legendre([1, 2, 3], weights=[1, 2, 30], prior=prior))
    lower = am.Legendre([1, 2], weights=[1, 2], prior=am.NormalPrior([10, 0, 0], [4, 1, 1]))
    assert_same_fit(put(panel, "order-3", False), fit(continuum=lower))
    whole = am.Legendre([1, 2, 3], weights=[1, 2, 30], prior=prior)
    assert_same_fit(put(panel, "order-3", True), fit(continuum=whole))


def test_splines_toggle(open_panel):
    panel = open_panel(continuum=[am.Legendre(2), am.Spline(15 * u.AA)])
    assert find(panel, "spline-0").description == "15 Å"
    assert_same_fit(put(panel, "spline-0", False), fit(continuum=am.Legendre(2)))
    spline = am.Spline(u.Quantity(find(panel, "spline-1").description))
    assert_same_fit(put(panel, "spline-1", True), fit(continuum=[am.Legendre(2), spline]))


def test_lsf_prior_and_noise_can_be_changed_and_undone(open_panel):
    panel = open_panel()
    first = panel.result
    options = {"lsf": am.GaussianLSF(15 * KMS)}
    assert_same_fit(put(panel, "lsf", "15"), fit(**options))
    options["lsf"] = am.GaussianLSF(0.25 * u.AA)
    assert_same_fit(put(panel, "lsf", "0.25 Å"), fit(**options))
    options["continuum"] = am.Legendre(prior=am.ScaledPrior(0.03))
    assert_same_fit(put(panel, "prior", "scaled: within 3%"), fit(**options))
    last = put(panel, "noise", True)
    assert_same_fit(last, fit(**options, noise_scale="fit"))
    assert f"Å {last.segments[0].noise_scale:.3f} ±" in text(panel, "measurements")
    for _ in range(4):
        press(panel, "undo")
    assert panel.result.log_likelihood == first.log_likelihood
    assert (find(panel, "lsf").value, find(panel, "noise").value) == ("12 km/s", False)
    assert find(panel, "undo").disabled
    assert_same_fit(press(panel, "redo"), fit(lsf=am.GaussianLSF(15 * KMS)))


def test_the_error_of_the_lsf_is_shared_and_outlasts_a_new_width(open_panel):
    regions = [(5588, 5598) * u.AA, (5602, 5612) * u.AA]
    panel = open_panel(regions=regions)
    put(panel, "lsf-error", "10")
    expected = fit(regions=regions, lsf=am.GaussianLSF(13 * KMS, width_error=0.1))
    assert_same_fit(put(panel, "lsf", "13"), expected)
    assert panel.result.parameter_names == expected.parameter_names
    assert "lsf scale" in text(panel, "measurements") and "width_error=0.1" in panel.to_code()
    assert_same_fit(put(panel, "lsf-error", ""), fit(regions=regions, lsf=am.GaussianLSF(13 * KMS)))


def test_smooth_and_known_continua_can_be_chosen(open_panel):
    level = am.example_spectrum().meta["continuum"]
    level = {"wavelength": am.example_spectrum().spectral_axis.to_value(u.AA), "flux": level}
    panel = open_panel(continuum=am.KnownContinuum(level))
    known = am.KnownContinuum(level, [0.02, 0.01])
    assert_same_fit(put(panel, "known-error", "2, 1"), fit(continuum=known))
    put(panel, "prior", "scaled: within 3%")  # which these two do not take
    assert_same_fit(put(panel, "smooth", True), fit(continuum=[known, am.Smooth()]))
    assert_same_fit(put(panel, "known", False), fit(continuum=am.Smooth()))
    assert find(panel, "known-error").disabled and "am.Smooth(" in panel.to_code()


def test_the_prior_for_smooth_curves_can_be_chosen(open_panel):
    panel = open_panel()
    smooth = am.Legendre(prior=am.ScaledPrior(0.3, decays=[0.15, 0.3, 0.5, 0.7]))
    assert_same_fit(put(panel, "prior", "scaled: smooth"), fit(continuum=smooth))
    assert find(panel, "prior").value == "scaled: smooth"


@pytest.mark.parametrize(
    ("name", "value"), [("lsf", "wide"), ("lsf", "-3"), ("b-0", "x"), ("b-0", "-1"), ("z-0", "nan")]
)
def test_bad_text_is_explained_and_put_back(open_panel, name, value):
    panel = open_panel()
    before, shown = panel.result, find(panel, name).value
    assert put(panel, name, value) is before
    assert "amlc-error" in find(panel, "status").value
    assert "Unexpected" not in text(panel, "status")
    assert find(panel, name).value == shown


def test_values_can_be_fixed_edited_and_freed(open_panel):
    panel = open_panel()
    put(panel, "fix-b-1", True)
    model = two_lines()
    model.b_1, model.b_1.fixed = 7.5 * KMS, True
    assert_same_fit(put(panel, "b-1", "7.5"), fit(model=model))
    assert_same_fit(put(panel, "fix-b-1", False), fit())
    row = panel.result.table[0]
    assert float(find(panel, "logN-0").value) == pytest.approx(row["logN"], abs=row["logN_std"] / 9)
    assert float(find(panel, "logN-0").description[2:]) == pytest.approx(row["logN_std"], rel=0.05)


@pytest.mark.parametrize(
    ("axis", "place", "pane"), [("Wavelength", 5609.3, 0), ("Velocity", 60, 1)]
)
def test_a_click_on_either_transition_adds_the_missing_component(open_panel, axis, place, pane):
    panel = open_panel(two_lines()[0])
    put(panel, "axis", axis)
    assert_same_fit(drag(panel, "Add line", place, pane=pane), fit())
    assert panel.model.submodel_names == ("blue", "blue 2")


def test_the_last_line_can_be_removed_and_a_species_added(open_panel):
    panel = open_panel(two_lines()[0])
    assert len(press(panel, "remove-0").table) == 0
    drag(panel, "Add line", 5592.7)
    assert "Type the species" in text(panel, "status")
    put(panel, "species", "Mg II")
    assert_same_fit(drag(panel, "Add line", 5592.7), fit(model=two_lines()[0]))


def test_ties_are_copied_with_a_component_and_survive_their_leader(open_panel):
    other = am.Transition(2799, 0.1, 1e8, ion="Fe II")
    panel = open_panel(am.cloud({"Mg II": 13, other: 11}, z=1.0, b=12, name="a"))
    model = drag(panel, "Add line", 5593.85).model
    assert [line.ion for line in model] == ["Mg II", "Fe II"] * 2
    assert model[3].b.tied == am.Tie(model[2].name, "b") and find(panel, "b-3").disabled
    model = press(panel, "remove-2").model
    assert not model[2].z.tied and model[1].z.tied == am.Tie("a Mg II", "z")


def test_priors_stay_with_their_line(open_panel):
    prior = stats.norm(5, 0.01)
    panel = open_panel(priors={"b_1": prior, "blue.b": stats.norm(14, 1)})
    assert press(panel, "remove-0").priors == {"b": prior}
    assert list(drag(panel, "Add line", 5592.7).priors) == ["b_0"]


def test_a_line_is_not_removed_from_under_a_function_tie(open_panel):
    model = two_lines() * am.VoigtLine("Mg II", z=1.001, logN=11)
    model.b_2.tied = lambda m: m.b_1
    panel = open_panel(model)
    assert len(press(panel, "remove-0").table) == 3
    assert "tied by a function" in text(panel, "status")


def test_drags_exclude_include_and_set_the_region(open_panel):
    # Half way between pixels, where the mouse's rounding cannot matter.
    edges = SPECTRUM.spectral_axis.bin_edges.value
    low, a, b, c, d, high = edges[edges.searchsorted([5587, 5598, 5599, 5600, 5602, 5613])]
    panel = open_panel(None, None, (5590, 5610) * u.AA)
    expected = fit((5590, 5610) * u.AA, exclude=(a, d) * u.AA)
    assert_same_fit(drag(panel, "Exclude", d, a), expected)
    left = [(a, b) * u.AA, (c, d) * u.AA]
    assert_same_fit(drag(panel, "Include", b, c), fit((5590, 5610) * u.AA, exclude=left))
    assert_same_fit(drag(panel, "Region", low, high), fit((low, high) * u.AA, exclude=left))
    assert drag(panel, "Exclude", 5586.7, 5614) is None
    assert "Too few pixels" in panel.error


def test_segments_can_be_added_and_removed_but_not_overlap(open_panel):
    panel = open_panel(None, None, REGIONS[0])
    find(panel, "low").value, find(panel, "high").value = "5599", "5614"
    assert len(press(panel, "add-region").segments) == 1
    assert "count twice" in text(panel, "status")
    find(panel, "low").value = "5601"
    assert_same_fit(press(panel, "add-region"), fit(REGIONS))
    assert find(panel, "segment").value == 1 and find(panel, "low").value == "5601"
    put(panel, "segment", 0)
    assert_same_fit(press(panel, "remove-region"), fit(REGIONS[1]))


def test_a_list_of_spectra_gives_a_segment_of_each(open_panel):
    spectra = [am.example_spectrum(seed) for seed in (1, 2)]
    panel = open_panel(None, spectra, lsf=LSF)
    assert panel.result.log_likelihood == am.fit(two_lines(), spectra, lsf=LSF).log_likelihood
    put(panel, "segment", 1)
    assert put(panel, "shift", True).parameter_names[-1] == "segment1.velocity_shift"


def test_the_comparison_and_measurements_are_those_of_the_result(open_panel):
    panel = open_panel(None, None, REGIONS)
    result = put(panel, "segment", 1)
    table = result.compare(1)
    for name in ("total_logN_MgII", "b_1"):
        for row in table[:-1]:
            value, std = (u.Quantity(row[key]).value for key in (name, f"{name}_std"))
            assert str(am.Measurement(value, std)) in text(panel, "comparison")
        put(panel, "parameter", "b_1")
    best = am.Measurement(result.model.b_1.value, result.model.b_1.std)
    assert f"averaged {best}" in text(panel, "comparison")
    assert f"order 2 {result.segments[1].weights[2]:.2f}" in text(panel, "comparison")
    shown = text(panel, "measurements")
    assert str(result.total_logN("Mg II")) in shown
    assert str(result.equivalent_width("Mg II 2803")).replace("Angstrom", "Å") in shown


def test_flags_and_warnings_are_shown_with_their_advice(open_panel):
    panel = open_panel(continuum=am.Legendre([0, 1]))
    assert "Add higher orders" in text(panel, "flags")
    panel.orders = range(5)
    panel.wait()
    assert text(panel, "flags") == "No flags."


def test_correlated_residuals_are_shown():
    noise = np.random.default_rng(0).normal(0, 0.3, SPECTRUM.flux.size + 1)
    flux = 10 * two_lines()(SPECTRUM.spectral_axis) + (noise[1:] + noise[:-1]) / np.sqrt(2)
    segment = am.Segment.from_arrays(SPECTRUM.spectral_axis, flux, 0.3)
    panel = am.FitPanel(two_lines(), segment)
    learned, shown = panel.wait().notes, text(panel, "flags")
    assert find(panel, "learn").value
    given = put(panel, "learn", False).notes
    shown += text(panel, "flags")
    panel.close()
    for notes, words in (learned, "Noise learned"), (given, "residuals are correlated by"):
        assert any(words in note for note in notes) and words in shown


def test_find_components_and_sample(open_panel):
    panel = open_panel(two_lines()[0], continuum=am.Legendre(2))
    result = press(panel, "find")
    assert_same_fit(result, fit(continuum=am.Legendre(2)))
    assert text(panel, "tables")
    press(panel, "sample")
    assert panel.result is result and panel.posterior.converged
    total = panel.posterior.total_logN("Mg II")
    assert str(total) in text(panel, "measurements")
    assert total.value == pytest.approx(result.total_logN("Mg II").value, abs=total.std)
    put(panel, "order-3", True)
    assert panel.posterior is None and text(panel, "tables") == ""


def test_names_stay_text(open_panel):
    name = '"><img src=x onerror=alert(1)> $\\bad{$'
    line = am.VoigtLine("Mg II", z=1.0, name=name) * am.GaussianLine(
        5600, 0.2, 0.1, name=name + "2"
    )
    panel = open_panel(line, name=name, noise_scale="fit", continuum=am.Legendre([0, 1]))
    markup = [each.value for each in widgets(panel) if type(each).__name__ == "HTML"]
    assert not any("<img" in each for each in markup)
    assert name in text(panel, "flags") and name in find(panel, "name").description
    assert "image/png" in panel._repr_mimebundle_()


def test_saving_never_overwrites_unasked(open_panel, tmp_path):
    panel = open_panel()
    put(panel, "path", str(tmp_path / "out"))
    for what, suffix in [
        ("table", ".ecsv"),
        ("figure", ".pdf"),
        ("stack", ".pdf"),
        ("fit", ".asdf"),
    ]:
        path = tmp_path / f"out{suffix}"
        path.write_text("mine")
        press(panel, f"save-{what}")
        assert path.read_text() == "mine" and "exists" in text(panel, "status")
        put(panel, "overwrite", True)
        press(panel, f"save-{what}")
        assert "Saved" in text(panel, "status") and not find(panel, "overwrite").value
    assert np.array_equal(Table.read(tmp_path / "out.ecsv")["logN"], panel.result.table["logN"])
    assert (tmp_path / "out.pdf").read_bytes().startswith(b"%PDF")
    assert am.FitResult.read(tmp_path / "out.asdf").log_likelihood == panel.result.log_likelihood


def test_search_uses_the_transitions_of_all_of_an_ions_lines(open_panel):
    split = am.VoigtLine("Mg II 2796", z=1.0) * am.VoigtLine("Mg II 2803", z=1.0)
    result = press(open_panel(split, continuum=am.Legendre(2)), "find")
    assert result.table["logN"] == pytest.approx([13.1, 12.5], abs=0.05)
    assert [len(line.transitions) for line in result.lines] == [2, 2]
    assert not result.flags
