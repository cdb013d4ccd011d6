"""Default fits of the real spectra that come with linetools, against published values.

These need no data folder. The values and their sources are in real_cases.py.
"""

import importlib
import math

import astropy.units as u
import numpy as np
import pytest
from real_cases import PH957, Q0002, read_once

import astro_amlc as am

KMS = u.km / u.s
ESI = am.GaussianLSF(50 * KMS, width_error=0.1)


@pytest.fixture(scope="module")
def ph957():
    return am.read_spectrum(am.example_file("PH957_f.fits"), medium="air")


def assert_agree(ours, theirs, their_error):
    assert ours.value == pytest.approx(theirs, abs=2 * math.hypot(ours.std, their_error))


def test_a_damped_line_in_its_forest(ph957):
    line = am.VoigtLine("H I 1215", z=2.309, b=20, logN=21, fixed={"b": True})
    lsf = am.GaussianLSF(ESI.fwhm)
    result = am.fit(line, ph957, (3950, 4100) * u.AA, lsf=lsf, interlopers="fit")
    assert_agree(result.total_logN("H I"), *PH957["H I"])
    assert result.total_logN("H I").std < 0.08


def test_weak_metal_lines_at_moderate_resolution(ph957):
    columns = {
        "Si II 1808": 15,
        ("Cr II 2056", "Cr II 2062", "Cr II 2066"): 13,
        ("Fe II 1611", "Fe II 2249", "Fe II 2260"): 15,
        ("Ni II 1741", "Ni II 1751"): 13,
        "Zn II": 12,
        "Mg I 2026": 12,
    }
    cloud = am.cloud(columns, z=2.309)
    result = am.fit(cloud, ph957, am.velocity_windows(cloud, ph957, 300 * KMS), lsf=ESI)
    for ion in "Cr II", "Fe II", "Ni II", "Zn II":
        assert_agree(result.total_logN(ion), *PH957[ion])
        assert result.total_logN(ion).std < 0.05
    # Neeleman et al. have z = 2.3090. The Earth's motion, which is left in this file, is 30 km/s
    # at most; air taken for vacuum would be 83.
    assert result.table["z"][0] == pytest.approx(2.309, abs=3.309 * 30 / 299792.458)


def test_the_search_finds_the_published_clouds_and_totals():
    spectrum = read_once(am.example_file("q0002m422.txt.gz"))
    species = ["Al III", "Al II 1670", "Si II 1526"]
    windows = am.velocity_windows(am.cloud(dict.fromkeys(species, 12), z=2.4641), spectrum, 100)
    result = am.find_components(species, spectrum, windows, z=2.4641, lsf=am.GaussianLSF(6 * KMS))
    assert result.search.count == 3 and not result.flags
    # Crighton et al.'s two narrow clouds, to half a km/s.
    assert list(result.table["z"][[0, 3]]) == pytest.approx([2.463919, 2.464158], abs=6e-6)
    for ion in "Al III", "Al II", "Si II":
        assert_agree(result.total_logN(ion), Q0002[ion], 0.0)


def test_the_errors_of_injected_lines_hold_the_truth(monkeypatch):
    monkeypatch.delenv("ASTRO_AMLC_DATA", raising=False)
    fits = importlib.import_module("injection").main(["--most", "8"])
    assert len(fits) == 5 * 8 * 3  # spectra, windows, lines
    default, given = np.abs(fits[..., 0] / fits[..., 1]).T
    # A window's three lines share its noise. Twice the binomial error of 40 is 0.15 and 0.07.
    assert np.mean(default < 1) == pytest.approx(0.683, abs=0.15)
    assert np.mean(default < 2) > 0.954 - 0.07
    assert np.mean(given < 1) < np.mean(default < 1) and np.mean(given < 2) < np.mean(default < 2)
