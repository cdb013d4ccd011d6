"""Whole VPFIT fits, on spectra made from VPFIT's formula and compared with plain least squares."""

import gzip
from pathlib import Path

import astropy.units as u
import numpy as np
import pytest
from astropy.io import fits
from numpy.testing import assert_allclose
from scipy.ndimage import gaussian_filter1d
from scipy.optimize import least_squares

import astro_amlc as am
from astro_amlc.cli import main
from astro_amlc.lines.leaves import leaves

C_KMS = 299792.458
ATOMS = """\
??    1215.6701 0.416400  6.265E8  1.00
C IV  1548.2040 0.200000  2.6E8  12.00
C IV  1550.7810 0.100000  2.6E8
"""
DOUBLET = [
    am.Transition(wavelength, f, 2.6e8, 12.0, "C IV")
    for wavelength, f in [(1548.204, 0.2), (1550.781, 0.1)]
]
# Pixels of 2 km/s, each of 11 parts.
FINE = 4641 * np.exp(np.arange(11 * 520) * 2 / 11 / C_KMS)
X = FINE[5::11]
LIMITS = [(4642.5, 4646.5), (4650.5, 4654.5)]
REGIONS = "".join(f"%% ../data/q.dat 1 {low} {high} vsig=3.0\n" for low, high in LIMITS)
LINE = "C IV 2.0 0.0 12.0 0.0 14.6 0.0 0\n"
# The rows lie at 4644.0 and 4652.5 Å.
PIVOTS = 4644.0, 4652.5
SIGMA = 0.01


def predict(logN=14.6, b=12.0, z=2.0, level=(1, 1), slope=(0, 0), zero=(0, 0), shift=(0, 0)):
    line, flux = am.VoigtLine(DOUBLET, z=z, b=b, logN=logN), np.ones(X.size)
    for i, (low, high) in enumerate(LIMITS):
        fine = gaussian_filter1d(line(FINE / (1 + shift[i] / C_KMS)), 3 * 11 / 2, truncate=6)
        passed = zero[i] + (1 - zero[i]) * fine.reshape(-1, 11).mean(axis=1)
        inside = (low < X) & (high > X)
        flux[inside] = (passed * (level[i] + slope[i] * (X / PIVOTS[i] - 1)))[inside]
    return flux


def row(kind, region, b="0.0SB", logN="1.0SN", named=True):
    z = PIVOTS[region - 1] / 1215.6701 - 1
    return f"{kind} {z:.9f}SZ 0.0 {b} 0.0 {logN} 0.0 {region * named}\n"


@pytest.fixture(autouse=True)
def folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    for name in ("data", "fit"):
        Path(name).mkdir()
    Path("atom.dat").write_text(ATOMS)
    observe()


def observe(**truth):
    flux = np.random.default_rng(3).normal(predict(**truth), SIGMA)
    np.savetxt("data/q.dat", np.transpose([X, flux, np.full(X.size, SIGMA)]))
    return flux


def read(text=REGIONS + LINE, **options):
    Path("fit/fort.26").write_text(text)
    return am.read_vpfit_job("fit/fort.26", **options)


# The rows, the truth, and for each further free number the entries of the truth that it sets.
CASES = {
    "no rows": ("", {}, []),
    "level and slope, placed by redshift": (
        row("<>", 1, "0.0", "1.0", named=False) + row("<>", 2, logN="1.0", named=False),
        {"level": (1.03, 0.96), "slope": (40, 0)},
        [("level", [0]), ("level", [1]), ("slope", [0])],
    ),
    "all fixed": (
        row("<>", 1, "40.0SB", "1.03SN") + row("__", 2, logN="0.05SN") + row(">>", 2, "1.5SV"),
        {"level": (1.03, 1), "slope": (40, 0), "zero": (0, 0.05), "shift": (0, 1.5)},
        [],
    ),
    "zero level under a fixed continuum": (
        row("__", 1, logN="0.0") + row("__", 2, logN="0.0"),
        {"zero": (0.05, -0.03)},
        [("zero", [0]), ("zero", [1])],
    ),
    "shared zero level, and a shift": (
        "".join(row("<>", i, logN="1.0") for i in (1, 2))
        + row("__", 1, logN="0.0pa")
        + row("__", 2, logN="0.0PA")
        + row(">>", 2, "0.0"),
        {"zero": (0.05, 0.05), "shift": (0, -2)},
        [("level", [0]), ("level", [1]), ("zero", [0, 1]), ("shift", [1])],
    ),
    "shared level, with one free slope": (
        row("<>", 1, "0.0", "1.0A") + row("<>", 2, logN="1.0a"),
        {"level": (1.04, 1.04), "slope": (-30, 0)},
        [("level", [0, 1]), ("slope", [0])],
    ),
    "free level under a fixed slope": (
        row("<>", 1, "40.0SB", "1.0") + row("__", 1, logN="0.0"),
        {"level": (1.02, 1), "slope": (40, 0), "zero": (0.002, 0)},
        [("level", [0]), ("zero", [0])],
    ),
}


