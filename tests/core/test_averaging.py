import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from scipy.special import logsumexp
from scipy.stats import multivariate_normal

from astro_amlc.core.averaging import Mixture, Term


def normal_term(candidate, columns, mean, covariance, probability):
    log_weight = np.log(probability) - 0.5 * np.linalg.slogdet(2 * np.pi * covariance)[1]
    return Term(candidate, np.array(columns), mean, np.linalg.inv(covariance), log_weight)


def random_case(seed):
    """Nested terms at two scales, and one with other columns and a full covariance."""
    rng = np.random.default_rng(seed)
    priors = [
        (list(range(n)), np.eye(n)[0], np.diag([1.0] + [scale**2] * (n - 1)))
        for n in (1, 2, 4)
        for scale in (0.1, 1.0)
    ]
    root = rng.normal(size=(3, 3))
    priors.append(([0, 2, 4], rng.normal(size=3), root @ root.T + np.eye(3)))
    probabilities = rng.dirichlet(np.full(len(priors), 3.0))
    design = rng.normal(size=(5, 12))
    data = design[0] + 0.3 * design[2] + rng.normal(size=12)
    terms = [normal_term(i, *priors[i], p) for i, p in enumerate(probabilities)]
    return Mixture(terms), priors, probabilities, design, data


@given(st.integers(0, 2**32 - 1))
def test_average_matches_a_sum_of_dense_normals(seed):
    mixture, priors, probabilities, design, data = random_case(seed)
    logps, means, covariances = [], np.zeros((len(priors), 5)), np.zeros((len(priors), 5, 5))
    for i, (columns, mean, covariance) in enumerate(priors):
        basis = design[columns].T
        total = np.eye(12) + basis @ covariance @ basis.T
        logps.append(multivariate_normal(basis @ mean, total).logpdf(data))
        gain = covariance @ basis.T @ np.linalg.inv(total)
        means[i, columns] = mean + gain @ (data - basis @ mean)
        covariances[i][np.ix_(columns, columns)] = covariance - gain @ basis @ covariance
    logp = logsumexp(logps, b=probabilities)
    weights = probabilities * np.exp(np.array(logps) - logp)

    average = mixture.average(design, data)
    assert average.logp == pytest.approx(logp, abs=1e-8)
    assert_allclose(average.weights, weights, atol=1e-9)
    assert_allclose(average.mean, weights @ means, atol=1e-9)
    assert_allclose(average.within, np.tensordot(weights, covariances, 1), atol=1e-9)
    assert_allclose(average.between, np.cov(means.T, aweights=weights, ddof=0), atol=1e-9)
    assert_allclose(average.misfit, data - weights @ means @ design, atol=1e-9)


def test_draws_have_the_mixtures_moments():
    mixture, _, _, design, data = random_case(0)
    average = mixture.average(design, data)
    draws = mixture.draw(design, data, 200_000, np.random.default_rng(0))
    assert_allclose(draws.mean(axis=0), average.mean, atol=5e-3)
    assert_allclose(np.cov(draws.T), average.within + average.between, atol=2e-3)


def test_no_cancellation_at_high_signal_to_noise():
    n = 100_000
    design = 1e5 * np.polynomial.legendre.legvander(np.linspace(-1, 1, n), 4).T.copy()
    data = [1, 0.2, -0.1, 0, 0] @ design + np.random.default_rng(0).normal(size=n)
    sizes = range(1, 6)
    terms = [normal_term(k, range(k), np.zeros(k), np.eye(k), 0.2) for k in sizes]
    logps = []
    for k in sizes:
        q, r = np.linalg.qr(np.vstack([design[:k].T, np.eye(k)]))
        padded = np.concatenate([data, np.zeros(k)])
        misfit = padded - q @ (q.T @ padded)
        logps.append(-0.5 * misfit @ misfit - np.log(np.abs(np.diag(r))).sum())
    expected = logsumexp(logps, b=0.2) - 0.5 * n * np.log(2 * np.pi)
    assert Mixture(terms).average(design, data).logp == pytest.approx(expected, abs=1e-3)


def test_a_divergent_flat_prior_has_no_likelihood():
    flat = Term(0, np.arange(2), np.zeros(2), np.zeros((2, 2)), 0.0)
    assert Mixture([flat]).average(np.ones((2, 5)), np.ones(5)).logp == -np.inf
