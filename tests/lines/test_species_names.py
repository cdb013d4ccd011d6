"""The ways of writing a species or a line."""

import pytest

from astro_amlc._utils.errors import AmlcError
from astro_amlc.lines.atomic.catalogue import resolve_species, transitions
from astro_amlc.lines.atomic.species import canonical_ion


@pytest.mark.parametrize(
    ("text", "expected"),
    [
        ("FeII", "Fe II"),
        (" fe ii ", "Fe II"),
        ("FEII", "Fe II"),
        ("Fe_II", "Fe II"),
        ("CII*", "C II*"),
        ("C I **", "C I**"),
        ("SiII", "Si II"),
        ("SIII", "S III"),
        ("SiIV", "Si IV"),
        ("SIV", "S IV"),
        ("NiII", "Ni II"),
        ("NIII", "N III"),
        ("NI", "N I"),
        ("VII", "V II"),
        ("OVI", "O VI"),
        ("H2J1", "H2 J1"),
        ("h2 J=0", "H2 J0"),
        ("siii", "siii"),
        ("Si", "Si"),
        ("ni", "ni"),
        (" CH+ ", "CH+"),
        *((each, "Mg II") for each in ("Mg+", "Mg2", "mg 2", "Mg+1", "Mg1+", "Mg⁺", "Mg Ⅱ")),
        *((each, "Mg II") for each in ("Mg-II", r"\ion{Mg}{2}", r"\ion{Mg}{ii}", "Mg$^{+}$")),
        *((each, "C IV") for each in ("C4", "C3+", "C+3", "C+++", "C³⁺")),
        *(("Mg2+", "Mg III"), ("H0", "H I"), ("H1", "H I"), ("Si2*", "Si II*")),
        *(("CIIa", "C II*"), ("OIb", "O I**"), ("BiII", "Bi II"), ("biii", "B III")),
        *((each, each) for each in ("H2", "C2", "O2", "H3+", "CO+", "CO2", "Mg25", "C13")),
    ],
)
def test_canonical_ion(text, expected):
    assert canonical_ion(text) == expected


@pytest.mark.parametrize(
    ("name", "wavelength"),
    [
        ("FeII_2600", 2600.17),
        ("Fe II 2600", 2600.17),
        ("FeII2600", 2600.17),
        ("Fe II λ2600.17 Å", 2600.17),
        ("Mg II 2803", 2803.53),
        ("Mg II 2804", 2803.53),
        ("C IV 1550", 1550.78),
        ("C IV 1551", 1550.78),
        ("C IV 1548.187", 1548.20),
        ("H I 1215", 1215.67),
        ("H I 1216", 1215.67),
        ("D I 1215", 1215.34),
        ("Na I 3303.9", 3303.93),
        ("C II* 1335.71", 1335.71),
        ("Si II* 1264", 1264.74),
        ("O I** 1306", 1306.03),
        ("Fe II* 2612", 2612.65),
        ("H2J0_1108.13", 1108.13),
    ],
)
def test_one_line_by_name(name, wavelength):
    (line,) = resolve_species(name)
    assert line.wavelength_aa == pytest.approx(wavelength, abs=0.006)


def test_every_name_selects_its_own_line():
    table = transitions()
    for name, wavelength in zip(table["name"], table["wavelength"].value, strict=True):
        (line,) = resolve_species(name)
        assert (line.name, line.wavelength_aa) == (name, wavelength)


@pytest.mark.parametrize(
    ("name", "message"),
    [
        ("N I 1200", r"ambiguous.*'N I 1199'.*'N I 1200\.2'.*'N I 1200\.7'"),
        ("Na I 3303", r"ambiguous.*3303\.319.*3303\.929"),
        ("Ca II 3933", r"vacuum.*Nearest matches: 'Ca II 3934'"),
        ("Zn IV", r"Nearest matches: 'Zn I"),
        ("Fe two", r"Nearest matches: 'Fe I"),
        ("siii", r"Nearest matches:.*'Si II'"),
        ("H2", r"a line for each of 'H2 J0'"),
        ("", "Unknown species"),
        ([], "empty"),
        (2796, "cannot be 2796"),
        (None, "cannot be None"),
        (["Mg II", "MgII_2796"], "Mg II 2796 is listed twice"),
    ],
)
def test_bad_names_say_what_to_write(name, message):
    with pytest.raises(AmlcError, match=message):
        resolve_species(name)
