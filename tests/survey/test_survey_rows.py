"""The rows of fit_many, against single fits that are set up by hand."""

import subprocess
import sys
import warnings
from pathlib import Path

import astropy.units as u
import numpy as np
import pytest
from astropy.modeling.models import Const1D
from astropy.nddata import InverseVariance
from astropy.table import MaskedColumn, QTable, Table
from scipy import stats
from specutils import Spectrum, SpectrumCollection
from survey_spectra import (
    C_KMS,
    DOUBLET,
    FWHM,
    LINE,
    OPTIONS,
    arrays,
    assert_identical,
    redshifts,
    spectrum,
    write_files,
)

import astro_amlc as am

Z = redshifts(3)
SPECTRA = [spectrum(number, z, lsf_fwhm=FWHM) for number, z in enumerate(Z)]


def fit_many(model=LINE, spectra=SPECTRA, **options):
    return am.fit_many(model, spectra, **({"redshifts": Z, "workers": 1} | OPTIONS | options))


def collection():
    with pytest.warns(UserWarning, match="masks"):
        return SpectrumCollection.from_spectra(SPECTRA)


def single_fit(model, data, half_width=600, **options):
    regions = am.velocity_windows(model, data, half_width)
    return am.fit(model, data, regions, **({"lsf": OPTIONS["lsf"]} | options))


@pytest.fixture(scope="module")
def table():
    return fit_many()


def test_each_row_is_the_single_fit(table):
    assert isinstance(table, QTable)
    assert table["index"].tolist() == [0, 1, 2]
    for row, data, z in zip(table, SPECTRA, Z, strict=True):
        result = single_fit(am.VoigtLine(DOUBLET, z=z, b=50, logN=13.4), data)
        for name in LINE.param_names:
            assert row[name] == result.table[name][0]
            assert row[f"{name}_std"] == result.table[f"{name}_std"][0]
        for name, found in {
            "total_logN_MgII": result.total_logN("Mg II"),
            "equivalent_width_MgII_2796": result.equivalent_width("Mg II 2796"),
            "equivalent_width_MgII_2803": result.equivalent_width("Mg II 2803"),
        }.items():
            assert (row[name], row[f"{name}_std"]) == (found.value, found.std)
        weights = [row[f"segment0.weight_order_{order}"] for order in range(5)]
        assert weights == result.segments[0].weights.tolist()
        assert row["log_likelihood"] == result.log_likelihood
        assert row["z_input"] == z
        assert row["converged"]
        assert (row["flags"], row["error"]) == (",".join(sorted(result.flags)), "")
        assert abs(row["logN"] - 13.2 - 0.02 * row["index"]) < 4 * row["logN_std"]


def test_every_kind_of_input_gives_the_same_rows(table, tmp_path):
    paths = write_files(tmp_path, 3)
    reading = {"read_options": {"flux_unit": "Jy"}}
    wavelength, flux, sigma = np.stack([arrays(*pair) for pair in enumerate(Z)], axis=1)
    assert_identical(table, fit_many(spectra=iter(SPECTRA), batch_size=2))
    assert_identical(table, fit_many(spectra=collection()))
    assert_identical(table, fit_many(spectra=paths, **reading), ignore=["path"])
    catalogue = Table({"path": [str(path) for path in paths], "z": Z})
    for given in (catalogue, catalogue.as_array()):
        from_table = fit_many(spectra=given, redshifts=None, **reading)
        assert_identical(table, from_table, ignore=["path"])
        assert from_table["path"].tolist() == catalogue["path"].tolist()
    errors = InverseVariance(sigma**-2)
    by_weights = fit_many(spectra=SpectrumCollection(flux * u.Jy, wavelength * u.AA, None, errors))
    np.testing.assert_allclose(by_weights["logN_std"], table["logN_std"], rtol=1e-6)


