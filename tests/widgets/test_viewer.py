"""The page that shows the whole spectrum, worked with no browser on simulated spectra."""

import time

import astropy.units as u
import numpy as np
import pytest
from astropy.nddata import StdDevUncertainty
from ipywidgets import Checkbox
from panel_driver import KMS, PATIENCE, Gate, drag, find, press, put, text, widgets
from scipy.ndimage import gaussian_filter1d
from specutils import Spectrum

import astro_amlc as am
from astro_amlc.observation.axis import vacuum_to_air

C = 299792.458
FWHM = 20
LSF = am.GaussianLSF(FWHM * KMS)
# Two components at z = 1, 90 km/s apart, and a doublet at another redshift.
COLUMNS = [{"Mg II": 12.9, "Fe II": 13.1}, {"Mg II": 12.6, "Fe II": 12.8}]
TRUTH = am.cloud(COLUMNS[0], 1.0, 12) * am.cloud(COLUMNS[1], 1.0006, 10)
TRUTH *= am.VoigtLine("C IV", z=2.5, b=15, logN=13.6)


def simulate(model=TRUTH, low=5100, high=5700, step=6.0, sigma=0.01, **meta):
    x = low * np.exp(np.arange(0, C * np.log(high / low), step / 3) / C)
    flux = gaussian_filter1d(model(x), 3 * FWHM / 2.3548 / step, mode="nearest")[::3]
    flux += sigma * np.random.default_rng(int(low)).normal(size=flux.size)
    x = vacuum_to_air(x[::3]) if meta.get("medium") == "air" else x[::3]
    return spectrum_of(x, flux, np.full(x.size, sigma), meta=meta)


def spectrum_of(x, flux, sigma, **keywords):
    errors = None if sigma is None else StdDevUncertainty(sigma)
    return Spectrum(flux=flux * u.one, spectral_axis=x * u.AA, uncertainty=errors, **keywords)


SPECTRUM = simulate()


@pytest.fixture
def view(new_panel):
    return lambda *arguments, **keywords: new_panel(*arguments or [SPECTRUM], **keywords)


def axes(panel, label="spectrum"):
    return next(each for each in find(panel, "spectrum").figure.axes if each.get_label() == label)


def curve(panel, name="data"):
    return next(line for line in axes(panel).lines if line.get_label() == name).get_xydata().T


def send(panel, *events, on="spectrum", **more):
    """Send the canvas events as a browser does, each at the place where a wavelength now is."""
    canvas, owner = find(panel, "spectrum"), axes(panel, on)
    y = canvas.figure.bbox.height - owner.bbox.intervaly.mean()
    places = [owner.transData.transform((wavelength, 0))[0] for _, wavelength in events]
    for (kind, _), x in zip(events, places, strict=True):
        event = {"type": kind, "x": x, "y": y, "button": 0, "buttons": 1, "modifiers": []}
        canvas._handle_custom_msg(event | more, [])
    return owner.get_xlim() if on == "spectrum" else axes(panel).get_xlim()


def sweep(panel, start, stop=None, **more):
    stop = start if stop is None else stop
    events = ("button_press", start), ("motion_notify", stop), ("button_release", stop)
    return send(panel, *events, **more)


def key(panel, name):
    find(panel, "spectrum")._handle_custom_msg({"type": "key_press", "key": name}, [])
    return axes(panel).get_xlim()


def tiles(panel):
    found = widgets(find(panel, "tiles"))
    return {each.description: each for each in found if isinstance(each, Checkbox)}


def tick(panel, z, *names):
    put(panel, "redshift", str(z))
    for name in names:
        tiles(panel)[name].value = True


def test_a_million_pixels_are_thinned_and_no_line_is_lost(view):
    x = np.linspace(3000, 9000, 10**6)
    flux = np.ones(x.size)
    flux[[123456, 654321]] = 0.25, 7
    panel = view(spectrum_of(x, flux, np.full(x.size, 0.1)))
    drawn, heights = curve(panel)
    assert drawn.size < 2.1 * find(panel, "spectrum").figure.bbox.width
    assert (np.nanmin(heights), np.nanmax(heights)) == (0.25, 7)
    assert drawn[np.nanargmin(heights)] == pytest.approx(x[123456], abs=6000 / 800)
    put(panel, "go-to", "3740.5-3741")
    drawn, heights = curve(panel)
    assert drawn[heights == 0.25] == pytest.approx(x[123456] + [-0.003, 0.003])


