"""Transition objects and users' own tables."""

import copy
import dataclasses
import pickle

import astropy.units as u
import numpy as np
import pytest
from astropy.table import QTable

import astro_amlc as am
from astro_amlc._utils.errors import AmlcError, AmlcWarning
from astro_amlc.lines.atomic.catalogue import (
    Transition,
    read_transitions,
    resolve_species,
    transitions,
)


def write(folder, text, name="lines.csv"):
    path = folder / name
    path.write_text(text)
    return path


def test_units_are_converted():
    line = Transition(279.635 * u.nm, 0.6, 262.5 / u.us, (24.3 * u.u).to(u.kg), "MgII")
    assert line.name == "Mg II 2796"
    np.testing.assert_allclose(
        [line.wavelength_aa, line.gamma_hz, line.mass_u], [2796.35, 2.625e8, 24.3]
    )
    assert (line.wavelength.unit, line.gamma.unit, line.mass.unit) == (u.AA, u.s**-1, u.u)
    assert Transition(5e4 / u.cm, 0.1, 0).wavelength_aa == pytest.approx(2000)
    assert Transition(2000, 0.1, 0).mass is None


def test_frozen_and_picklable():
    (line,) = resolve_species("Na I 3303.9")
    for twin in (pickle.loads(pickle.dumps(line)), copy.deepcopy(line)):
        assert (twin, hash(twin), twin.name) == (line, hash(line), "Na I 3303.9")
    assert eval(repr(line)) == line
    with pytest.raises(dataclasses.FrozenInstanceError):
        line.f = 1.0


@pytest.mark.parametrize(
    "bad",
    [
        {"wavelength": 5 * u.kg},
        {"wavelength": 0},
        {"wavelength": [1548.2, 1550.8]},
        {"f": -0.7},
        {"f": np.nan},
        {"f": 1 * u.AA},
        {"gamma": -1},
        {"gamma": None},
        {"gamma": np.ma.masked},
        {"mass": 0},
        {"ion": 26},
    ],
)
def test_bad_values_are_named(bad):
    with pytest.raises(AmlcError, match=f"transition's {next(iter(bad))}"):
        Transition(**{"wavelength": 1548.2, "f": 0.19, "gamma": 2.6e8, **bad})


def test_tables_rows_and_lists_are_species():
    table = transitions("C IV")
    doublet = resolve_species("C IV")
    assert resolve_species(table) == doublet
    assert resolve_species([table[0], "C IV 1550"]) == doublet
    assert resolve_species(table["name"]) == doublet
    assert resolve_species(list(doublet)) == doublet


def test_changing_a_table_does_not_change_the_bundled_data():
    table = transitions("Zn II 2026")
    table["f"] = table["f_cashman17"]
    assert resolve_species(table)[0].f == 0.63
    assert transitions("Zn II 2026")["f"][0] == 0.501


def test_one_line_from_two_compilations_warns():
    with pytest.warns(AmlcWarning, match="look like the same line") as caught:
        am.VoigtLine(["C IV", Transition(1548.187, 0.191, 2.63e8, ion="CIV")])
    assert caught[0].filename == __file__


@pytest.mark.parametrize("suffix", ["ecsv", "fits", "csv"])
def test_a_written_table_reads_back(tmp_path, suffix):
    path = tmp_path / f"lines.{suffix}"
    transitions(["Mg II", "C II*"]).write(path)
    assert resolve_species(read_transitions(path)) == resolve_species(["Mg II", "C II*"])


def test_own_table(tmp_path):
    text = "Ion Wavelength f Gamma note\nMgII 2796.35 0.6 2e8 a\nMgII 2803.53 0.3 2e8 b\n"
    path = write(tmp_path, text + "CH+ 4233.74 0.00545 1e6 c\n", "lines.txt")
    table = read_transitions(path)
    assert table["name"].tolist() == ["Mg II 2796", "Mg II 2803", "CH+ 4233"]
    assert [t.mass_u for t in resolve_species(table)] == [24.305, 24.305, None]
    assert transitions("mg ii", table=table)["f"].tolist() == [0.6, 0.3]
    assert transitions(["CH+ 4234", "MgII_2803"], table=path)["note"].tolist() == ["c", "b"]
    with pytest.raises(AmlcError, match="Unknown species 'Fe II'"):
        transitions("Fe II", table=table)


def test_own_table_in_other_units():
    table = QTable({"wavelength": [121.567] * u.nm, "f": [0.4], "gamma": [0.6265] / u.ns})
    (line,) = resolve_species(read_transitions(table))
    assert (line.wavelength_aa, line.gamma_hz) == pytest.approx((1215.67, 6.265e8))
    assert line.ion is None
    assert table["wavelength"].unit == u.nm


def test_blank_mass_and_ion_are_allowed(tmp_path):
    path = write(tmp_path, "ion,wavelength,f,gamma,mass\nC IV,1548,.2,1e8,\n,1600,.1,1e8,13\n")
    lines = resolve_species(read_transitions(path))
    assert [(t.ion, t.mass_u) for t in lines] == [("C IV", 12.011), (None, 13)]


def test_zero_gamma_in_a_file_warns(tmp_path):
    with pytest.warns(AmlcWarning, match="gamma is 0"):
        read_transitions(write(tmp_path, "wavelength,f,gamma\n3934.777,0.65,0\n"))


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("wavelength,f\n1548,0.2\n", "no column gamma"),
        ("wavelength,f,gamma\n", "no rows"),
        ("wavelength,f,gamma\n1548,0.2,1e8\n1550,0.1,\n", "Row 2.*gamma is missing"),
        ("wavelength,f,gamma\n1548,-0.7,1e8\n", "Row 1.*f must be"),
        ("ion,wavelength,f,gamma\nCIV,1548,0.2,1e8\nC IV,1548,0.2,1e8\n", "listed twice"),
    ],
)
def test_bad_files(tmp_path, text, message):
    with pytest.raises(AmlcError, match=message):
        read_transitions(write(tmp_path, text))


def test_blank_gamma_with_a_unit_is_not_zero(tmp_path):
    table = QTable.read(write(tmp_path, "wavelength,f,gamma\n1548,0.2,1e8\n1550,0.1,\n"))
    table["gamma"].unit = "1/s"
    with pytest.raises(AmlcError, match="Row 2.*gamma is missing"):
        read_transitions(table)


def test_missing_file(tmp_path):
    with pytest.raises(AmlcError, match="no such file"):
        read_transitions(tmp_path / "absent.ecsv")
