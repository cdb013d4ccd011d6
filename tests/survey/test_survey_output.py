"""Saving, resuming and refusing."""

import json
import shutil
from concurrent.futures import ThreadPoolExecutor
from functools import partial
from pathlib import Path

import astropy.units as u
import numpy as np
import pytest
from astropy.convolution import Gaussian1DKernel
from astropy.modeling.models import Const1D
from astropy.table import Table
from scipy import stats
from survey_spectra import (
    DOUBLET,
    LINE,
    OPTIONS,
    assert_identical,
    redshifts,
    spectrum,
    write_files,
)

import astro_amlc as am
from astro_amlc.survey import read_output, worker
from astro_amlc.survey.fingerprint import fingerprint

Z = redshifts(5)
SPECTRA = [spectrum(number, z) for number, z in enumerate(Z)]
VERSION_1 = Path(__file__).with_name("survey_version1")


def fit_many(output, model=LINE, spectra=SPECTRA, **options):
    defaults = {"redshifts": Z, "workers": 1, "batch_size": 2, **OPTIONS}
    return am.fit_many(model, spectra, output=output, **(defaults | options))


def contents(folder):
    return {path.name: path.read_bytes() for path in folder.glob("[!.]*")}


@pytest.fixture
def fits(monkeypatch):
    """The redshifts of the fits that are really made."""
    made = []

    def counted(model, *arguments, **options):
        made.append(float(model.z.value))
        return am.fit(model, *arguments, **options)

    monkeypatch.setattr(worker, "fit", counted)
    return made


@pytest.fixture(scope="module")
def finished(tmp_path_factory):
    folder = tmp_path_factory.mktemp("survey") / "output"
    return folder, fit_many(folder)


@pytest.fixture
def output(finished, tmp_path):
    return shutil.copytree(finished[0], tmp_path / "output")


def test_an_interrupted_run_resumes_with_only_the_missing_rows(finished, tmp_path, fits):
    def interrupted():
        yield from SPECTRA[:3]
        raise KeyboardInterrupt

    with pytest.raises(KeyboardInterrupt):
        fit_many(tmp_path, spectra=interrupted())
    assert_identical(read_output(tmp_path), finished[1][:2])
    fits.clear()
    assert_identical(fit_many(tmp_path, batch_size=3), finished[1])
    assert fits == Z[2:].tolist()
    before = contents(tmp_path)
    assert_identical(fit_many(tmp_path, spectra=iter(SPECTRA)), finished[1])
    assert (len(fits), contents(tmp_path)) == (3, before)
    assert_identical(read_output(tmp_path), fit_many(None))


def test_spectra_may_be_appended(finished, tmp_path, fits):
    fit_many(tmp_path, spectra=SPECTRA[:3], redshifts=Z[:3])
    assert_identical(fit_many(tmp_path), finished[1])
    assert fits == Z.tolist()


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"model": am.VoigtLine(DOUBLET, b=51, logN=13.4)}, "settings: model"),
        ({"model": am.VoigtLine(DOUBLET, b=50, logN=13.4, fixed={"b": True})}, "settings: model"),
        ({"model": am.VoigtLine("Mg II", b=50, logN=13.4)}, "settings: model"),
        ({"lsf": am.GaussianLSF(31 * u.km / u.s)}, "settings: lsf"),
        ({"lsf": None}, "settings: lsf"),
        ({"continuum": am.Legendre(2)}, "settings: continuum"),
        ({"half_width": 601}, "settings: half_width"),
        ({"read_options": {"medium": "air"}}, "settings: read_options"),
        ({"redshifts": Z + [0, 0, 0, 0, 1e-9]}, "row 4"),
        ({"spectra": [*SPECTRA[:4], spectrum(9, Z[4])]}, "row 4"),
        ({"spectra": [*SPECTRA[:4], spectrum(4, Z[4], medium="air")]}, "row 4"),
        ({"spectra": SPECTRA[:4], "redshifts": Z[:4]}, "only 4 spectra"),
    ],
)
def test_other_settings_or_inputs_are_refused_and_leave_no_trace(output, change, message):
    min(output.glob("rows-*")).unlink()
    before = contents(output)
    with pytest.raises(am.AmlcError, match=message):
        fit_many(output, **change)
    assert contents(output) == before