def test_the_flux_range_holds_the_lines_but_not_noisy_ends_or_spikes(view):
    x, flux = SPECTRUM.spectral_axis.value, SPECTRUM.flux.value.copy()
    sigma = np.where((x < 5150) | (x > 5660), 8.0, 0.01)
    flux += (sigma > 1) * sigma * np.random.default_rng(0).normal(size=x.size)
    flux[2000] = 1000
    low, high = axes(view(spectrum_of(x, flux, sigma))).get_ylim()
    assert -0.2 < low < SPECTRUM.flux.min() and 1.03 < high < 1.3


def test_mouse_keys_and_buttons_move_through_the_spectrum(view):
    panel = view()
    whole = axes(panel).get_xlim()
    # The mouse is at whole columns of the canvas.
    column = np.ptp(whole) / axes(panel).bbox.width
    assert sweep(panel, 5500, 5600, on="strip") == pytest.approx((5500, 5600), abs=column)
    assert key(panel, "kHome") == pytest.approx(whole)
    assert sweep(panel, 5400, 5300) == pytest.approx((5300, 5400), abs=column)
    put(panel, "go-to", "5300-5400")
    assert key(panel, "kArrowRight") == pytest.approx((5350, 5450))
    assert key(panel, "shift+k+") == pytest.approx((5375, 5425))
    assert sweep(panel, 5400, 5380, modifiers=["shift"]) == pytest.approx((5395, 5445), abs=0.1)
    low, high = send(panel, ("scroll", 5405), step=1)
    assert high - low < 50 and (5405 - low) / (high - low) == pytest.approx(0.2, abs=0.003)
    assert np.mean(sweep(panel, 5400, 5200, on="strip")) == pytest.approx(5200, abs=column)
    put(panel, "go-to", "5200")
    put(panel, "drag", "Pan")
    assert np.mean(sweep(panel, 5200, 5190)) == pytest.approx(5210, abs=0.1)
    span = np.ptp(axes(panel).get_ylim())
    key(panel, "kArrowUp")
    assert np.ptp(axes(panel).get_ylim()) == pytest.approx(span / 1.5)
    for _ in range(9):
        press(panel, "go-left")
    assert axes(panel).get_xlim() == pytest.approx((whole[0], whole[0] + high - low))


def test_smoothing_errors_and_the_readout_show_the_good_pixels(view):
    x, flux = np.arange(5000.0, 5020), np.arange(20.0)
    flux[10] = 1e30
    panel = view(spectrum_of(x, flux, np.full(20, 0.6), mask=flux > 99))
    put(panel, "redshift", "1")
    send(panel, ("motion_notify", 5004.2))
    assert text(panel, "readout") == "5004.20 Å (rest 2502.10), flux 4 ± 0.6"
    put(panel, "smoothing", 3)
    np.testing.assert_allclose(curve(panel)[1][16:26:2], [8, 8.5, np.nan, 11.5, 12])
    np.testing.assert_allclose(curve(panel, "errors")[1][16:20:2], 0.6 / np.sqrt([3, 2]))


@pytest.mark.parametrize("medium", ["vacuum", "air"])
def test_a_click_and_a_name_give_the_redshift_the_ticks_and_the_stack(view, medium):
    convert = vacuum_to_air if medium == "air" else np.asarray
    panel = view(simulate(medium=medium))
    sweep(panel, convert(np.array(1550.78 * 3.5)) + 1)
    assert find(panel, "names").options[0] == "C IV 1550"
    put(panel, "names", "C IV 1550")
    assert float(find(panel, "redshift").value) == pytest.approx(2.5, abs=3.5 * 4 / C)
    assert list(tiles(panel))[:2] == ["C IV 1548", "C IV 1550"]
    assert set(list(tiles(panel))[2:]) == {"Si II 1526", "Fe II 1608"}
    marks = next(each for each in axes(panel).collections if each.get_label() == "ticks")
    rest = np.array([1526.707, 1548.204, 1550.781, 1608.451])
    places = sorted(mark[0, 0] for mark in marks.get_segments())
    assert places == pytest.approx(convert(3.5 * rest), abs=0.1)
    put(panel, "other-name", "Ti II 3384")
    assert next(iter(tiles(panel))) == "Ti II 3384"


