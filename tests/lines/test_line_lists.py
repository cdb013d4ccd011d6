"""Users' headings and spellings, and other programs' line lists, give the right lines."""

import importlib.util
import os
from pathlib import Path

import numpy as np
import pytest
from astropy.table import Table

import astro_amlc as am

ATOM_DAT = """\
# made up, in VPFIT's layout
??    1215.67 0.4   6E8  1.00 unknown line
>>    1215.67 0.4   6E8  1.00
<>    1215.67 0.4   6E8  1.00
__    1215.67 0.4   6E8  1.00
H I   1215.67 0.4   6E8  1.008 first, with a mass
H I   1025.72 0.08  2E8  2nd
H I    911.76 0.6E-17 1.0 the edge
H I2  6564.6  0.7   6E7
C I   1656.93 0.15  3.6e8 12.5 130 has q
C II* 1335.71 0.115 2.9D8   "
! SiIII 1206.51 1.6 2.5e9
SiIII 1206.5  1.6   2.5e9 ! a remark
H2J1  1108.63 0.001 1.9e9 2.016
end   0000.000 0.000000 0.00000 0.000
"""


@pytest.fixture
def read(tmp_path):
    def read(text):
        (tmp_path / "list.dat").write_text(text, encoding="utf-8")
        return am.read_transitions(tmp_path / "list.dat")

    return read


def installed(package, path):
    if (spec := importlib.util.find_spec(package)) is None:
        pytest.skip(f"{package} is not installed")
    return Path(spec.origin).parent / path


@pytest.mark.parametrize(
    "text",
    [
        "Species,lambda,fosc,Gamma\nMg+,2796.35,0.6,2e8",
        "element,wrest,f-value,damping constant\nMg2,2796.35,0.6,2e8",
        "Ion;Rest wavelength (vac);Oscillator strength;Γ (s^-1)\nMgII;2796,35;0,6;2e8",
        "element stage wave f_ik gam\nMg 2 2796.35 0.6 2e8",
        "element ion wave f gamma\nMg II 2796.35 0.6 2e8",
        "atom charge λ0 f gamma\nMg 1 2796.35 0.6 2e8",
        "element,species,wl,f,gamma\nMg,Mg II,2796.35,0.6,2e8",
        "line,wl,f,gamma\nMgII 2796,2796.35,0.6,2e8",
        "MgII 2796.35 0.6 2e8",
        "<> 1215.67 0.4 6e8 1.0\nMgII 2796.35 0.6 2e8",
        "MgII_2796  MgII  2796.35  6.0e-01  2.0e+08  24.305",
    ],
)
def test_usual_headings(read, text):
    (line,) = am.VoigtLine(read(text)).transitions
    assert line == am.Transition(2796.35, 0.6, 2e8, 24.305, "Mg II")


def test_a_table_in_memory_has_the_same_headings():
    given = Table({"species": ["Mg+"], "wrest": [2796.35], "fval": [0.6], "gamma": [2e8]})
    assert am.VoigtLine(given).ion == "Mg II"
    assert am.transitions("Mg+ 2796", table=given)["f"].tolist() == [0.6]
    assert given.colnames == ["species", "wrest", "fval", "gamma"]


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("ion wave wrest f gamma\nMgII 5592.7 2796.35 .6 2e8", "'wave' and 'wrest' could both"),
        ("ion wave_air f gamma\nMgII 2795.5 .6 2e8", "no column wavelength"),
        ("ion wave f gamma medium\nMgII 2795.5 .6 2e8 air", "in air"),
        ("# ion wave gf gamma\nMgII 2796.35 1.2 2e8", "no column f"),
        ("# ion wave gf gamma\nMgII 2796.35 1.2 2e8 24.3", "has 5 cells"),
        ("MgII 2796.35 2e8 0.6", "no heading"),
        ("element stage wave f gamma\nMg 0 2852.96 1.8 5e8", "Name it 'charge'"),
    ],
)
def test_columns_that_may_mean_something_else_are_refused(read, text, message):
    with pytest.raises(am.AmlcError, match=message):
        read(text)


def test_no_column_is_lost(read):
    with pytest.warns(am.AmlcWarning, match="'f' is used, and not 'fosc'"):
        table = read("name,ion,wavelength,f,fosc,gamma\nk,MgII,2796.35,0.6,0.5,2e8")
    assert tuple(table["name", "given_name", "f", "fosc"][0]) == ("Mg II 2796", "k", 0.6, 0.5)


