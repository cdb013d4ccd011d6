"""``astro-amlc survey`` gives the rows of separate fits, and resumes."""

from pathlib import Path

import astropy.units as u
import numpy as np
import pytest
from astropy.table import Table
from numpy.testing import assert_allclose

import astro_amlc as am
from astro_amlc.cli import main
from astro_amlc.cli.catalogue import read_catalogue

JOB = """
[[spectrum]]
medium = "vacuum"
lsf = { fwhm = "12 km/s" }
half_width = "350 km/s"
continuum = { orders = [1, 2] }
correlations = 0.1
[[line]]
species = "Mg II"
b = { value = 12, prior = { distribution = "normal", mean = 13, std = 1 } }
[[line]]
species = "Mg II"
velocity = "60 km/s"
[survey]
keep = ["name", "z"]
"""
SURVEY = ["survey", "job.toml", "data/catalogue.ecsv"]
HERE = [*SURVEY, "--workers", "1"]
REDSHIFTS = [1.0, 1.2]


@pytest.fixture(autouse=True)
def folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    Path("data").mkdir()
    for seed, z in enumerate(REDSHIFTS):
        each = am.example_spectrum(seed)
        columns = each.spectral_axis.value * (1 + z) / 2, each.flux.value, each.uncertainty.array
        np.savetxt(f"data/{seed}.txt", np.transpose(columns))
    catalogue = Table({"name": ["a", "b"], "path": ["0.txt", "1.txt"], "z": REDSHIFTS})
    catalogue.write("data/catalogue.ecsv")
    Path("job.toml").write_text(JOB)


def check_rows(table):
    from scipy import stats

    for seed, z in enumerate(REDSHIFTS):
        spectrum = am.read_spectrum(f"data/{seed}.txt", medium="vacuum")
        second = (1 + z) * (1 + 60 / 299792.458) - 1
        model = am.VoigtLine("Mg II", z=z, b=12) * am.VoigtLine("Mg II", z=second)
        result = am.fit(
            model,
            spectrum,
            am.velocity_windows(model, spectrum, 350),
            lsf=am.GaussianLSF(12 * u.km / u.s),
            continuum=am.Legendre([1, 2]),
            covariance=am.banded_covariance(spectrum, 0.1),
            priors={"b_0": stats.norm(13, 1)},
        )
        total, row = result.total_logN("Mg II"), table[seed]
        found = [row["total_logN_MgII"], row["total_logN_MgII_std"], row["b_0"]]
        assert_allclose(found, [total.value, total.std, result.model.b_0.value], rtol=1e-5)


def test_rows_are_those_of_separate_fits():
    assert main(HERE) == 0
    table = Table.read("job_survey.ecsv")
    check_rows(table)
    assert table.colnames[:4] == ["index", "path", "name", "z"]
    assert table["path"].tolist() == ["0.txt", "1.txt"]


def test_a_rerun_from_another_folder_fits_only_what_failed(monkeypatch, capsys):
    Path("data/1.txt").rename("late.txt")
    assert main(HERE) == 3
    assert "index 1" in capsys.readouterr().err
    assert np.isnan(Table.read("job_survey.ecsv")["logN_0"]).tolist() == [False, True]
    (first,) = [path for path in Path("job_survey").glob("*.npz") if 0 in np.load(path)["index"]]
    Path("late.txt").rename("data/1.txt")
    assert main(HERE) == 1
    assert "--overwrite" in capsys.readouterr().err

    with monkeypatch.context() as patch:
        patch.chdir("data")
        assert main(["survey", "../job.toml", "catalogue.ecsv", "--overwrite", "--workers=1"]) == 0
    check_rows(Table.read("job_survey.ecsv"))
    assert [path for path in Path("job_survey").glob("*.npz") if 0 in np.load(path)["index"]] == [
        first
    ]
    Path("job.toml").write_text(JOB.replace("12 km/s", "13 km/s"))
    assert main([*HERE, "--overwrite"]) == 1
    assert "different settings: lsf" in capsys.readouterr().err


def test_a_dask_scheduler(cluster):
    assert main([*SURVEY, "--scheduler", cluster.scheduler_address]) == 0
    assert cluster.scheduler.n_tasks > 0
    check_rows(Table.read("job_survey.ecsv"))


