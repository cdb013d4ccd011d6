"""Each flag takes a line, and the buttons in it do what its advice says."""

from contextlib import closing

import astropy.units as u
import numpy as np
import pytest
from astropy.nddata import StdDevUncertainty
from matplotlib.text import Text
from panel_driver import (
    KMS,
    PATIENCE,
    assert_repeats,
    axes,
    collection,
    find,
    press,
    put,
    text,
    two_lines,
    widgets,
)
from specutils import Spectrum

import astro_amlc as am
from astro_amlc.results.flags import ADVICE
from astro_amlc.widgets.cures import CURES, Cures

SPECTRUM = am.example_spectrum()


def cure(panel, flag, label):
    (entry,) = (e for e in find(panel, "entries").children if f"<b>{flag}<" in e.children[0].value)
    next(each for each in widgets(entry) if label in getattr(each, "description", "")).click()
    return panel.wait(PATIENCE)


def test_every_flag_has_cures():
    assert set(CURES) >= set(ADVICE)
    assert all(hasattr(Cures, name) for names in CURES.values() for name in names)


def bounded():
    model = two_lines()
    model.b_0.max = 12
    return model


def with_needless_line():
    return two_lines() * am.VoigtLine("Mg II", z=1.002, logN=10.5, fixed={"z": True, "b": True})


def with_stated_lsf():
    spectrum = am.example_spectrum()
    spectrum.meta["lsf_fwhm"] = 12 * KMS
    return spectrum


def normalized():
    flux, level = SPECTRUM.flux.value, np.asarray(SPECTRUM.meta["continuum"])
    sigma = SPECTRUM.uncertainty.array / level
    return am.Segment.from_arrays(SPECTRUM.spectral_axis, flux / level, sigma).source.to_spectrum()


CLOSE = {"regions": (5592.1, 5594.2) * u.AA, "lsf": am.GaussianLSF(12 * KMS)}
CASES = {
    ("not_converged", "Go on"): lambda: {"maxiter": 1},
    ("at_bound", "Widen"): lambda: {"model": bounded()},
    ("at_bound", "Fix it"): lambda: {"model": bounded()},
    ("unconstrained", "Remove"): lambda: {"model": with_needless_line()},
    ("top_order", "two orders"): lambda: {"continuum": am.Legendre([0, 1])},
    ("poor_fit", "Learn"): lambda: {"noise_scale": 0.7},
    ("no_lsf", "file's"): lambda: {"data": with_stated_lsf()},
    ("little_continuum", "Widen"): lambda: CLOSE,
    ("little_continuum", "normalized"): lambda: {"data": normalized(), **CLOSE},
}


@pytest.mark.parametrize(("flag", "label"), CASES)
def test_a_cure_takes_its_flag_away(open_panel, flag, label):
    panel = open_panel(**CASES[flag, label]())
    assert ADVICE[flag].text in text(panel, "flags")
    assert flag not in cure(panel, flag, label).flags
    assert_repeats(panel, panel.to_code())


@pytest.mark.parametrize("label", ["spline", "Smooth"])
def test_a_stiff_continuum_gets_a_better_one(open_panel, label):
    panel = open_panel(continuum=am.Legendre([0, 1]))
    (segment,) = cure(panel, "top_order", label).segments
    assert len(segment.candidates) == 3 and segment.weights[2] > 0.99
    assert find(panel, "spline-1" if label == "spline" else "smooth").value


def test_the_other_optimum_can_be_taken_and_sought(open_panel):
    # One line fits either of two equal features.
    v = np.arange(-300, 301, 3.0)
    x = 2 * 2796.352 * np.exp(v / 299792.458)
    flux = 1 - 0.3 * np.exp(-(((np.abs(v) - 60) / 8) ** 2))
    segment = am.Segment.from_arrays(x, flux, 0.03, continuum=am.Legendre(0))
    panel = open_panel(am.VoigtLine("Mg II 2796", z=1.0, b=6, logN=12.5), segment, thorough=24)
    thorough = panel.result
    first = thorough.model.z.value
    second = cure(panel, "other_optimum", "other optimum").model.z.value
    assert sorted([first, second]) == pytest.approx([0.9996, 1.0004], abs=1e-5)
    put(panel, "thorough", False)
    Cures(panel._session, thorough, "other_optimum", print).search_thoroughly().action()
    assert "other_optimum" in panel.wait(PATIENCE).flags and find(panel, "thorough").value


def test_a_flag_can_start_the_sampler(open_panel, monkeypatch):
    sampled, sample = [], am.FitResult.sample

    def watched(result, **keywords):
        sampled.append(result)
        panel.cancel()
        return sample(result, **keywords)

    monkeypatch.setattr(am.FitResult, "sample", watched)
    panel = open_panel(with_needless_line())
    assert [cure(panel, "unconstrained", "Sample")] == sampled
    assert find(panel, "tabs").selected_index == 2


def test_a_dark_segment_can_be_removed():
    x = np.arange(5606, 5610, 0.1)
    dark = am.Segment.from_arrays(x, np.zeros(x.size), 0.03, continuum=am.Legendre(0))
    lit = am.Segment(SPECTRUM, (5586, 5600) * u.AA, lsf=am.GaussianLSF(12 * KMS))
    with pytest.warns(am.AmlcWarning, match="not reliable"):
        found = am.find_components("Mg II", [dark, lit], z=1.0, max_components=3)
    with closing(am.FitPanel(found)) as panel:
        panel.wait(PATIENCE)
        (kept,) = cure(panel, "dark_continuum", "Remove those").segments
    assert kept.n_pixels == found.segments[1].n_pixels