@pytest.mark.parametrize("axis_index", [0, 1])
def test_a_two_dimensional_spectrum_keeps_its_axes_mask_medium_and_widths(axis_index):
    wavelength, flux, sigma = np.stack([arrays(number, 1.0) for number in range(3)], axis=1)
    mask = np.arange(220) % np.array([[7], [9], [11]]) == 0
    widths = np.array([[30.0], [40], [50]]) * np.ones(220) * FWHM.unit

    def build(pick, **more):
        return Spectrum(
            flux=pick(flux) * u.Jy,
            spectral_axis=wavelength[0] * u.AA,
            uncertainty=InverseVariance(pick(sigma) ** -2),
            mask=pick(mask),
            meta={"medium": "air", "lsf_fwhm": pick(widths)},
            **more,
        )

    stack = build(lambda a: a if axis_index else a.T, spectral_axis_index=axis_index)
    singles = [build(lambda a, i=i: a[i]) for i in range(3)]
    options = {"redshifts": 1.0005, "lsf": am.GaussianLSF.from_spectrum}
    found = fit_many(spectra=stack, **options)
    assert_identical(found, fit_many(spectra=singles, **options))
    np.testing.assert_allclose(found["z"], 1.000555, atol=3e-5)


def test_functions_of_the_spectrum_get_a_real_one(table, tmp_path):
    assert_identical(table, fit_many(lsf=am.GaussianLSF.from_spectrum))

    def lsf(data):
        assert isinstance(data, Spectrum)
        return am.GaussianLSF(FWHM)

    for data in (write_files(tmp_path, 3), collection()):
        found = fit_many(spectra=data, lsf=lsf, read_options={"flux_unit": "Jy"})
        assert_identical(table, found, ignore=["path"])


def test_a_real_file_with_its_own_resolution(data_dir):
    path = data_dir / "formats" / "sdss_spec_lite.fits"
    line, lsf = am.VoigtLine("Mg II", z=1.385, b=80, logN=14), am.GaussianLSF.from_spectrum
    (row,) = am.fit_many(line, [path], redshifts=[1.385], lsf=lsf, progress=False)
    result = single_fit(line, am.read_spectrum(path), 30 * 69.03, lsf=lsf)
    assert row["n_pixels"] == result.segments[0].n_pixels
    assert row["logN"] == pytest.approx(result.model.logN.value, abs=1e-6)
    assert row["logN"] == pytest.approx(14.233, abs=0.06)  # VoigtFit, with its error


def test_a_row_may_have_several_spectra_of_which_some_are_not_used():
    exposures = [spectrum(0, 1.0, lsf_fwhm=FWHM), spectrum(1, 2.0), spectrum(1, 1.0, lsf_fwhm=FWHM)]
    lsf = am.GaussianLSF.from_spectrum
    found = fit_many(spectra=[exposures, exposures], redshifts=[1.0, 2.0], lsf=lsf)
    result = single_fit(am.VoigtLine(DOUBLET, z=1.0, b=50, logN=13.4), exposures, lsf=lsf)
    assert found["logN"][0] == result.model.logN.value
    assert "segment1.weight_order_0" in found.colnames
    assert "does not say its resolution" in found["error"][1]


@pytest.mark.parametrize(("z", "offset"), [(0.0, -40.0), (0.5, 0.0)])
def test_a_moved_model_keeps_offsets_ties_and_bounds(z, offset):
    def at(velocity):
        return (1 + z) * (1 + velocity / C_KMS) - 1

    # The first line is too weak to matter, so the data at 0 km/s pull the second to its bound.
    first = am.VoigtLine(DOUBLET, z=at(offset), b=40, logN=9, fixed={"z": True, "logN": True})
    second = am.VoigtLine(DOUBLET, z=at(70), b=40, logN=13, bounds={"z": (at(60), at(90))})
    model = first * second
    model.b_1.tied = lambda m: 0.9 * m.b_0
    before = model.parameters.copy()
    found = fit_many(model)
    velocities = [C_KMS * ((1 + found[name]) / (1 + Z) - 1) for name in ("z_0", "z_1")]
    np.testing.assert_allclose(velocities, [[offset] * 3, [60] * 3], atol=1e-6)
    np.testing.assert_allclose(found["b_1"].value, 0.9 * found["b_0"].value)
    assert all("at_bound" in flags for flags in found["flags"])
    assert np.array_equal(model.parameters, before)


def test_gaussian_lines_move_and_get_windows():
    lines = [
        am.GaussianLine(center, 0.4, 0.3, name=name)
        for name, center in {"blue": 2796.35, "red": 2803.53}.items()
    ]
    found = fit_many(lines[0] * lines[1])
    np.testing.assert_allclose(found["center_1"].value, 2803.53 * (1 + Z), atol=0.2)
    assert np.all(found["equivalent_width_blue"] > found["equivalent_width_red"])


