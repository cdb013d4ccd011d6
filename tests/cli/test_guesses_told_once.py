"""A guess about a file is printed once, though the reader both records it and warns of it."""

import numpy as np
import pytest
from astropy.table import Table

from astro_amlc.cli import main

JOB = """\
[[spectrum]]
file = "star.fits"
lsf = "none"
[[line]]
species = "Mg II"
z = 1.0
[output]
figure = false
result = false
"""


@pytest.fixture(autouse=True)
def folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    wave = np.linspace(5588, 5598, 200)
    flux = np.exp(-np.exp(-(((wave - 5592.7) / 0.3) ** 2)))
    flux += np.random.default_rng(0).normal(0, 0.02, wave.size)
    columns = {"wave": wave, "flux": flux, "err": np.full(wave.size, 0.02)}
    Table(columns, units={"wave": "Angstrom"}).write("star.fits")
    (tmp_path / "job.toml").write_text(JOB)


def test_fit_warns_once(capsys):
    assert main(["fit", "job.toml"]) == 0
    lines = capsys.readouterr().err.splitlines()
    assert [line.split(":")[0] for line in lines if "air or vacuum" in line] == ["warning"]
    assert [line.split(":")[0] for line in lines if "flux unit" in line] == ["note"]


def test_info_only_lists_it(capsys):
    assert main(["info", "star.fits"]) == 0
    printed = capsys.readouterr()
    assert printed.out.count("air or vacuum") == 1 and not printed.err