@pytest.mark.parametrize("case", CASES)
def test_each_row_has_the_freedom_that_vpfit_gives_it(case):
    rows, truth, free = CASES[case]
    flux = observe(**truth)
    inside = np.any([(low < X) & (high > X) for low, high in LIMITS], axis=0)

    def residuals(steps):
        values = {"level": (1, 1), "slope": (0, 0), "zero": (0, 0), "shift": (0, 0)} | truth
        values = {name: np.array(each, float) for name, each in values.items()}
        for step, (name, regions) in zip(steps[3:], free, strict=True):
            values[name][regions] += step
        model = predict(14.6 + steps[0], 12 + steps[1], 2 + 1e-5 * steps[2], **values)
        return (model - flux)[inside] / SIGMA

    plain = least_squares(residuals, np.zeros(3 + len(free)), jac="3-point")
    errors = np.sqrt(np.diag(np.linalg.inv(plain.jac.T @ plain.jac)))[:2]
    result = am.fit(*read(REGIONS + LINE + rows, noise="given"))
    found = result.model.logN, result.model.b
    assert np.all(np.abs([each.value for each in found] - plain.x[:2] - (14.6, 12)) < 0.1 * errors)
    assert_allclose([each.std for each in found], errors, rtol=0.03)
    assert sum(each.chi2 for each in result.segments) == pytest.approx(2 * plain.cost, abs=0.5)


def test_a_fit_with_tied_adjustments_is_saved():
    rows = CASES["shared level, with one free slope"][0] + row("__", 1, logN="0.0")
    result = am.fit(*read(REGIONS + LINE + rows, noise="given"))
    result.write("fit.asdf")
    assert repr(am.FitResult.read("fit.asdf")) == repr(result)


@pytest.mark.parametrize(
    "setting, fwhm",
    [
        ("vfwhm=7", 7 * u.km / u.s),
        ("VSIG = 3.0 ! 2020/01/01", 7.06446 * u.km / u.s),
        ("fwhm=0.1", 0.1 * u.AA),
        ("sigma=0.05", 0.117741 * u.AA),
        ("", 6.7 * u.km / u.s),
    ],
)
def test_resolutions(setting, fwhm):
    Path("data/q.dat").write_text("RESVEL 6.7\n" + Path("data/q.dat").read_text())
    _, (segment,) = read(f" *\n../data/q.dat 1 4642.5 4646.5 {setting}\n *\nC IV 14.6 2.0 12.0")
    assert u.isclose(segment.lsf.fwhm, fwhm, rtol=1e-5)


def test_spectra_are_found_and_divided_by_their_continua():
    expected = read()[1][0].pixels
    _, flux, sigma = np.loadtxt("data/q.dat", unpack=True)
    continuum = np.linspace(200, 300, X.size)
    Path("data/q.dat").unlink()
    with gzip.open("data/q.dat.gz", "wt") as file:
        np.savetxt(file, np.transpose([X, flux * continuum, sigma * continuum, continuum]))
    axis = {"CRVAL1": np.log10(X[0]), "CD1_1": np.log10(X[1] / X[0]), "CRPIX1": 1, "DC-FLAG": 1}
    header = fits.Header(axis | {"RESVEL": 7.0})
    for ending, values in {"": flux, ".sig": sigma, ".cont": 1}.items():
        fits.writeto(f"data/image{ending}.fits", values * continuum, header)
    for name, options in [
        ("../data/q.dat vsig=3", {}),
        ("/gone/q.dat vsig=3", {"data": "data"}),
        ("../data/image", {}),
    ]:
        file, _, setting = name.partition(" ")
        _, (segment,) = read(f"%% {file} 1 4642.5 4646.5 {setting}\n{LINE}", **options)
        assert_allclose(
            [segment.pixels.flux, segment.pixels.sigma], [expected.flux, expected.sigma]
        )


def test_a_spectrum_without_its_continuum_gets_the_default_one():
    np.savetxt("data/q.dat", np.loadtxt("data/q.dat") * [1, 500, 500])
    with pytest.warns(am.AmlcWarning, match="not normalized"):
        job = read()
    assert am.fit(*job).model.logN.value == pytest.approx(14.6, abs=0.02)


