"""The studies of the sampler, at their quick sizes."""

import numpy as np
import paper_mcmc as paper
import posterior_grid
import posterior_moves
import pytest
from scipy import signal, stats


def test_intervals_match_a_grid_integration():
    outcomes = posterior_grid.main(["--quick"])
    shares = posterior_grid.PROBABILITIES
    for found in outcomes.values():
        errors = np.sqrt(shares * (1 - shares) / found["ess"][:, None])
        assert np.all(np.abs(found["below"] - shares) < 4 * errors)
        np.testing.assert_allclose(*found["weights"], atol=0.03)
    assert not outcomes["unsaturated"]["flags"] - {"top_order"}
    assert "prior_limited" in outcomes["weak"]["flags"]


@pytest.mark.slow
def test_every_move_keeps_to_the_posterior():
    outcomes = posterior_moves.main(["--quick"])["weak"]
    assert {"stretch", "DE", "snooker", "independence", "default"} <= set(outcomes)
    for name, each in outcomes.items():
        # The medians are those of a run with 1,000 independent draws.
        error = 0.5 * np.sqrt(1 / each.ess + 1 / 1000)
        np.testing.assert_allclose(each.below, 0.5, atol=4 * error, err_msg=name)
    assert outcomes["default"].ess > 2 * outcomes["stretch"].ess


@pytest.mark.parametrize("has_lsf", [False, True])
def test_both_sides_of_the_comparison_are_one_posterior(has_lsf):
    [(marginalized, _), (full, draws)], _, _ = paper.prepare(2, 2, has_lsf)
    lines, coefficients = draws[:20, :4], draws[:20, 4:]
    conditional = [
        stats.multivariate_normal(*full.conditional(x)).logpdf(c)
        for x, c in zip(lines, coefficients, strict=True)
    ]
    assert np.ptp(full(draws[:20]) - marginalized(lines) - conditional) < 1e-4


def test_the_autocorrelation_time_is_that_of_an_autoregression():
    noise = np.random.default_rng(0).normal(size=(2000, 24, 2))
    tau, error = paper.autocorrelation_time(signal.lfilter([1], [1, -0.8], noise, axis=0))
    # Sokal's variance of the estimate is 2 (2 window + 1) tau² / draws.
    expected, scatter = (1 + 0.8) / (1 - 0.8), 9 * np.sqrt(2 * 73 / noise.size)
    assert tau == pytest.approx(expected, abs=3 * scatter)
    assert scatter / 3 < error < 3 * scatter


def test_r_hat_is_that_of_the_worst_parameter():
    means, variances = np.array([[-1.0, 0.0], [0.0, 3.0], [1.0, 6.0]]), np.tile([1.0, 3.0], (3, 1))
    assert paper.gelman_rubin(means, variances) == pytest.approx(np.sqrt(1 + 9 / 3))


@pytest.mark.slow
def test_both_sides_of_the_paper_study_converge(tmp_path):
    _, curves, _, _ = paper.main(["--quick", "--figure", str(tmp_path / "figure.png")])
    # Starts that are 3σ apart have an R-hat of √10. The full study finds 1.1 to 1.3 at 200 steps.
    assert all(1 <= curve[-1] < min(curve[0], 1.7) for curve in curves[1])
    assert (tmp_path / "figure.png").read_bytes().startswith(b"\x89PNG")
