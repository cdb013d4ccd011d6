"""Run the calibration and scaling studies at their quick sizes."""

import importlib
import re
from pathlib import Path

import numpy as np
import pytest


@pytest.fixture
def study(monkeypatch):
    monkeypatch.syspath_prepend(Path(__file__).parent.parent / "benchmarks")
    return importlib.import_module


def test_simulated_lines_are_those_that_the_package_fits(study):
    simulation = study("simulation")
    for scene in (simulation.WIDE, simulation.SATURATED, simulation.BLENDED, simulation.DAMPED):
        flux = scene.observe(scene.transmittance)
        result = study("calibration").Setting(scene, 1e3).fit(scene.truth, flux, 1e-3)
        np.testing.assert_allclose(result.table["logN"], scene.truth[:, 2], atol=2e-3)


@pytest.mark.slow
def test_calibration(study, capsys, tmp_path):
    calibration = study("calibration")
    calibration.main(["--quick", "--figure", str(tmp_path / "pulls.png")])
    rows = [line for line in capsys.readouterr().out.splitlines() if line.startswith("|")]
    settings = calibration.SETTINGS + calibration.WITH_PEERS + calibration.WITH_POSTERIOR
    assert len(rows) == len(settings + calibration.WITH_LEARNED_NOISE) + 4 * 2
    # Pooled over the unsaturated settings there are about 200 pulls: 0.68 with an error of 0.03.
    first = rows[2 : 2 + len(calibration.SETTINGS)]
    coverage = [
        float(re.search(r"\d\.\d{3}", row).group())
        for row in first
        if "saturated" not in row and "wing" not in row
    ]
    assert 0.55 < np.mean(coverage) < 0.81
    assert (tmp_path / "pulls.png").stat().st_size > 0


def test_injection(study, data_dir):
    fits = study("injection").main(["--most", "30", "--only", "X-shooter VIS"])
    default, given = np.mean(np.abs(fits[..., 0] / fits[..., 1]) < 1, axis=0)
    # Thirty windows give a coverage to about 0.07.
    assert 0.55 < default < 0.9
    assert given < 0.45


def test_lsf_width(study):
    shares, _ = study("lsf_width").coverage(study("simulation").NARROW, 3, np.random.default_rng(0))
    assert shares.shape == (2, 2, 2) and shares[1, :, 1].min() > 0.5


def test_many_knots(study):
    assert study("many_knots").time_fit(70, "given", 0.0) > 0  # It checks its own answer.


@pytest.mark.slow
def test_fit_scaling(study, capsys):
    study("fit_scaling").main(["--quick"])
    assert "| 1 to 10 segments |" in capsys.readouterr().out


def test_blind_search(study, capsys):
    study("blind_search").main(["--only", "survey", "--count", "8"])
    found = re.search(r"4 to inf sigma: (\S+) of", capsys.readouterr().out)
    assert float(found[1]) > 0.7
