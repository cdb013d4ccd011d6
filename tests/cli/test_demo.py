"""The simulated example and the command that fits it."""

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

import astro_amlc as am
from astro_amlc.cli import main


def test_the_example_is_seeded():
    assert_array_equal(am.example_spectrum().flux, am.example_spectrum().flux)
    assert np.all(am.example_spectrum(1).flux != am.example_spectrum().flux)


def test_a_nearly_noiseless_example_gives_back_its_truth():
    spectrum = am.example_spectrum(snr=1e4)
    blue, red = (am.VoigtLine("Mg II", z=z, b=12, logN=12.8) for z in (1.0, 1.0004))
    result = am.fit(blue * red, spectrum, lsf=am.GaussianLSF(fwhm=spectrum.meta["fwhm"]))
    for line, truth in zip(result.lines, spectrum.meta["truth"], strict=True):
        for name in ("z", "b", "logN"):
            parameter = getattr(line, name)
            assert abs(parameter.value - truth[name]) < 4 * parameter.std
    assert_allclose(result.segments[0].continuum.value, spectrum.meta["continuum"].value, rtol=2e-4)


def test_demo_prints_truth_beside_result_and_writes_a_png(tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    assert main(["demo"]) == 0
    printed = capsys.readouterr().out
    assert "simulated" in printed
    rows = [line.split()[-5:-2] for line in printed.splitlines() if line.endswith(" sigma")]
    truth, fitted, error = np.array(rows, float).T
    assert truth.tolist() == [1.0, 14.0, 13.1, 1.0004, 9.0, 12.5]
    assert np.all(np.abs(fitted - truth) < 4 * error)
    assert (tmp_path / "astro_amlc_demo.png").read_bytes().startswith(b"\x89PNG")


@pytest.mark.parametrize("options", [["--seed=-1"], ["-o", "a.txt"], ["-o", "missing/a.png"]])
def test_bad_options_stop_before_the_fit(options, capsys):
    with pytest.raises(SystemExit, match="2"):
        main(["demo", *options])
    assert not capsys.readouterr().out
