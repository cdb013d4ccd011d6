"""The blind search over many spectra, in Python and from the command line."""

from pathlib import Path

import numpy as np
import pytest
from astropy.table import Table
from sight_lines import LSF, arrays, simulate

import astro_amlc as am
from astro_amlc.cli import main
from astro_amlc.survey import read_output, searching

SCENES = [[("Mg II", 1.0, 15, 12.9), ("Mg II", 0.98, 15, 12.7)], [], [("Mg II", 1.01, 15, 13.0)]]
RANGE = {"low": 5500, "high": 5680}
OPTIONS = {"lsf": LSF, "workers": 1, "progress": False}


@pytest.fixture
def paths(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    for number, scene in enumerate(SCENES):
        header = "vacuum\nwavelength[Angstrom] flux error"
        np.savetxt(f"{number}.txt", np.transpose(arrays(scene, **RANGE)), header=header)
    return ["0.txt", "1.txt", "missing.txt", "2.txt"]


def test_rows_are_those_of_single_searches_and_a_failure_has_one(paths):
    table = am.find_systems_many(paths, **OPTIONS)
    assert table["index"].tolist() == [0, 0, 2, 3] and table.meta["n_spectra"] == 4
    assert table["ion"].tolist() == ["Mg II", "Mg II", "", "Mg II"]
    assert [bool(each) for each in table["error"]] == [False, False, True, False]
    single = am.find_systems(simulate(SCENES[0], **RANGE), lsf=LSF)
    for name in "z", "probability", "logN", "equivalent_width":
        np.testing.assert_allclose(table[name][:2], single[name], rtol=1e-6)


def test_a_range_can_follow_the_catalogue_and_the_lsf_each_spectrum():
    spectra = [simulate(SCENES[0], **RANGE) for _ in range(2)]
    spectra[0].meta["lsf_fwhm"] = LSF.fwhm
    table = am.find_systems_many(
        spectra,
        catalogue=Table({"z": [0.99, 2.0]}),
        z_range=lambda row: (0, row["z"]),
        **OPTIONS | {"lsf": None},
    )
    assert table["index"].tolist() == [0, 1, 1]
    assert table["flags"].tolist() == ["", "no_lsf", "no_lsf"]


def test_a_rerun_searches_only_what_is_missing(paths, monkeypatch):
    first = am.find_systems_many(paths[:2], output="kept", **OPTIONS)
    assert read_output("kept").pformat() == first.pformat()
    calls, search = [], searching.search
    monkeypatch.setattr(searching, "search", lambda *a, **k: calls.append(1) or search(*a, **k))
    assert am.find_systems_many(paths, output="kept", **OPTIONS)["index"].tolist() == [0, 0, 2, 3]
    assert len(calls) == 1
    with pytest.raises(am.AmlcError, match="different settings: species"):
        am.find_systems_many(paths, "C IV", output="kept", **OPTIONS)
    with pytest.raises(am.AmlcError, match="holds an astro_amlc search"):
        am.fit_many(am.VoigtLine("Mg II", z=1), paths, output="kept", **OPTIONS)


@pytest.mark.parametrize(
    "mistake", [{"species": "Xx II"}, {"z_range": 3}, {"z_range": lambda: 3}, {"medium": "water"}]
)
def test_a_mistake_in_every_row_is_raised_at_once(mistake):
    with pytest.raises(am.AmlcError):
        am.find_systems_many(["missing.txt"], **OPTIONS, **mistake)


def test_the_command_prints_and_writes_one_sight_line(paths, capsys):
    command = "find 0.txt --fwhm 30 --species Mg II --z-range 0.99 2 -o t.fits --figure f.png"
    assert main(command.split()) == 0
    assert "Mg II  1.0000" in capsys.readouterr().out
    assert Table.read("t.fits")["logN"] == pytest.approx([12.9], abs=0.06)
    assert Path("f.png").read_bytes().startswith(b"\x89PNG")
    assert main(command.split()) == 1
    assert "Add --overwrite, or choose other names." in capsys.readouterr().err
    Path("f.png").write_bytes(b"")
    assert main([*command.split(), "--overwrite"]) == 0
    assert Path("f.png").read_bytes().startswith(b"\x89PNG")
    assert main(["find", "0.txt", "2.txt"]) == 1
    assert "--together" in capsys.readouterr().err
    assert main("find 0.txt --exclude 5500 5620".split()) == 0
    assert "No system" in capsys.readouterr().out


def test_the_command_runs_a_catalogue_on_dask_and_resumes(paths, cluster, capsys):
    Table({"path": paths}).write("list.csv")
    command = "find --catalogue list.csv --fwhm 30 --folder kept --overwrite -o t.ecsv".split()
    assert main([*command, "--scheduler", cluster.scheduler_address]) == 3
    assert cluster.scheduler.n_tasks > 0
    assert "Found 3 systems in 4 spectra; 1 failed." in capsys.readouterr().out
    assert Table.read("t.ecsv")["index"].tolist() == [0, 0, 2, 3]
    assert main([*command, "--workers", "1", "--min-probability", "0.9"]) == 1
    assert "min_probability. Restore them, or give another --folder" in capsys.readouterr().err
