"""The work outlasts the panel: in a file, in a result, in the kernel and in the notebook."""

import base64
import io
from types import SimpleNamespace

import astropy.units as u
import IPython.display
import numpy as np
import pytest
from panel_driver import (
    LSF,
    REGIONS,
    assert_repeats,
    assert_same_fit,
    drag,
    find,
    press,
    put,
    text,
    two_lines,
)
from PIL import Image

import astro_amlc as am
from astro_amlc.io.saving.results import read_with_panel, write_with_panel

SHOWN = [
    *(f"order-{k}" for k in range(9)),
    *("spline-0", "spline-1", "known", "prior", "lsf", "lsf-error", "zero", "learn", "interlopers"),
    *("low", "high", "z-0", "b-1", "logN-1", "fix-z-1"),
]


def edit(panel):
    """Make one change of each kind."""
    put(panel, "pause", True)
    drag(panel, "Exclude", 5597, 5598)
    drag(panel, "Region", 5587, 5599.5)
    press(panel, "name-1")
    edits = {"order-0": False, "order-5": True, "spline-0": True, "prior": "scaled: within 17%"}
    edits |= {"lsf": "13", "lsf-error": "5", "zero": "1", "learn": False, "interlopers": True}
    for name, value in (edits | {"tie-b": 0, "bounds-2": "12, 14", "fix-z-1": True}).items():
        put(panel, name, value)
    assert put(panel, "pause", False) is not None


def assert_same_work(panel, earlier):
    assert repr(panel.wait()) == repr(earlier.result)
    assert [find(panel, name).value for name in SHOWN] == [find(earlier, n).value for n in SHOWN]
    assert panel.model["red"].logN.bounds == (12, 14)


def test_a_saved_fit_and_a_result_reopen_whole(open_panel, new_panel, tmp_path):
    spectrum = am.example_spectrum()
    spectrum.flux[100] *= 3  # a spike, which the fit leaves out
    level = {"wavelength": spectrum.spectral_axis.value, "flux": spectrum.meta["continuum"]}
    continuum = [am.Legendre(), am.KnownContinuum(level)]
    panel = open_panel(None, spectrum, REGIONS, lsf=LSF, continuum=continuum)
    put(panel, "known", False)
    edit(panel)
    put(panel, "path", str(tmp_path / "work"))
    press(panel, "save-fit")
    for given in (panel.result, str(tmp_path / "work.asdf")):
        again = new_panel(given)
        assert_same_work(again, panel)
        assert_repeats(panel, again.to_code("data"), data=spectrum)
    assert_repeats(panel, again.to_code())
    # The known continuum was off, and so is in no segment of the result.
    assert_same_fit(put(again, "known", True), put(panel, "known", True))


def test_a_fit_that_no_panel_made_is_shown_as_it_is(new_panel, tmp_path):
    spectra = [am.example_spectrum(seed) for seed in (1, 2)]
    result = am.fit(two_lines(), spectra, lsf=LSF, exclude=(5598, 5599) * u.AA)
    result.write(tmp_path / "plain.asdf")
    result.model.logN_0 = 20
    for given in (result, tmp_path / "plain.asdf"):
        panel, script = new_panel(given), {"spectra": spectra}
        assert repr(panel.wait()) == repr(result)
        exec(panel.to_code("spectra"), script)
        assert_same_fit(script["result"], panel.result)
    assert new_panel(result, maxiter=500).wait().converged
    with pytest.raises(am.AmlcError, match="Give it alone"):
        am.FitPanel(result, spectra)
    with pytest.raises(am.AmlcError, match="Cannot read"):
        am.FitPanel(tmp_path / "absent.asdf")


def test_a_files_script_has_the_edits_to_a_segment_and_no_code_but_a_path(
    open_panel, new_panel, tmp_path
):
    segment = am.Segment(am.example_spectrum(), lsf=LSF)
    panel, path = open_panel(None, segment), tmp_path / "work.asdf"
    put(panel, "lsf", "13")
    put(panel, "path", str(path))
    press(panel, "save-fit")
    result, state = read_with_panel(path)
    for reader, is_kept in [("am.read_spectrum('q.fits')", True), ("print('q.fits')", False)]:
        write_with_panel(result, state | {"reader": reader}, path, overwrite=True)
        again = new_panel(path)
        assert ("q.fits" in again.to_code()) == is_kept
    assert_repeats(panel, again.to_code("data"), data=segment)


def test_the_fit_is_saved_as_one_goes_but_over_no_other_file(open_panel, tmp_path):
    panel, path = open_panel(), tmp_path / "work.asdf"
    path.write_text("mine")
    put(panel, "path", str(path))
    put(panel, "keep", True)
    assert not find(panel, "keep").value and path.read_text() == "mine"
    put(panel, "overwrite", True)
    put(panel, "keep", True)
    result = drag(panel, "Exclude", 5597, 5598)
    assert repr(am.FitResult.read(path)) == repr(result)
    put(panel, "keep", False)
    put(panel, "order-0", False)
    assert repr(am.FitResult.read(path)) == repr(result)


@pytest.mark.parametrize("name", ["fit_z1.79", "fit_z1.79.asdf"])
def test_each_kind_of_file_gets_its_suffix(open_panel, tmp_path, name):
    panel = open_panel()
    put(panel, "path", str(tmp_path / name))
    press(panel, "save-fit")
    press(panel, "save-table")
    assert sorted(each.name for each in tmp_path.iterdir()) == ["fit_z1.79.asdf", "fit_z1.79.ecsv"]


def test_a_cell_that_is_run_again_offers_the_work(open_panel):
    def run_cell(seed=77):
        return open_panel(None, am.example_spectrum(seed), REGIONS, lsf=LSF)

    first = run_cell()
    assert find(first, "earlier").layout.display == "none"
    edit(first)
    assert find(run_cell(78), "earlier").layout.display == "none"
    # A slip in the second panel does not cost the first one's work.
    put(run_cell(), "order-1", False)
    panel = run_cell()
    labels = [label[10:] for label, _ in find(panel, "works").options]
    assert labels == ["2 lines, 2 segments, 0 masks", "2 lines, 2 segments, 1 mask"]
    press(panel, "discard")
    press(panel, "restore")
    assert_same_work(panel, first)
    assert_repeats(panel, panel.to_code("data"), data=am.example_spectrum(77))
    assert find(panel, "earlier").layout.display == "none"
    assert press(panel, "undo").segments[0].n_excluded == 0


def test_the_notebook_gets_the_latest_figure_and_table(open_panel, monkeypatch):
    shown = []

    def display(bundle, raw, display_id=None):
        shown.append(bundle)
        return SimpleNamespace(update=lambda new, raw: shown.append(new))

    monkeypatch.setattr(IPython.display, "display", display)
    panel = open_panel()
    panel._ipython_display_()
    result = drag(panel, "Exclude", 5597, 5598)
    assert result._repr_html_() in shown[-1]["text/html"]
    before = shown[-1]["image/png"]
    find(panel, "flux").value = "Normalized"
    picture = Image.open(io.BytesIO(base64.b64decode(shown[-1]["image/png"])))
    find(panel, "canvas").draw()
    assert np.array_equal(picture, np.asarray(find(panel, "canvas").buffer_rgba())[..., :3])
    assert shown[-1]["image/png"] != before
    panel.orders = ()
    panel.wait()
    assert shown[-1]["text/plain"] == text(panel, "status")