def test_gamma_from_statistical_weights(read):
    with pytest.warns(am.AmlcWarning, match="own decay rate"):
        table = read("ion wave f gi gk\nMgII 2796.3543 0.6155 2 4")
    # Morton (2003). The upper level has no other decay.
    assert table["gamma"].value[0] == pytest.approx(2.625e8, rel=3e-4)


def test_atom_dat(read):
    table = read(ATOM_DAT)
    assert table["ion"].tolist() == ["??", "H I", "H I", "H I2", "C I", "C II*", "Si III", "H2 J1"]
    assert table["mass"].value.tolist() == [1, 1.008, 1.008, 1.008, 12.5, 12.5, 28.085, 2.016]
    assert (table["gamma"].value[5], table["q"][4], table["note"][2]) == (2.9e8, 130, "2nd")
    assert table.meta["left_out"]["ionization edges"] == ["line 8 (H I 911.76)"]


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("2.9D8", "2.9eE8", r"unreadable, first line 11 \('C II\*"),
        ("! SiIII 1206.51", "SiIII 1206.5", "repeats of an earlier row, first line 13"),
        ("H2J1 ", "end 0 0 0\nH2J1 ", "following the row 'end', first line 15"),
    ],
)
def test_rows_that_are_left_out_are_named(read, old, new, message):
    with pytest.warns(am.AmlcWarning, match=message):
        read(ATOM_DAT.replace(old, new))


def test_a_real_atom_dat():
    path = Path(os.environ.get("ASTRO_AMLC_DATA", ""), "q1009/vpfit/atom.dat")
    if not path.exists():
        pytest.skip("ASTRO_AMLC_DATA does not hold q1009")
    deuterium = am.transitions("D I", table=path)
    assert len(deuterium) == 15 and set(deuterium["mass"].value) == {2.0}


def test_the_list_of_voigtfit():
    with pytest.warns(am.AmlcWarning, match="repeats of an earlier row"):
        table = am.read_transitions(installed("VoigtFit", "static/linelist.dat"))
    assert table["name"].tolist().count("H I 1215") == 1
    assert table["f"][table["ion"] == "C II*"].tolist() == [0.117, 0.0127, 0.116]


def test_the_list_of_linetools_has_each_line_once_and_from_its_own_level():
    given = Table.read(installed("linetools", "data/lines/linelist.ascii"), format="ascii.ecsv")
    ions = ["H I", "C I", "C I*", "C I**", "C II", "C II*", "C IV", "N I", "Mg II", "Fe II**"]
    wanted = [
        name.split()[0] in ("HI", "CI", "CII", "CIV", "NI", "MgII", "FeII")
        for name in given["name"]
    ]
    with pytest.warns(am.AmlcWarning, match="means of multiplets.*repeats"):
        table = am.read_transitions(given[wanted])
    for ion in ions:
        own = table[(table["ion"] == ion) & (table["wavelength"].value > 1150)]
        bundled = am.transitions(ion)
        expected = bundled["f"][bundled["wavelength"].value > 1150].sum()
        assert own["f"].sum() == pytest.approx(expected, rel=0.03), ion


def test_linetools_copy_of_cashman_gives_observed_wavelengths():
    with pytest.warns(am.AmlcWarning, match="own decay rate"):
        table = am.read_transitions(installed("linetools", "data/lines/cashman17.ascii"))
    (line,) = table[table["name"] == "C IV 1548"]
    assert line["wavelength"].value == pytest.approx(1548.204, abs=0.003)


@pytest.mark.parametrize(
    ("name", "ion", "wavelength", "f"),
    [("H2_resonance", "H2 J1", 1110.063, 5.74e-4), ("CO_UV", "CO J1", 1322.122, 1.002e-3)],
)
def test_molecules_of_linetools_go_by_their_lower_level(name, ion, wavelength, f):
    table = am.read_transitions(installed("linetools", f"data/lines/{name}.ascii"))
    (line,) = table[np.isclose(table["wavelength"].value, wavelength, rtol=1e-7)]
    assert (line["ion"], line["f"]) == (ion, pytest.approx(f, rel=2e-3))
