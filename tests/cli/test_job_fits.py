"""A job gives the numbers that the same calls give in Python."""

import json
from pathlib import Path

import astropy.units as u
import numpy as np
import pytest
from astropy.constants import c
from astropy.table import QTable, Table
from numpy.testing import assert_allclose
from real_cases import load_case
from scipy import stats

import astro_amlc as am
from astro_amlc.cli import main

KMS = u.km / u.s
LSF = am.GaussianLSF(12 * KMS)
SPECTRUM = '[[spectrum]]\nfile = "job_example.txt"\nlsf = { fwhm = "12 km/s" }\n'
LINES = """
[[line]]
name = "blue"
species = "Mg II"
z = 1.0
[[line]]
name = "red"
species = "Mg II"
z = 1.0004
"""


@pytest.fixture
def spectrum(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    assert main(["init"]) == 0
    return am.read_spectrum("job_example.txt")


def pair():
    return am.VoigtLine("Mg II", z=1.0, name="blue") * am.VoigtLine("Mg II", z=1.0004, name="red")


def run(text, status=0, output=""):
    text += f"\n[output]\nfigure = false\nresult = false\n{output}"
    Path("job.toml").write_text(text, encoding="utf-8")
    assert main(["fit", "job.toml"]) == status
    return QTable.read("job_lines.ecsv")


def assert_same(table, result):
    assert table.colnames == result.table.colnames + ["flags"] * bool(result.flags)
    assert table.meta["log_likelihood"] == pytest.approx(result.log_likelihood, abs=1e-6)
    for name in result.table.colnames[2:]:
        assert_allclose(table[name], result.table[name], rtol=1e-7, err_msg=name)


def test_regions_share_the_fitted_width_that_their_file_states(spectrum):
    path = Path("job_example.txt")
    path.write_text("# R = 25000\n" + path.read_text())
    job = SPECTRUM.replace('fwhm = "12 km/s"', "from_spectrum = true, width_error = 0.1")
    job += 'regions = [["5588 A", "5598 A"], ["5602 A", "5612 A"]]\ncontinuum.smooth = true\n'
    lsf = am.GaussianLSF(resolution=25000, width_error=0.1)
    regions = [(5588, 5598) * u.AA, (5602, 5612) * u.AA]
    assert_same(run(job + LINES), am.fit(pair(), spectrum, regions, lsf=lsf, continuum=am.Smooth()))


def test_the_starter_runs_from_another_folder_and_finds_the_truth(spectrum, monkeypatch, capsys):
    Path("elsewhere").mkdir()
    monkeypatch.chdir("elsewhere")
    assert main(["fit", "../job.toml"]) == 0
    printed = capsys.readouterr()
    assert not printed.err and not list(Path().iterdir())
    saved = am.FitResult.read("../job_result.asdf")
    assert str(saved) in printed.out
    table = QTable.read("../job_lines.ecsv")
    assert_same(table, saved)
    assert np.all(abs(table["logN"] - [13.1, 12.5]) < 4 * table["logN_std"])
    assert Path("../job_fit.png").read_bytes().startswith(b"\x89PNG")
    assert main(["info", "../job_result.asdf"]) == 0
    assert str(saved) in capsys.readouterr().out


def test_two_instruments_with_their_own_options(spectrum):
    second = am.example_spectrum(1)
    rows = [second.spectral_axis.value / 10, second.flux.value, second.uncertainty.array**-2]
    np.savetxt("second.txt", np.transpose([rows[0], 0 * rows[0], *rows[1:]]))
    Path("flat.txt").write_text("5500 1 1\n5600 1.1 1\n5700 1 1\n")
    pixels = np.arange(-20, 21)
    np.savetxt("lsf.txt", np.transpose([pixels, np.exp(-0.5 * (pixels / 5.1) ** 2)]))
    table = run(
        """
        [[spectrum]]
        file = "job_example.txt"
        lsf = { resolution = 25000, includes_pixel = false }
        exclude = ["5597 A", "559.8 nm"]
        noise_scale = "fit"
        continuum = { orders = [1, 2], weights = [1, 3], prior_scales = 0.2, prior_decays = 0.1 }
        [[spectrum.regions]]
        range = ["5586 Å", "5600 Å"]
        exclude = [["5587 Å", "5588 Å"]]
        foreground = { orders = 0 }
        [[spectrum.regions]]
        range = ["5601 Å", "5615 Å"]
        continuum = [{ orders = 1 }, { knot_spacing = "400 km/s" }]
        noise_scale = 1.1

        [[spectrum]]
        file = "second.txt"
        wavelength_unit = "nm"
        medium = "vacuum"
        columns = ["wavelength", false, "flux", "ivar"]
        half_width = 250
        lsf = { table = "lsf.txt", pixel_size = "1000 m/s" }
        velocity_shift = "fit"
        correlations = [0.1]
        continuum = { templates = { file = "flat.txt" }, orders = [1, 2] }
        """
        + LINES
    )
    lsf = am.GaussianLSF(resolution=25000, includes_pixel=False)
    gap = (5597, 5598) * u.AA
    second = am.read_spectrum(
        "second.txt", wavelength_unit="nm", columns=["wavelength", None, "flux", "ivar"]
    )
    segments = [
        am.Segment(
            spectrum,
            (5586, 5600) * u.AA,
            lsf=lsf,
            exclude=[gap, (5587, 5588) * u.AA],
            noise_scale="fit",
            continuum=am.Legendre([1, 2], weights=[1, 3], prior=am.ScaledPrior([0.2], decays=0.1)),
            foreground=am.Legendre(0),
        ),
        am.Segment(
            spectrum,
            (5601, 5615) * u.AA,
            lsf=lsf,
            noise_scale=1.1,
            continuum=[am.Legendre(1), am.Spline(400 * KMS)],
        ),
        *am.make_segments(
            second,
            am.velocity_windows(pair(), second, 250),
            lsf=am.TabulatedLSF.read("lsf.txt", pixel_size=1 * KMS),
            velocity_shift="fit",
            covariance=am.banded_covariance(second, [0.1]),
            continuum=am.Templates(am.read_spectrum("flat.txt"), [1, 2]),
        ),
    ]
    assert_same(table, am.fit(pair(), segments))


def test_clouds_ties_bounds_and_priors(spectrum):
    table = run(
        SPECTRUM
        + """
        [[line]]
        name = "red"
        species = ["Mg II 2796", "Mg II 2803"]
        z = { value = 1.0004, prior = { distribution = "uniform", min = 1.0003, max = 1.0005 } }
        b = { tie = "main" }
        logN = { value = 12.5, prior = { distribution = "normal", mean = 12.4, std = 0.02 } }
        [[cloud]]
        name = "main"
        z = 1.0
        b.value = "9000 m/s"
        b.prior = { distribution = "log_normal", median = "10 km/s", std_dex = 0.01 }
        temperature = "1e4 K"
        covering = { value = 0.9, fixed = false, max = 0.95 }
        logN."Mg II" = 13
        logN."Fe II" = { value = 12, fixed = true, transitions = "Fe II 2600" }
        [[gaussian_line]]
        center = { value = "560 nm", fixed = true }
        width = { value = "1 A", fixed = true }
        optical_depth.value = 0.01
        optical_depth.prior = { distribution = "log_uniform", min = 0.005, max = 0.1 }
        """
    )
    red = am.VoigtLine("Mg II", z=1.0004, logN=12.5, name="red")
    red.b.tied = am.Tie("main Mg II", "b")
    cloud = am.cloud({"Mg II": 13, "Fe II 2600": 12}, z=1.0, b=9, temperature=1e4, name="main")
    magnesium, iron = cloud[0], cloud[1]
    magnesium.covering, magnesium.covering.fixed, magnesium.covering.max = 0.9, False, 0.95
    iron.covering.fixed, iron.covering.tied = False, am.Tie("main Mg II", "covering")
    iron.logN.fixed = True
    band = am.GaussianLine(5600, 1, 0.01, fixed={"center": True, "width": True}, name="band")
    priors = {
        "red.z": stats.uniform(1.0003, 0.0002),
        "red.logN": stats.norm(12.4, 0.02),
        "main Mg II.b": stats.lognorm(0.01 * np.log(10), scale=10),
        "band.optical_depth": stats.loguniform(0.005, 0.1),
    }
    assert_same(table, am.fit(red * magnesium * iron * band, spectrum, lsf=LSF, priors=priors))


def test_a_velocity_carries_its_bounds_and_prior_over_to_z(spectrum):
    light = c.to_value(KMS)
    table = run(
        SPECTRUM
        + f"""
        [[line]]
        species = "Mg II"
        velocity.value = "{light} km/s"
        velocity.min = {light - 50}
        velocity.prior = {{ distribution = "normal", mean = {light + 3}, std = "500 m/s" }}
        """
    )
    line = am.VoigtLine("Mg II", z=1.0, bounds={"z": (1 - 50 / light, None)})
    prior = stats.norm(1 + 3 / light, 0.5 / light)
    assert_same(table, am.fit(line, spectrum, lsf=LSF, priors={"z": prior}))


def test_lines_come_from_vpfit_and_go_back(spectrum):
    am.write_vpfit(pair(), "fort.26")
    table = run(SPECTRUM + '[vpfit]\nfile = "fort.26"', output='vpfit = "best.26"')
    assert_same(table, am.fit(am.read_vpfit("fort.26"), spectrum, lsf=LSF))
    assert am.read_vpfit("best.26").logN_0.value == pytest.approx(table["logN"][0], abs=1e-3)


def test_measurements(spectrum):
    run(
        SPECTRUM
        + LINES
        + """
        [[measure]]
        quantity = "total_logN"
        name = "red only"
        ion = "Mg II"
        velocity_range = [30, "90 km/s"]
        z = 1.0
        [[measure]]
        quantity = "log_ratio"
        numerator = "Mg II"
        denominator = "Mg II"
        [[measure]]
        quantity = "equivalent_width"
        transition = "Mg II 2796"
        method = "pixels"
        frame = "observed"
        segment = 0
        [[measure]]
        quantity = "apparent_logN"
        transition = "Mg II 2803"
        [[measure]]
        quantity = "delta_v90"
        transition = "Mg II"
        [[measure]]
        quantity = "apparent_profile"
        transition = "Mg II 2803"
        file = "profile.ecsv"
        [[measure]]
        quantity = "upper_limit"
        species = "Mg II"
        z = 1.001
        b = { tie = "red" }
        level = 0.9
        """
    )
    result = am.fit(pair(), spectrum, lsf=LSF)
    third = am.VoigtLine("Mg II", z=1.001, name="third", tied={"b": am.Tie("red", "b")})
    limit = am.upper_limit(result.model * third, spectrum, name="third", lsf=LSF, level=0.9)
    expected = [
        result.total_logN("Mg II", (30, 90), z=1.0),
        result.log_ratio("Mg II", "Mg II"),
        result.equivalent_width("Mg II 2796", method="pixels", frame="observed"),
        result.apparent_logN("Mg II 2803"),
        result.delta_v90("Mg II"),
        limit,
        limit.equivalent_width,
    ]
    table = Table.read("job_measurements.ecsv").filled()
    for row, each in zip(table, expected, strict=True):
        numbers = [u.Quantity(x).value for x in (each.value, *each.interval())]
        assert_allclose([row["value"], row["lower"], row["upper"]], numbers, rtol=1e-6)
        assert u.Unit(row["unit"]) == each.unit
        assert (row["limit"] == "upper") == (each.limit == "upper") == np.isnan(row["std"])
        assert all(note in row["notes"] for note in each.notes)
    profile = result.apparent_profile("Mg II 2803").value
    assert_allclose(QTable.read("profile.ecsv")["column"], profile)


def test_a_limit_needs_no_other_line(spectrum):
    limit = '[[measure]]\nquantity = "upper_limit"\nspecies = "Mg II 2796"\nz = 1.0075\nb = 10'
    assert len(run(SPECTRUM + 'half_width = "120 km/s"\n' + limit)) == 0
    line = am.VoigtLine("Mg II 2796", z=1.0075, b=10)
    expected = am.upper_limit(line, spectrum, am.velocity_windows(line, spectrum, 120), lsf=LSF)
    assert Table.read("job_measurements.ecsv")["value"][0] == pytest.approx(expected.value)


@pytest.mark.parametrize("half_width", [None, 400])
def test_finding_components(spectrum, half_width, monkeypatch, capsys):
    monkeypatch.setattr("astro_amlc.search.finder.PATIENCE", 0)
    windows = f"half_width = {half_width}\n" if half_width else ""
    table = run(SPECTRUM + windows + '[find]\nspecies = "Mg II"\nz = 1.0\nb_bounds = [3, 60]')
    assert not capsys.readouterr().err  # As for a fit, a log gets no progress.
    regions = half_width and am.velocity_windows(am.VoigtLine("Mg II", z=1), spectrum, half_width)
    result = am.find_components("Mg II", spectrum, regions, z=1.0, b_bounds=(3, 60), lsf=LSF)
    assert_same(table, result)
    assert_allclose(Table.read("job_counts.ecsv")["probability"], result.search.probability)


def test_sampling_is_seeded_and_measured_from_the_draws(spectrum):
    options = "[sample]\nseed = 3\ness = 200\nr_hat = 1.1\n"
    total = '[[measure]]\nquantity = "total_logN"\nion = "Mg II"'
    run(SPECTRUM + LINES + options + total, output='posterior_file = "draws.asdf"')
    posterior = am.fit(pair(), spectrum, lsf=LSF).sample(3, ess=200, r_hat=1.1, progress=False)
    assert_allclose(Table.read("job_posterior.ecsv")["median"], posterior.table["median"])
    assert_allclose(Table.read("job_draws.fits")["logN_0"], posterior.draws["logN_0"])
    assert_allclose(am.Posterior.read("draws.asdf").draws["logN_0"], posterior.draws["logN_0"])
    (row,) = Table.read("job_measurements.ecsv")
    assert (row["lower"], row["upper"]) == pytest.approx(posterior.total_logN("Mg II").interval())


def test_a_fit_that_did_not_converge_is_written_and_fails(spectrum, capsys):
    table = run(SPECTRUM + LINES + "[fit]\nmaxiter = 1", status=3)
    assert "not_converged" in table.meta["flags"]
    printed = capsys.readouterr()
    assert "Flag not_converged" in printed.out and "did not converge" in printed.err


def test_a_failed_measurement_costs_nothing_else(spectrum, capsys):
    totals = [f'[[measure]]\nquantity = "total_logN"\nion = "{ion}"\n' for ion in ("C IV", "MgII")]
    run(SPECTRUM + LINES + "".join(totals), status=3)
    failed, good = Table.read("job_measurements.ecsv")
    assert np.isnan(failed["value"]) and failed["notes"].startswith("failed")
    assert good["value"] == pytest.approx(13.2, abs=0.05)
    assert "measure[1]" in capsys.readouterr().err


@pytest.mark.parametrize("name", ["stis_ism", "xshooter_metals"])
def test_real_cases_with_their_own_atomic_data(data_dir, name, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    model, segments, case = load_case(data_dir, name)
    Table(case["transitions"]).write("atomic.csv")
    job = ['transitions = "atomic.csv"']
    for window in case["windows"]:
        ranges = [[f"{x} A" for x in each] for each in [window["range"], *window["exclude"]]]
        job += [
            f'[[spectrum]]\nfile = "{case["spectrum"].as_posix()}"\nmedium = "{case["medium"]}"',
            f"order = {window['data']}" if "data" in window else "",
            f"regions = {json.dumps(ranges[:1])}\nexclude = {json.dumps(ranges[1:])}",
            f'lsf.fwhm = "{window["fwhm_kms"]} km/s"',
        ]
    for line in model:
        job.append(f'[[line]]\nname = "{line.name}"\nspecies = "{line.ion}"')
        for each in (line.z, line.b, line.logN):
            setting = f'tie = "{each.tied.name}"' if each.tied else f"value = {each.value}"
            bound = "" if each.tied or each.min is None else f", min = {each.min}"
            job.append(f"{each.name} = {{ {setting}{bound} }}")
    job.append('[[measure]]\nquantity = "equivalent_width"\ntransition = "Zn II 2026"')
    result = am.fit(model, segments)
    assert_same(run("\n".join(job)), result)
    width = result.equivalent_width(model["ZnII_0"].transitions[0]).value.value
    assert Table.read("job_measurements.ecsv")["value"][0] == pytest.approx(width)


def test_the_resolution_comes_from_an_sdss_file(data_dir, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    file = data_dir.resolve() / "formats/sdss_spec_lite.fits"
    table = run(
        f"[[spectrum]]\nfile = '{file}'\nlsf.from_spectrum = true\nregions = ['6600 A', '6760 A']\n"
        "[[line]]\nspecies = 'Mg II'\nz = 1.385\nb = 80\nlogN = 14"
    )
    line, lsf = am.VoigtLine("Mg II", z=1.385, b=80, logN=14), am.GaussianLSF.from_spectrum
    assert_same(table, am.fit(line, am.read_spectrum(file), (6600, 6760) * u.AA, lsf=lsf))