def test_a_fit_grows_from_a_file_by_ions_and_systems_and_loses_nothing(view, tmp_path):
    path = tmp_path / "qso.txt"
    columns = SPECTRUM.spectral_axis.value, SPECTRUM.flux.value, SPECTRUM.uncertainty.array
    np.savetxt(path, np.transpose(columns), header="wave flux error")
    panel = view(path, medium="vacuum")
    assert (panel.wait(), panel.model, repr(panel)) == (
        None,
        None,
        "<FitPanel: no lines chosen yet>",
    )
    tick(panel, 1.0003, "Mg II 2796", "Mg II 2803")
    assert "states no resolution" in text(panel, "remarks")
    put(panel, "viewer-lsf", str(FWHM))
    result = press(panel, "fit-ticked")
    assert result.table["z"] == pytest.approx([1.0, 1.0006], abs=1e-5)
    drag(panel, "Exclude", 5586, 5587)

    press(panel, "to-spectrum")
    assert tiles(panel)["Mg II 2796"].disabled and np.nanmin(curve(panel, "model")[1]) < 0.6
    tick(panel, 1.0003, "Fe II 2600")
    press(panel, "fit-ticked")
    press(panel, "to-spectrum")
    tick(panel, 2.5, "C IV 1548", "C IV 1550")
    result = press(panel, "fit-ticked")
    names = ["c1 Mg II", "c2 Mg II", "c1 Fe II", "c2 Fe II", "c3 C IV"]
    assert result.table["name"].tolist() == names
    misses = (result.table["logN"] - [12.9, 12.6, 13.1, 12.8, 13.6]) / result.table["logN_std"]
    assert np.abs(misses).max() < 4
    assert result.model["c2 Fe II"].b.tied == am.Tie("c2 Mg II", "b")
    assert {each.segment.lsf.fwhm for each in result.segments} == {FWHM * KMS}
    assert not result.segments[0].segment.pixels.used.all()

    code, script = panel.to_code(), {}
    assert f"data = am.read_spectrum({str(path)!r}, medium='vacuum')" in code
    exec(code, script)
    assert script["result"].log_likelihood == result.log_likelihood


@pytest.mark.parametrize("then", ["wait", "cancel", "change"])
def test_a_fit_is_provisional_until_its_components_are_found(view, monkeypatch, tmp_path, then):
    gate, search = Gate(), am.find_components
    gate.shut()
    monkeypatch.setattr(am, "find_components", lambda *a, **k: gate() or search(*a, **k))
    panel = view(SPECTRUM, lsf=LSF)
    tick(panel, 1.0003, "Mg II 2796")
    find(panel, "fit-ticked").click()
    assert gate.reached.wait(PATIENCE)
    status = find(panel, "status").value
    assert "Provisional" in status and "amlc-stale" in status and "Converged" not in status
    find(panel, "path").value = str(tmp_path / "table")
    find(panel, "save-table").click()
    assert "It is the provisional fit" in text(panel, "status")
    if then == "cancel":
        panel.cancel()
    elif then == "change":
        panel.orders = (1,)
    gate.opened.set()
    assert len(panel.wait(PATIENCE).table) == (2 if then == "wait" else 1)
    status = text(panel, "status")
    assert "Provisional" not in status and ("stopped the search" in status) == (then == "change")


def test_a_typed_lsf_reaches_the_segments_that_had_none_and_each_segment_compares_its_ion(view):
    panel = view()
    tick(panel, 1.0, "Mg II 2796")
    put(panel, "with-search", False)
    button, labels = find(panel, "fit-ticked"), []
    button.observe(lambda change: labels.append(change.new), "description")
    assert press(panel, "fit-ticked").segments[0].segment.lsf is None
    assert labels == ["Setting up the fit…", "Fit Mg II ▸"]
    press(panel, "to-spectrum")
    tick(panel, 2.5, "C IV 1548")
    put(panel, "viewer-lsf", str(FWHM))
    result = press(panel, "fit-ticked")
    assert [each.segment.lsf.fwhm for each in result.segments] == [FWHM * KMS] * 2

    assert find(panel, "parameter").label == "total log N of C IV"
    put(panel, "segment", 0)
    assert find(panel, "parameter").label == "total log N of Mg II"
    assert "holds no" not in text(panel, "comparison")
    put(panel, "parameter", "total_logN_CIV")
    assert "holds no C IV" in text(panel, "comparison")


