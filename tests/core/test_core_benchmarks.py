"""What the core's benchmarks time gives the right answers."""

from importlib import import_module

import numpy as np
import pytest


@pytest.mark.filterwarnings("ignore::SyntaxWarning")
def test_against_amlc():
    pytest.importorskip("amlc")
    answers = import_module("compare_amlc").main(["--quick"])
    assert [kind for kind, _ in answers] == ["banded", "none", "dense"]
    for theirs, ours in answers.values():
        np.testing.assert_allclose(ours, theirs, rtol=1e-6)


def test_against_wofz():
    errors = import_module("voigt_kernel").main(["--quick"])
    assert len(errors) == 7 and max(errors.values()) < 1e-6


@pytest.mark.slow
def test_scaling(tmp_path):
    scaling = import_module("paper_scaling")
    # This stops if a log p that it times is not the integral over the coefficients.
    scaling.main(["--quick", "--figure", str(tmp_path / "scaling.png")])
    assert (tmp_path / "scaling.png").read_bytes().startswith(b"\x89PNG")
    sizes, terms = [10, 100, 300], [2, 4, 16]
    by_size, by_terms = scaling.powers(sizes, terms, np.outer(np.square(sizes), np.sqrt(terms)))
    np.testing.assert_allclose([by_size, by_terms], [[2] * 3, [0.5] * 3])