def test_a_scheduler_that_does_not_answer(monkeypatch, capsys):
    def refuse(*arguments, **keywords):
        raise OSError("timed out")

    monkeypatch.setattr(pytest.importorskip("distributed"), "Client", refuse)
    assert main([*SURVEY, "--scheduler", "mock"]) == 1
    assert "no Dask scheduler answers" in capsys.readouterr().err
    assert main([*SURVEY, "--scheduler", ""]) == 1
    assert "--scheduler is empty" in capsys.readouterr().err


def test_targets_and_resolutions_of_real_files(data_dir):
    file = data_dir.resolve() / "formats/desi_coadd_1target.fits"
    members = am.read_spectra(file)
    target = members[0].meta["target"]
    Path("list.csv").write_text(f"file,id\n{file},{target}\n{file},{target + 1}\n,{target}\n")
    Path("job.toml").write_text(
        "[[spectrum]]\nlsf.from_spectrum = true\nregions = ['5000 A', '5100 A']\n"
        "[[line]]\nspecies = 'Mg II'\nz = { value = 0.8, fixed = true }\n"
        "b = { value = 80, fixed = true }\n"
        "[survey]\npath_column = 'file'\nz_column = false\ntarget_column = 'id'"
    )
    assert main(["survey", "job.toml", "list.csv", "--workers=1"]) == 3
    good, wrong, blank = Table.read("job_survey.ecsv")
    line = am.VoigtLine("Mg II", z=0.8, b=80, fixed={"z": True, "b": True})
    result = am.fit(line, members, (5000, 5100) * u.AA, lsf=am.GaussianLSF.from_spectrum)
    assert good["log_likelihood"] == pytest.approx(result.log_likelihood)
    assert str(target + 1) in wrong["error"] and "masked" in blank["error"]


@pytest.mark.parametrize(
    ("job", "message"),
    [
        (JOB + "[sample]", "cannot use sample"),
        (JOB.replace("medium", 'file = "a.txt"\nmedium'), "cannot use spectrum[1].file"),
        (JOB + 'z_column = "z_abs"', 'no column "z_abs"'),
        (JOB + 'path_column = "paths"', "only name, path, z"),
        (JOB + "z_column = false", 'needs the key "z"'),
        (JOB + '[output]\ntable = "data/catalogue.ecsv"', "which the job reads"),
        (JOB + 'folder = "data"', "holds other files"),
    ],
)
def test_mistakes_stop_before_any_fit(job, message, capsys):
    Path("job.toml").write_text(job)
    assert main([*HERE, "--overwrite"]) == 1
    (line,) = capsys.readouterr().err.splitlines()
    assert message in line and not list(Path().rglob("*.npz"))


@pytest.mark.parametrize(
    "data",
    [
        b"\xef\xbb\xbfpath,z,plate\r\n\xc3\xa9 1.fits,1.385,0311\r\n,,\r\n007,0.95,0312\r\n",
        "sep=;\nMy z list;;\nPath;Z;plate\né 1.fits;1,385;0311\n007;0,95;0312".encode("utf-16"),
        '# path z plate\n"é 1.fits"   1.385 0311  # best\n\n007 9.5D-1 0312\n'.encode(),
    ],
)
def test_a_catalogue_is_the_same_however_it_was_saved(data):
    Path("list.csv").write_bytes(data)
    rows = read_catalogue(Path("list.csv"), {"keep": ["plate"]})
    assert rows.names == ["é 1.fits", "007"]
    assert rows.redshifts.tolist() == [1.385, 0.95]
    assert rows.kept["plate"].tolist() == ["0311", "0312"]


def test_a_fits_catalogue_with_gaps():
    table = Table({"PATH": ["a.fits", ""], "Z": np.ma.array([1.5, 0], mask=[False, True])})
    table.write("list.fits")
    rows = read_catalogue(Path("list.fits"), {})
    assert rows.paths[0] == str(Path("a.fits").resolve()) and rows.paths[1] is np.ma.masked
    assert_allclose(rows.redshifts, [1.5, np.nan])