def test_each_order_that_holds_a_line_gives_a_segment_with_its_own_lsf(view):
    ends = [(5300, 5416), (5400, 5422), (5410, 5500)]
    orders = [simulate(low=a, high=b, lsf_fwhm=(FWHM + a / 1e4) * KMS) for a, b in ends]
    panel = view(orders)
    tick(panel, 2.5, "C IV 1548")
    put(panel, "with-search", False)
    result = press(panel, "fit-ticked")
    assert [each.segment.lsf.fwhm.value for each in result.segments] == [20.54, 20.541]
    assert result.table["logN"][0] == pytest.approx(13.6, abs=0.02)
    script = {"orders": orders}
    exec(panel.to_code("orders"), script)
    assert script["result"].log_likelihood == result.log_likelihood


def test_a_damped_line_is_named_and_gets_a_wide_segment_and_interlopers(view):
    truth = am.VoigtLine("H I 1215", z=2.5, b=30, logN=20.8)
    panel = view(simulate(truth, 4000, 4500, step=20.0, sigma=0.05), lsf=LSF)
    sweep(panel, 4268)
    put(panel, "names", find(panel, "names").options[0])
    tiles(panel)["H I 1215"].value = True
    result = press(panel, "fit-ticked")
    assert result.table["logN"][0] == pytest.approx(20.8, abs=0.03)
    assert truth(result.segments[0].segment.region).min() > 0.95
    assert "interlopers='fit'" in panel.to_code()


def test_a_panel_on_segments_reaches_the_rest_of_their_spectrum(view):
    segment = am.Segment(SPECTRUM, (5412, 5423) * u.AA, lsf=LSF, exclude=(5413, 5414) * u.AA)
    panel = view(am.VoigtLine("C IV 1548", z=2.5, b=15, logN=13.5), [segment])
    press(panel, "to-spectrum")
    tiles(panel)["C IV 1550"].value = True
    (fitted,) = press(panel, "fit-ticked").segments
    assert fitted.segment.region.value == pytest.approx([5412, 5436], abs=0.2)
    assert fitted.chi2 / fitted.n_pixels < 1.3 and not fitted.segment.pixels.used.all()


def test_a_blend_with_an_ion_that_is_seen_is_pointed_out(view):
    panel = view(simulate(am.cloud({"Zn II": 12.8, "Mg I": 12.5}, 1.0), 4000, 5800), lsf=LSF)
    tick(panel, 1, "Zn II 2026")
    assert text(panel, "remarks").startswith("Mg I 2026 is blended with Zn II 2026")
    tick(panel, 1, "Mg I 2852")
    assert not text(panel, "remarks")


def test_find_systems_lists_candidates_and_shows_the_chosen_one(view):
    panel = view(SPECTRUM, lsf=LSF)
    press(panel, "find-systems")
    deadline = time.monotonic() + PATIENCE
    while "Stop" in find(panel, "find-systems").description and time.monotonic() < deadline:
        time.sleep(0.05)
    with panel._session.lock:
        listed = {label.split(",")[0]: k for label, k in find(panel, "candidates").options}
    put(panel, "candidates", listed["z 2.5000  C IV"])
    assert next(iter(tiles(panel))) == "C IV 1548"
    assert np.mean(axes(panel).get_xlim()) == pytest.approx(1548.2 * 3.5, abs=1)


@pytest.mark.parametrize(
    ("name", "typed", "reply"),
    [
        ("redshift", "1,5", "Type a number"),
        ("redshift", "-3", "Type a number"),
        ("go-to", "100", "within 5100-"),
        ("go-to", "nan", "within 5100-"),
        ("more-lines", "Xx II", "Unknown species"),
        ("more-lines", "C IV", "does not cover C IV"),
        ("viewer-lsf", "wide", "cannot be 'wide'"),
    ],
)
def test_bad_typing_is_answered_and_changes_nothing(view, name, typed, reply):
    panel = view()
    tick(panel, 1, "Mg II 2796")
    put(panel, name, typed)
    assert reply in text(panel, "replies")
    assert tiles(panel)["Mg II 2796"].value


def test_bad_openings_name_the_cure(view):
    blank = spectrum_of(np.arange(5000.0, 5009), np.full(9, np.nan), None)
    for arguments, keywords, cure in [
        ([TRUTH], {}, "no spectrum"),
        ([SPECTRUM], {"regions": (5200, 5300) * u.AA}, "regions needs a model"),
        ([SPECTRUM], {"fwhm": 3}, "no keyword fwhm"),
        ([am.Segment(SPECTRUM)], {}, "Segments need a model"),
        ([blank], {}, "Every pixel is masked"),
    ]:
        with pytest.raises(am.AmlcError, match=cure):
            am.FitPanel(*arguments, **keywords)
    with pytest.raises(am.AmlcError, match="nothing to fit yet"):
        view().to_code()