def test_a_shorter_stream_is_refused(tmp_path):
    fit_many(tmp_path, spectra=iter([SPECTRA[0]] * 2), redshifts=1.0)
    with pytest.raises(am.AmlcError, match="only 1 spectra"):
        fit_many(tmp_path, spectra=iter(SPECTRA[:1]), redshifts=1.0)


def test_failed_rows_are_tried_again_and_changed_files_are_refused(tmp_path, fits):
    paths, folder = write_files(tmp_path, 5), tmp_path / "output"
    paths[1].rename(tmp_path / "late")
    first = fit_many(folder, spectra=paths)
    before = contents(folder)
    assert_identical(fit_many(folder, spectra=paths), first)
    assert contents(folder) == before
    assert "no such file" in read_output(folder)["error"][1]
    (tmp_path / "late").rename(paths[1])
    second = fit_many(folder, spectra=paths)
    assert sorted(fits) == Z.tolist()
    assert_identical(second, fit_many(None, spectra=paths))
    assert_identical(second, read_output(folder))
    paths[3].write_text(paths[2].read_text() + "\n")
    with pytest.raises(am.AmlcError, match="row 3"):
        fit_many(folder, spectra=paths)


def test_a_catalogue_in_capitals_gives_the_redshifts():
    table = fit_many(None, redshifts=None, catalogue=Table({"Z": Z}))
    assert_identical(table, fit_many(None))


def test_a_changed_catalogue_is_refused(tmp_path):
    def model(row):
        return am.VoigtLine(DOUBLET, z=row["z"], b=row["b"])

    fit_many(tmp_path, model, catalogue=Table({"b": [50.0] * 5}))
    with pytest.raises(am.AmlcError, match="row 2"):
        fit_many(tmp_path, model, catalogue=Table({"b": [50.0, 50, 40, 50, 50]}))


def define(source):
    namespace = {"am": am, "__name__": "__main__"}
    exec(source, namespace)
    return namespace["model"]


def test_a_function_is_known_by_what_it_does_and_refers_to():
    source = (
        "B = {'start': 10}\n"
        "class Width:\n    def of(self, n): return B['start'] if n < 1 else 2 * self.of(n - 1)\n"
        "def make(logN):\n"
        "    return lambda row, n=3: am.VoigtLine('Mg II', row['z'], Width().of(n), logN)\n"
        "model = make(13)\n"
    )
    same = ["# a comment\n\n" + source, source + "unused = 1\n"]
    assert {fingerprint(define(each)) for each in same} == {fingerprint(define(source))}
    edits = {"10": "11", "2 *": "2 +", "n=3": "n=4", "13": "14", "Mg": "Fe", "'z'": "'z_abs'"}
    changed = [source.replace(old, new) for old, new in edits.items()]
    assert len({fingerprint(define(each)) for each in [source, *changed]}) == len(edits) + 1


def every_kind_of_option(change):
    tied = am.VoigtLine(DOUBLET, b=50) * Const1D(1)
    tied.amplitude_1.tied = lambda m: 1 + 0 * change
    offsets = np.linspace(-60, 60, 31)
    kernel = np.exp(-((offsets / (20 + change)) ** 2))
    template = spectrum(change, 1.0)
    return [
        {"model": tied},
        {"lsf": am.TabulatedLSF(offsets * u.km / u.s, kernel)},
        {"lsf": Gaussian1DKernel(1 + change)},
        {"lsf": partial(am.GaussianLSF.from_spectrum, includes_pixel=bool(change))},
        {"priors": {"b": stats.norm(50 + change, 5)}},
        {"priors": {"b": stats.rv_histogram(([1, 2 + change], [10, 50, 90]), density=True)()}},
        {"continuum": am.Spline((900 + change) * u.km / u.s)},
        {"continuum": am.Templates([template])},
        {"continuum": am.Legendre(1, mean=Const1D(change, fixed={"amplitude": True}))},
        {"continuum": am.Legendre(1, prior=am.NormalPrior([1, 0], np.eye(2) * (1 + change)))},
        {"covariance": np.eye(220) * 1e-3 * (1 + change)},
    ]


