"""The core's benchmarks run, and their own checks of the answers pass."""

import runpy
import sys
from pathlib import Path

import pytest

FOLDER = Path(__file__).parents[2] / "benchmarks"


@pytest.fixture
def run(monkeypatch, capsys):
    pytest.importorskip("threadpoolctl")

    def run(name, *arguments):
        monkeypatch.syspath_prepend(FOLDER)
        monkeypatch.setattr(sys, "argv", [name, "--quick", *arguments])
        runpy.run_path(str(FOLDER / name), run_name="__main__")
        return capsys.readouterr().out

    return run


@pytest.mark.filterwarnings("ignore::SyntaxWarning")
def test_against_amlc(run):
    pytest.importorskip("amlc")
    assert run("compare_amlc.py").count("| log p") == 6


def test_against_wofz(run):
    assert "| far wing |" in run("voigt_kernel.py")


def test_scaling(run, tmp_path):
    output = run("paper_scaling.py", "--figure", str(tmp_path / "scaling.png"))
    assert output.count("power of M") == 3
    assert (tmp_path / "scaling.png").read_bytes().startswith(b"\x89PNG")