def test_atomic_data_and_settings_are_taken_from_nearby():
    Path("fit/vp_setup.dat").write_text(
        "lastchtied v\nbvalmin 0.3 5.0 Least\nbvalmax 2500.0\n! cvalmax 12\nsigscalemult 2.0 all\n"
    )
    model, segments = read()
    assert [(each.f, each.mass_u) for each in model.transitions] == [(0.2, 12), (0.1, 12)]
    assert (model.b.bounds, model.logN.max) == ((0.3, 2500), 24)
    assert_allclose(segments[0].pixels.sigma, 2 * SIGMA)
    with pytest.warns(am.AmlcWarning, match="lacks H I"):
        assert read(REGIONS + LINE + "H I 2.82 0 20 0 13 0 0")[0][1].b.min == 5


def test_the_setup_file_says_what_a_late_letter_means():
    Path("atom.dat").unlink()
    text = f" *\n{REGIONS.replace('%%', '')} *\nC IV 13.5 2.0a 8.000x 0 1E4 0\n"
    text += "SiIV 13.0 2.0A 7.488X 0 0 0"
    with pytest.warns(am.AmlcWarning, match="lastchtied is taken to be 'z'"):
        assert read(text)[0][0].temperature.fixed
    Path("vp_setup.dat").write_text("lastchtied v")
    assert not read(text)[0][0].temperature.fixed


def test_unidentified_and_confined_lines():
    model, _ = read(REGIONS + LINE + "?? 2.82 0 20 0 13 0 0\nC IV 2.0003 0 9F 0 13 0 2")
    assert [[t.wavelength_aa for t in each.transitions] for each in leaves(model)[1:]] == [
        [pytest.approx(1215.67)],
        [1550.781],
    ]
    assert model[2].b.fixed and model[2].parameters[:3].tolist() == [2.0003, 9, 13]


def test_overlapping_regions_count_each_pixel_once():
    _, segments = read(REGIONS.replace("4650.5", "4646.0") + LINE)
    assert sum(each.y.size for each in segments) == np.count_nonzero((X > 4642.5) & (X < 4654.5))


@pytest.mark.parametrize(
    "text, cause",
    [
        (LINE, "lists no region"),
        (REGIONS.replace("q.dat", "r.dat") + LINE, "line 1: the spectrum .* data="),
        (REGIONS.replace("vsig=3.0", "") + LINE, "states the resolution"),
        (REGIONS.replace("vsig=3.0", "pfin=lsf.txt") + LINE, "lsf="),
        (REGIONS.replace("4650.5 4654.5", "5000 5001") + LINE, "line 2: .*no pixels"),
        (REGIONS + LINE.replace(" 0\n", " 3\n"), "names region 3"),
        (REGIONS + LINE + row("<>", 1) * 2, "second '<>'"),
    ],
)
def test_what_cannot_be_run_is_refused(text, cause):
    with pytest.raises(am.AmlcError, match=cause):
        read(text)


def test_options_replace_what_the_file_says():
    lsf, continuum = am.GaussianLSF(resolution=4e4), am.Legendre(2)
    _, segments = read(REGIONS.replace("vsig=3.0", "pfin=a") + LINE, lsf=lsf, continuum=continuum)
    assert all(each.lsf is lsf and each.continuum is continuum for each in segments)
    with pytest.raises(am.AmlcError, match="no nois="):
        read(nois="given")


def test_the_command_line_says_where_a_vpfit_file_takes_the_advised_noise(capsys):
    read()
    main(["fit", "fit/fort.26"])
    assert "--noise" not in capsys.readouterr().out
    np.savetxt("data/q.dat", np.transpose([X, observe(), np.full(X.size, SIGMA / 3)]))
    main(["fit", "fit/fort.26", "--noise", "given", "--overwrite"])
    report = capsys.readouterr().out
    assert "poor_fit" in report and "with --noise" in report
    main(["fit", "fit/fort.26", "--noise", "auto", "--overwrite"])
    assert "poor_fit" not in capsys.readouterr().out


def test_the_command_line_runs_a_file_or_a_job_that_names_one(capsys):
    expected = am.fit(*read(noise="given"))
    Path("data").rename("spectra")
    assert main(["fit", "fit/fort.26", "--data", "spectra", "--noise", "given"]) == 0
    Path("job.toml").write_text('[vpfit]\nfile = "fit/fort.26"\ndata = "spectra"\nnoise = "given"')
    assert main(["fit", "job.toml"]) == 0
    for saved in ("fit/fort_result.asdf", "job_result.asdf"):
        assert repr(am.FitResult.read(saved)) == repr(expected)
    assert main(["fit", "job.toml", "--noise", "auto"]) == 1
    with Path("job.toml").open("a") as file:
        file.write('\n[output]\nvpfit = "spectra/q.dat"')
    assert main(["fit", "job.toml", "--overwrite"]) == 1
    assert "which the job reads" in capsys.readouterr().err