def test_regions_are_observed_wavelengths_unless_they_are_a_function():
    region = (5585, 5615) * u.AA
    fixed = fit_many(regions=region, half_width=None)
    expected = am.fit(am.VoigtLine(DOUBLET, 1.0, 50, 13.4), SPECTRA[0], region, lsf=OPTIONS["lsf"])
    assert fixed["logN"][0] == expected.model.logN.value
    assert [bool(error) for error in fixed["error"]] == [False, True, True]
    moving = fit_many(regions=lambda row: region / 2 * (1 + row["z"]), half_width=None)
    assert moving["logN"][0] == fixed["logN"][0]
    assert moving["converged"].all()


def test_default_windows_are_thirty_pixels_and_no_redshifts_means_the_whole_spectrum():
    assert_identical(fit_many(half_width=None), fit_many(half_width=360 * u.km / u.s))
    whole = fit_many(am.VoigtLine(DOUBLET, 1.0, 50), SPECTRA[:1], redshifts=None, half_width=None)
    assert whole["n_pixels"][0] == 220


def test_a_function_gets_the_row_and_may_vary_the_structure(table):
    catalogue = Table({"z": Z + 1, "n": [1, 2, 1], "b": [5e4] * 3 * u.m / u.s})
    rows = []

    def model(row):
        rows.append(row)
        line = am.VoigtLine(DOUBLET, z=row["z"], b=row["b"], logN=13.4)
        return line if row["n"] == 1 else line * Const1D(1, fixed={"amplitude": True})

    found = fit_many(model, catalogue=catalogue)
    assert rows[1] == {"index": 1, "path": None, "z": Z[1], "n": 2, "b": 50 * u.km / u.s}
    assert np.isnan(found["logN"]).tolist() == [False, True, False]
    assert np.isnan(found["b_0"]).tolist() == [True, False, True]
    assert found["b_0"].unit == u.km / u.s
    np.testing.assert_allclose(found["total_logN_MgII"], table["logN"], atol=1e-4)
    rows.clear()
    assert_identical(found, fit_many(model, catalogue=catalogue, batch_size=3))


def test_priors_and_segment_parameters():
    def priors(row):
        return {"z": stats.norm(row["z"] + 1e-5, 1e-8)}

    found = fit_many(priors=priors, noise_scale="fit")
    np.testing.assert_allclose(found["z"], Z + 1e-5, atol=1e-8, rtol=0)
    np.testing.assert_allclose(found["segment0.noise_scale"], 1, atol=0.2)


def test_bad_rows_give_errors_and_the_rest_are_untouched(table, tmp_path):
    (tmp_path / "junk.fits").write_bytes(b"\0\1\2" * 99)
    blank = Spectrum(flux=SPECTRA[0].flux * np.nan, spectral_axis=SPECTRA[0].spectral_axis)
    bad = [tmp_path / "missing.fits", tmp_path / "junk.fits", None, blank, SPECTRA[0], SPECTRA[0]]
    z = MaskedColumn([1, 1, 1, 1, 1, 0.2, *Z], mask=np.arange(9) == 4)
    found = fit_many(spectra=[*bad, *SPECTRA], redshifts=z, batch_size=4)
    causes = ["no such file", "junk.fits", "NoneType", "Every pixel", "is nan", "No transition"]
    for row, cause in zip(found[:6], causes, strict=True):
        assert cause in row["error"]
        assert not row["converged"]
        assert np.isnan(row["logN"])
    assert_identical(found[6:], table, ignore=["index", "path"])
    found.write(tmp_path / "table.fits")
    assert QTable.read(tmp_path / "table.fits")["error"][5] == found["error"][5]


def test_no_good_row_or_no_row_still_gives_a_table():
    assert fit_many(lambda row: row["q"])["error"].tolist() == ["KeyError: 'q'"] * 3
    assert "Make it return a model" in fit_many(lambda row: None)["error"][0]
    failed = fit_many(redshifts=4.0)
    assert np.isnan(failed["b_std"].to_value("km/s")).all()
    empty = fit_many(spectra=[], redshifts=[])
    assert len(empty) == 0
    assert {"logN", "total_logN_MgII", "converged", "flags", "error"} <= set(empty.colnames)