@pytest.mark.parametrize("number", range(11))
def test_options_resume_after_use_and_when_rebuilt_but_not_when_changed(number, tmp_path):
    run = partial(fit_many, tmp_path, spectra=[spectrum(0, 1.0, lsf_fwhm=50 * u.km / u.s)])
    options = every_kind_of_option(0)[number]
    assert run(redshifts=1.0, **options)["error"][0] == ""
    stats.norm().rvs()
    run(redshifts=1.0, **options)
    run(redshifts=1.0, **every_kind_of_option(0)[number])
    with pytest.raises(am.AmlcError, match=f"settings: {next(iter(options))}"):
        run(redshifts=1.0, **every_kind_of_option(1)[number])


def test_a_second_run_at_the_same_time_is_refused(finished, tmp_path):
    def spectra():
        yield from SPECTRA[:3]
        with ThreadPoolExecutor(1) as other, pytest.raises(am.AmlcError, match="Another run"):
            other.submit(fit_many, tmp_path).result()
        yield from SPECTRA[3:]

    assert_identical(fit_many(tmp_path, spectra=spectra()), finished[1])


def test_rows_that_two_runs_wrote_without_a_lock_count_once(finished, output, tmp_path):
    fit_many(tmp_path / "twin", batch_size=3)
    for path in (tmp_path / "twin").glob("rows-*"):
        shutil.copy(path, output)
    (output / ".0123456789abcdef.npz").write_bytes(b"half a file")
    assert_identical(read_output(output), finished[1])
    assert_identical(fit_many(output), finished[1])
    fit_many(tmp_path / "other", redshifts=Z + 1e-5)
    shutil.copy(min((tmp_path / "other").glob("rows-*")), output)
    with pytest.raises(am.AmlcError, match="different inputs"):
        read_output(output)


def test_a_damaged_file_is_named_and_its_rows_can_be_fitted_again(finished, output):
    path = max(output.glob("rows-*"))
    path.write_bytes(path.read_bytes()[:500])
    with pytest.raises(am.AmlcError, match=f"{path.name} is damaged"):
        fit_many(output)
    path.unlink()
    assert_identical(fit_many(output), finished[1])


def test_other_files_and_newer_formats_are_left_alone(output, tmp_path):
    (tmp_path / "notes.txt").write_text("mine")
    with pytest.raises(am.AmlcError, match="holds other files"):
        fit_many(tmp_path)
    with pytest.raises(am.AmlcError, match="is a file"):
        fit_many(tmp_path / "notes.txt")
    with pytest.raises(am.AmlcError, match="not the output of fit_many"):
        read_output(tmp_path)
    manifest = json.loads((output / "survey.json").read_text())
    (output / "survey.json").write_text(json.dumps(manifest | {"version": 2}))
    with pytest.raises(am.AmlcError, match="Upgrade"):
        fit_many(output)


def test_version_1_stays_readable():
    table = read_output(VERSION_1)
    assert table["index"].tolist() == [0, 1, 2]
    assert table["converged"].tolist() == [True, False, True]
    assert "NoneType" in table["error"][1]
    assert table["b"].unit == u.km / u.s
    np.testing.assert_allclose(table["logN"], [13.2, np.nan, 13.24], atol=0.03)
    with np.load(min(VERSION_1.glob("rows-*")), allow_pickle=False) as stored:
        for name, value in zip(stored["names"], stored["values"][0], strict=True):
            assert np.asarray(table[name])[0] == value
