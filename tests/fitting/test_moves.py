"""The fitted proposals, and whether the moves leave a known distribution unchanged."""

from types import SimpleNamespace

import numpy as np
import pytest
from scipy import stats
from scipy.special import exp1

from astro_amlc.sampling.burn_in import rescue_walkers
from astro_amlc.sampling.moves import BlockMove, MixtureMove, RedrawMove
from astro_amlc.sampling.proposal import StudentMixture, fit_mixture
from astro_amlc.sampling.transport_fit import fit_transport
from astro_amlc.sampling.walkers import EnsembleRun

WEIGHTS, CENTERS = np.array([0.3, 0.7]), np.array([[-1.0, 0.5], [1.5, 0.0]])
SHAPES = np.array([[[1.0, 0.6], [0.6, 2.0]], [[0.4, -0.1], [-0.1, 0.7]]])
MIXTURE = StudentMixture.of(WEIGHTS, CENTERS, SHAPES)
BOX = SimpleNamespace(lower=np.full(2, -7.0), upper=np.full(2, 7.0))


def test_mixture_density_matches_scipy():
    points = 3 * np.random.default_rng(0).standard_normal((50, 2))
    parts = [stats.multivariate_t(*pair, df=6) for pair in zip(CENTERS, SHAPES, strict=True)]
    expected = WEIGHTS @ [part.pdf(points) for part in parts]
    np.testing.assert_allclose(MIXTURE.log_density(points), np.log(expected), rtol=1e-10)


@pytest.mark.parametrize(
    "move",
    [
        MixtureMove(MIXTURE),
        MixtureMove(MIXTURE, 0.6),
        BlockMove(MIXTURE, 0.8),
        RedrawMove(BOX, np.arange(2)),
    ],
    ids=["independence", "step", "block", "redraw"],
)
def test_a_badly_matched_move_still_samples_a_normal(move):
    rng = np.random.default_rng(0)
    start = rng.uniform(-1, 1, (3000, 2))
    run = EnsembleRun(lambda x: -0.5 * np.sum(x**2, axis=1), start, [(move, 1.0)], rng, int, 4)
    run.advance(60)
    last = run.advance(5)[0][-1]
    assert stats.kstest(last.ravel(), "norm").pvalue > 1e-3
    assert stats.kstest(np.sum(last**2, axis=1), stats.chi2(2).cdf).pvalue > 1e-3


def test_fitted_mixture_follows_a_curved_ridge():
    rng = np.random.default_rng(0)
    along, across = rng.standard_normal((2, 100, 32))
    chain = np.stack([along, along**2 + 0.1 * across], axis=-1)
    mixture = fit_mixture(chain, rng)
    exact = stats.norm.logpdf(along) + stats.norm.logpdf(across) - np.log(0.1)
    # One normal distribution would miss by 2.6.
    assert exact.mean() - mixture.log_density(chain.reshape(-1, 2)).mean() < 0.4


def log_ridge(points):
    """A flat tail that ends in a cliff, and a second coordinate that follows its exponential."""
    x, y = points.T
    return np.where(x > -3, -(10.0**x) - 0.5 * ((y - 10.0**x) / 0.2) ** 2, -np.inf)


def ridge_cdf(x):
    return 1 - exp1(10.0**x) / exp1(1e-3)


@pytest.fixture(scope="module")
def ridge():
    """Independent draws, and a transport that was fitted to them."""
    rng, grid = np.random.default_rng(0), np.linspace(-3, 1.2, 2000)
    x = np.interp(rng.random(3000), ridge_cdf(grid), grid)
    points = np.column_stack([x, rng.normal(10.0**x, 0.2)])
    bounds, rates = np.array([[-3, -np.inf], [np.inf, np.inf]]), np.array([np.log(10), 0])
    return points, fit_transport(points, log_ridge(points), len(points), bounds, rates)


def test_a_transport_has_its_inverse_and_its_jacobian(ridge):
    points, transport = ridge[0][:50], ridge[1]
    images, log_volumes = transport.to_normal(points)
    back, again = transport.from_normal(images)
    np.testing.assert_allclose(back, points, atol=1e-9)
    np.testing.assert_allclose(again, log_volumes, atol=1e-9)
    slopes = [(transport.from_normal(images + 1e-6 * e)[0] - back) / 1e-6 for e in np.eye(2)]
    np.testing.assert_allclose(np.linalg.slogdet(np.stack(slopes, -1))[1], log_volumes, atol=1e-3)


def test_a_transport_makes_a_ridge_normal(ridge):
    points, transport = ridge
    images, log_volumes = transport.to_normal(points)
    errors = log_ridge(points) + log_volumes + 0.5 * np.sum(images**2, axis=1)
    assert errors.std() < 0.3


@pytest.mark.parametrize("size", [None, 0.8], ids=["independence", "step"])
def test_moves_through_a_transport_sample_the_ridge(ridge, size):
    rng = np.random.default_rng(0)
    moves = [(MixtureMove(MIXTURE, size, ridge[1]), 1.0)]
    run = EnsembleRun(log_ridge, ridge[0], moves, rng, int, 4)
    x, y = run.advance(30)[0][-1].T
    assert np.mean(x != ridge[0][:, 0]) > 0.95
    assert stats.kstest(x, ridge_cdf).pvalue > 1e-3
    assert stats.kstest((y - 10.0**x) / 0.2, "norm").pvalue > 1e-3


def test_only_walkers_far_below_the_rest_are_replaced():
    rng = np.random.default_rng(0)
    chain, heights = rng.standard_normal((30, 10, 3)), np.zeros((30, 10))
    chain[:, 2], heights[:, 2], heights[:, 5] = 50.0, -400.0, -15.0
    rescued, raised = rescue_walkers(chain, heights, rng)
    assert np.abs(rescued).max() < 6
    assert raised.min() == -15
    np.testing.assert_array_equal(np.delete(rescued, 2, axis=1), np.delete(chain, 2, axis=1))
