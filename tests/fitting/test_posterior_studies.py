"""The studies of the sampler, at their quick sizes."""

import runpy
from pathlib import Path
from types import SimpleNamespace

import numpy as np
import pytest
from scipy import stats

BENCHMARKS = Path(__file__).parents[2] / "benchmarks"


def load(name):
    return SimpleNamespace(**runpy.run_path(str(BENCHMARKS / f"{name}.py")))


def test_intervals_match_a_grid_integration():
    study = load("posterior_grid")
    outcomes = study.main(["--quick"])
    shares = study.PROBABILITIES
    for found in outcomes.values():
        errors = np.sqrt(shares * (1 - shares) / found["ess"][:, None])
        assert np.all(np.abs(found["below"] - shares) < 4 * errors)
        np.testing.assert_allclose(*found["weights"], atol=0.03)
    assert not outcomes["unsaturated"]["flags"] - {"top_order"}
    assert "prior_limited" in outcomes["weak"]["flags"]


@pytest.mark.slow
def test_every_move_is_measured():
    rates = load("posterior_moves").main(["--quick"])["weak"]
    assert {"stretch", "DE", "snooker", "independence", "default"} <= set(rates)
    assert all(0 < rate < np.inf for rate, _ in rates.values())


@pytest.fixture(scope="module")
def paper():
    return load("paper_mcmc")


@pytest.mark.parametrize("has_lsf", [False, True])
def test_both_sides_of_the_comparison_are_one_posterior(paper, has_lsf):
    [(marginalized, _), (full, draws)], _, _ = paper.prepare(2, 2, has_lsf)
    lines, coefficients = draws[:20, :4], draws[:20, 4:]
    conditional = [
        stats.multivariate_normal(*full.conditional(x)).logpdf(c)
        for x, c in zip(lines, coefficients, strict=True)
    ]
    assert np.ptp(full(draws[:20]) - marginalized(lines) - conditional) < 1e-4


@pytest.mark.slow
def test_the_paper_study_prints_and_draws(paper, tmp_path, capsys):
    _, curves, _, ratios = paper.main(["--quick", "--figure", str(tmp_path / "figure.png")])
    assert all(np.all(curve >= 1) for curve in curves[1])
    assert all(np.all(row > 0) for row in ratios.values())
    assert "times as many" in capsys.readouterr().out
    assert (tmp_path / "figure.png").read_bytes().startswith(b"\x89PNG")