def test_a_dark_continuum_stays_flagged_for_as_long_as_it_is_dark(open_panel):
    x = np.arange(5606, 5610, 0.1)
    dark = am.Segment.from_arrays(x, np.zeros(x.size), 0.03, continuum=am.Legendre(0))
    lit = am.Segment(SPECTRUM, (5586, 5600) * u.AA, lsf=am.GaussianLSF(12 * KMS))
    panel = open_panel(None, [dark, lit])
    put(panel, "most", 3)
    with pytest.warns(am.AmlcWarning, match="not reliable"):
        found = press(panel, "find")
    assert found.solution.flags["dark_continuum"].segments == (0,)
    assert "dark_continuum" in press(panel, "refit").flags
    assert "dark_continuum" not in cure(panel, "dark_continuum", "Remove those").flags


def with_lone_line():
    """Give a doublet at z = 1, and 160 km/s to the red of its first line one with no partner."""
    x = np.arange(5585, 5615, 0.08)
    model = am.VoigtLine("Mg II", z=1.0, b=12, logN=12.9) * am.GaussianLine(5595.7, 0.15, 0.6)
    flux = model(x) + np.random.default_rng(0).normal(0, 0.025, x.size)
    return Spectrum(flux * u.one, x * u.AA, uncertainty=StdDevUncertainty(np.full(x.size, 0.025)))


def assert_only_the_lone_line_is_doubted(result):
    flag, owners = result.solution.flags["unconfirmed_component"], result.solution.parameters.owners
    (name,) = {owners[index].name for index in flag.parameters}
    assert result.model[name].z.value == pytest.approx(5595.7 / 2796.354 - 1, abs=2e-5)
    component, *_, place = flag.cause.partition(" Å")[0].split()
    assert name == f"{component} Mg II" and float(place) == pytest.approx(5595.7, abs=0.05)
    assert "unconfirmed_component" in result.total_logN("Mg II").flags


def test_the_fit_after_a_search_keeps_its_doubt_of_a_component(open_panel):
    panel = open_panel(am.VoigtLine("Mg II", z=1.0), with_lone_line(), noise="given")
    assert_only_the_lone_line_is_doubted(press(panel, "find"))
    assert "unconfirmed_component" not in cure(panel, "unconfirmed_component", "Remove").flags


def test_that_doubt_follows_a_component_that_the_viewer_renumbers(open_panel):
    elsewhere = am.VoigtLine("Na I", z=-0.048, logN=9, name="c4 Na I")
    elsewhere.z.fixed = elsewhere.b.fixed = elsewhere.logN.fixed = True
    panel = open_panel(elsewhere, with_lone_line(), noise="given")
    press(panel, "to-spectrum")
    put(panel, "redshift", "1")
    for box in widgets(find(panel, "tiles")):
        if getattr(box, "description", "").startswith("Mg II"):
            box.value = True
    result = press(panel, "fit-ticked")
    assert [line.name for line in result.lines] == ["c4 Na I", "c5 Mg II", "c6 Mg II"]
    assert_only_the_lone_line_is_doubted(result)


def test_a_chi_square_under_learned_noise_is_marked(open_panel):
    spectrum = am.example_spectrum()
    spectrum.uncertainty.array[:] /= 2
    panel = open_panel(None, spectrum, lsf=am.GaussianLSF(12 * KMS))
    for learns in (True, False):
        put(panel, "learn", learns)
        (title,) = (x.get_text() for x in axes(panel)[0].findobj(Text) if "χ²" in x.get_text())
        assert title.endswith("*") == ("* learned noise" in text(panel, "legend")) == learns


def test_a_cure_can_lead_to_the_line_and_its_controls(open_panel):
    panel = open_panel(bounded())
    find(panel, "tabs").selected_index = 2
    cure(panel, "at_bound", "Tie, bound")
    assert find(panel, "tabs").selected_index == 0 and find(panel, "bounds-1").value == "0.1, 12"


def test_interlopers_are_fitted_drawn_and_listed(open_panel):
    spectrum = am.example_spectrum()
    spectrum.flux[:] *= am.GaussianLine(5600, 0.2, 0.5)(spectrum.spectral_axis)
    panel = open_panel(None, spectrum, lsf=am.GaussianLSF(12 * KMS), noise="given")
    (found,) = cure(panel, "poor_fit", "interlopers").interlopers["wavelength"].value
    assert found == pytest.approx(5600, abs=0.05) and find(panel, "interlopers").value
    assert f"{found:.2f} Å" in text(panel, "measurements") and "interl" in text(panel, "legend")
    x, y = collection(panel, "interlopers").get_paths()[0].vertices.T
    near = np.abs(x - 5600) < 0.05
    assert y[near].min() / y[near].max() == pytest.approx(np.exp(-0.5), abs=0.08)
    assert len(find(panel, "lines").children) == 3
    assert_repeats(panel, panel.to_code())
    assert len(put(panel, "interlopers", False).interlopers) == 0


def test_the_weights_are_those_of_the_result_when_the_refits_disagree(open_panel, monkeypatch):
    compare = am.FitResult.compare

    def contrary(*arguments, **keywords):
        table = compare(*arguments, **keywords)
        table["weight"][:] = [1, 0, 1]
        return table

    monkeypatch.setattr(am.FitResult, "compare", contrary)
    panel = open_panel(continuum=am.Legendre([0, 1]))
    shown = text(panel, "comparison")
    assert "top_order" in panel.result.flags and "order 1 0.99" in shown
    assert "refitted for each, order 0 has the weight 1.00" in shown
    assert "width:99%" in find(panel, "weights").value.split("</span>")[1]