def test_warnings_go_to_their_own_rows():
    def model(row):
        if row["index"]:
            warnings.warn("look here", UserWarning, stacklevel=1)
        return am.VoigtLine(DOUBLET, z=row["z"], b=50)

    bare = Spectrum(flux=SPECTRA[2].flux, spectral_axis=SPECTRA[2].spectral_axis)
    found = fit_many(model, [*SPECTRA[:2], bare])
    assert found["warnings"][:2].tolist() == ["", "look here"]
    assert found["warnings"][2].startswith("look here | The spectrum has")
    assert found["converged"].all()


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"continum": am.Legendre(1)}, "Did you mean continuum"),
        ({"callback": print}, "no keyword 'callback'"),
        ({"read_options": {"medum": "air"}}, "Did you mean medium"),
        ({"read_options": {"medium": "water"}}, "medium must be"),
        ({"redshifts": [1, 2]}, "3 spectra and 2 redshifts"),
        ({"spectra": iter(SPECTRA[:2])}, "2 spectra"),
        ({"spectra": iter(SPECTRA * 2)}, "more than 3 spectra"),
        ({"catalogue": Table({"a": [1]})}, "1 catalogue rows"),
        ({"catalogue": "table.ecsv"}, "Give a table"),
        ({"redshifts": Z * u.km / u.s}, "plain numbers"),
        ({"spectra": Table({"file": ["a"] * 3})}, "no 'path' column"),
        ({"spectra": "a.fits"}, "one str"),
        ({"spectra": {"a", "b", "c"}}, "no order"),
        ({"spectra": SPECTRA[0]}, "Use fit"),
        ({"model": "Mg II"}, "model must be"),
        ({"model": lambda: LINE}, "one argument"),
        ({"model": am.VoigtLine("Mg II", tied={"b": am.Tie("x", "b")})}, "no line is named"),
        ({"regions": (5000, 6000) * u.AA}, "Leave one out"),
        ({"regions": (5000, 6000), "half_width": None}, "no unit"),
        ({"half_width": 5 * u.AA}, "positive velocity"),
        ({"priors": {"z": stats.norm(1, 1e-4)}}, "would not move"),
        ({"priors": {"logn": stats.norm(13, 1)}}, "logn"),
        ({"lsf": FWHM}, "GaussianLSF"),
        ({"continuum": 2}, "Give a basis"),
        ({"medium": "water"}, "medium"),
        ({"noise_scale": "free"}, "noise_scale"),
        ({"workers": 0}, "positive integer"),
        ({"batch_size": 2.5}, "positive integer"),
        ({"executor": 4}, "workers="),
    ],
)
def test_a_mistake_for_every_row_raises(options, message):
    with pytest.raises(am.AmlcError, match=message):
        fit_many(**options)


def test_the_bar_counts_rows_and_failures(capsys):
    fit_many(redshifts=[1, 1.01, 5], progress=True)
    shown = capsys.readouterr().err
    assert "3/3" in shown
    assert "1 failed" in shown


@pytest.mark.slow
def test_the_benchmark_runs_and_agrees_with_voigtfit():
    pytest.importorskip("lmfit", reason="needs the bench extra")
    script = Path(__file__).parents[2] / "benchmarks" / "survey.py"
    run = subprocess.run([sys.executable, script, "--quick"], capture_output=True, text=True)
    assert run.returncode == 0, run.stdout + run.stderr
    assert "20 converged, 0 failed" in run.stdout
    assert "core-hours" in run.stdout


def test_correlated_residuals_are_among_the_warnings():
    wavelength, flux, sigma = arrays(0, Z[0])
    shared = np.random.default_rng(1).normal(0, 0.03, flux.size + 2)
    flux = flux + np.convolve(shared, np.ones(3), "valid")
    errors = InverseVariance((2 * sigma) ** -2)
    smooth = Spectrum(flux=flux * u.Jy, spectral_axis=wavelength * u.AA, uncertainty=errors)
    for noise, words in ("given", "residuals are correlated"), ("auto", "Noise learned"):
        table = fit_many(spectra=[smooth, SPECTRA[0]], redshifts=Z[0], noise=noise)
        assert [words in cell for cell in table["warnings"]] == [True, False]


def test_the_note_on_learned_noise_is_spelled_in_ascii():
    real = am.read_spectrum(am.example_file("PH957_f.fits"), medium="air")
    line = am.VoigtLine("Cr II 2056", z=2.309, b=15, logN=13.4)
    options = {"lsf": am.GaussianLSF(45 * u.km / u.s), "workers": 1, "progress": False}
    (note,) = am.fit_many(line, [real], regions=(6790, 6816) * u.AA, **options)["warnings"]
    assert note.startswith("Noise learned: errors x 0.") and "\\" not in note
