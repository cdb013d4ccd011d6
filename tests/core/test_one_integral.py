"""Every form of the marginal integral, on the same problems, against a dense normal."""

from types import SimpleNamespace

import numpy as np
import pytest
from scipy.special import logsumexp, voigt_profile
from scipy.stats import multivariate_normal

from astro_amlc.core import DenseCovariance, MarginalizedLikelihood, as_operator
from astro_amlc.core.averaging import Mixture, Term
from astro_amlc.core.kernels.banded import NO_BAND
from astro_amlc.core.voigt import AMPLITUDE_CONSTANT, C_KMS
from astro_amlc.fitting.stacked_likelihood import fill_log_likelihoods

REST, F, B, LOG_N = 2796.0, 0.6, 20.0, 12.8


def make_case(n_pixels, has_lsf, n_continuum, n_foreground):
    """A line without damping, under nested priors and one with its own order and correlations."""
    rng = np.random.default_rng(n_pixels)
    n_grid = 2 * n_pixels + 3 if has_lsf else n_pixels
    velocity = np.linspace(-150, 150, n_grid)
    grid = REST / (1 - velocity / C_KMS)
    shape = np.sqrt(np.pi) * voigt_profile(velocity / B, np.sqrt(0.5), 0)
    d = np.exp(-AMPLITUDE_CONSTANT * 10**LOG_N * F * REST / B * shape)
    L = np.eye(n_pixels)
    if has_lsf:
        L = np.zeros((n_pixels, n_grid))
        for i in range(n_pixels):
            L[i, 2 * i : 2 * i + 5] = rng.dirichlet(np.ones(5))
    A_m = np.polynomial.legendre.legvander(velocity / 150, n_continuum - 1)
    A_b = rng.normal(size=(n_grid, n_foreground))
    sigma, k = rng.uniform(0.05, 0.1, n_pixels), n_continuum + n_foreground
    priors = [(np.arange(n), np.eye(n)[0], np.diag(0.5 ** np.arange(n))) for n in range(1, k + 1)]
    root = rng.normal(size=(k, k))
    priors.append((np.arange(k)[::-1], rng.normal(size=k), root @ root.T + np.eye(k)))
    return SimpleNamespace(
        grid=grid,
        d=d,
        L=L,
        operator=as_operator(L) if has_lsf else None,
        A_m=A_m,
        A_b=A_b,
        design=L @ np.hstack([d[:, None] * A_m, A_b]),
        sigma=sigma,
        y=L @ d + sigma * rng.normal(size=n_pixels),
        priors=priors,
    )


def dense_normal(case):
    def one(columns, mean, covariance):
        design = case.design[:, columns]
        total = np.diag(case.sigma**2) + design @ covariance @ design.T
        return multivariate_normal(design @ mean, total).logpdf(case.y)

    return logsumexp([one(*prior) for prior in case.priors])


def public_class(case, noise, is_compiled):
    n_m, logps = case.A_m.shape[1], []
    for columns, mean, covariance in case.priors:
        order = np.argsort(columns)
        columns, mean, covariance = columns[order], mean[order], covariance[np.ix_(order, order)]
        is_m = columns < n_m
        A_m, A_b = case.A_m[:, columns[is_m]], case.A_b[:, columns[~is_m] - n_m]
        like = MarginalizedLikelihood(case.y, noise, A_m, A_b, case.operator, c_cov=covariance)
        assert like.compiled == is_compiled
        logps.append(like.logp(case.d, A_m @ mean[is_m], A_b @ mean[~is_m]))
    return logsumexp(logps)


def general(case):
    return public_class(case, DenseCovariance(np.diag(case.sigma**2)), False)


def fused(case):
    return public_class(case, case.sigma**2, True)


def mixture(case):
    return Mixture(
        [
            Term(i, columns, mean, np.linalg.inv(C), -0.5 * np.linalg.slogdet(2 * np.pi * C)[1])
            for i, (columns, mean, C) in enumerate(case.priors)
        ]
    )


def averaged(case):
    design = np.ascontiguousarray(case.design.T / case.sigma)
    return mixture(case).average(design, case.y / case.sigma).logp - np.log(case.sigma).sum()


def stacked(case):
    """With errors that are stated at a third of their size, and a fitted scale of 3."""
    sigma, total, none = case.sigma / 3, np.full(2, np.nan), np.empty((0, 0))
    band = NO_BAND if case.operator is None else case.operator.band
    bases = [np.ascontiguousarray(each.T) for each in (case.A_m, case.A_b)]
    numbers = 1.0, 0.0, 0.0, 0.0, np.log(sigma).sum()
    fill_log_likelihoods(
        np.array([[0.0, B, LOG_N, 0.0, 1.0, 3.0]] * 2),
        (np.arange(5)[None], np.array([0, 1]), np.array([[REST, F, 0.0, 0.0, 0.0]]), None),
        (case.grid, *bases, band, none, np.ones(8), none),
        (case.y / sigma, 1 / sigma, none, mixture(case).arrays, (5, -1, -1), numbers),
        0.0,
        total,
    )
    assert total[0] == total[1]  # nothing is left over from the row before
    return total[0]


@pytest.mark.parametrize("form", [general, fused, averaged, stacked])
@pytest.mark.parametrize("has_lsf", [False, True], ids=["no LSF", "LSF"])
@pytest.mark.parametrize(
    ("n_pixels", "n_continuum", "n_foreground"), [(21, 1, 0), (30, 4, 0), (40, 3, 2), (259, 7, 1)]
)
def test_form_equals_a_dense_normal(form, has_lsf, n_pixels, n_continuum, n_foreground):
    case = make_case(n_pixels, has_lsf, n_continuum, n_foreground)
    # The stacked form computes the line itself, and the Voigt kernel is not exact.
    tolerance = 1e-5 if form is stacked else 1e-8
    assert form(case) == pytest.approx(dense_normal(case), abs=tolerance, rel=0)
