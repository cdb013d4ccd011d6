"""The marginalized likelihood against dense algebra, quadrature, differences and QR."""

import itertools
import pickle

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.polynomial.legendre import legvander
from numpy.testing import assert_allclose
from scipy import integrate, linalg, sparse, stats
from scipy.sparse.linalg import LinearOperator

from astro_amlc.core import AmlcError, MarginalizedLikelihood

NOISES = ["diagonal", "banded", "dense", "rows object", "columns object"]
LSFS = ["none", "dense", "convolution", "oversampled", "scattered", "operator"]
PRIORS = ["flat", "diagonal", "dense", "columns object"]
every_kind = pytest.mark.parametrize(
    "kinds", list(itertools.product(NOISES, LSFS, PRIORS)), ids=str
)
seeded = settings(derandomize=True, deadline=None, database=None, max_examples=4)
seeds = st.integers(0, 2**32)


class RowsObject:
    def __init__(self, matrix):
        self.inverse = np.linalg.inv(matrix)
        self.logdet = np.linalg.slogdet(matrix)[1]

    def solve(self, rows):
        rows[:] = rows @ self.inverse  # in place, as a user's object may be
        return rows


class ColumnsObject:
    def __init__(self, matrix):
        self.matrix = matrix

    def apply_inverse(self, columns):
        return np.linalg.solve(self.matrix, columns)

    def get_logdet(self):
        return np.linalg.slogdet(self.matrix)[1]


def make_covariance(kind, size, sigma, rng):
    """Return a covariance as the likelihood gets it, and as a dense matrix."""
    if kind == "flat":
        return None, None
    factor = np.tril(rng.uniform(-1, 1, (size, size)), -1) / size**0.5 / 2
    factor = np.triu(factor, {"diagonal": 0, "banded": -2}.get(kind, -size))
    factor += np.diag(rng.uniform(0.7, 1.5, size))
    dense = sigma**2 * factor @ factor.T
    wrap = {
        "diagonal": np.diag,
        "banded": sparse.csr_array,
        "dense": np.array,
        "rows object": RowsObject,
        "columns object": ColumnsObject,
    }
    return wrap[kind](dense), dense


def make_lsf(kind, size, rng):
    """Return an asymmetric L with more columns than rows, and its dense matrix."""
    if kind == "none":
        return None, np.eye(size)
    step = 1 if kind == "convolution" else 2
    dense = np.zeros((size, step * size + 4))
    columns = step * np.arange(size)[:, None] + np.arange(5)
    np.put_along_axis(dense, columns, rng.uniform(0.05, 0.35, (size, 5)), axis=1)
    if kind == "dense":
        dense += 0.002 * rng.random(dense.shape)
        return dense, dense
    if kind == "operator":
        return LinearOperator(dense.shape, dense.dot, dense.T.dot, dtype=float), dense
    if kind == "scattered":
        dense[0, -1] = 0.1
    return sparse.csr_array(dense), dense


class Problem:
    """A random problem, with the textbook answers."""

    def __init__(self, kinds, seed, n_m=3, n_b=2, size=30, means=True):
        self.rng = rng = np.random.default_rng(seed)
        y_cov, self.K = make_covariance(kinds[0], size, 0.1, rng)
        L, self.L = make_lsf(kinds[1], size, rng)
        c_cov, self.prior = make_covariance(kinds[2], n_m + n_b, 1.0, rng)
        n = self.L.shape[1]
        A_m, A_b = legvander(np.linspace(-1, 1, n), n_m)[:, :n_m], rng.normal(size=(n, n_b))
        d = rng.uniform(0.1, 1, n)
        mu_m, mu_b = rng.normal(size=(2, n)) if means else (0, 0)
        self.at = (d, mu_m, mu_b)
        self.design = self.L @ np.hstack([d[:, None] * A_m, A_b])
        self.r = self.design @ rng.normal(size=n_m + n_b) + 0.1 * rng.normal(size=size)
        y = self.r + self.L @ (d * mu_m + mu_b)
        self.like = MarginalizedLikelihood(y, y_cov, A_m, A_b if n_b else None, L, c_cov=c_cov)
        weighted = np.linalg.solve(self.K, self.design)
        precision = 0 if self.prior is None else np.linalg.inv(self.prior)
        self.covariance = np.linalg.inv(self.design.T @ weighted + precision)
        self.mean = self.covariance @ weighted.T @ self.r

    def logp(self):
        if self.prior is not None:
            total = self.K + self.design @ self.prior @ self.design.T
            return stats.multivariate_normal(cov=total).logpdf(self.r)
        # A flat prior leaves the density of what the basis cannot reach, times a Jacobian.
        null = linalg.null_space(self.design.T)
        density = stats.multivariate_normal(cov=null.T @ self.K @ null).logpdf(self.r @ null)
        return density - np.log(linalg.svdvals(self.design)).sum()

    def joint(self, c):
        logp = stats.multivariate_normal(cov=self.K).logpdf(self.r - c @ self.design.T)
        if self.prior is not None:
            logp = logp + stats.multivariate_normal(cov=self.prior).logpdf(c)
        return logp


def check_gradient(like, at, rng):
    found = like.logp_and_gradient(*at)
    assert_allclose(found.logp, like.logp(*at), rtol=1e-13)
    for i, gradient in enumerate(found[1:]):
        direction, step = rng.normal(size=gradient.size), 1e-5
        up, down = (
            like.logp(*at[:i], at[i] + sign * step * direction, *at[i + 1 :]) for sign in (1, -1)
        )
        difference = (up - down) / (2 * step)
        assert abs(gradient @ direction - difference) < 1e-6 * np.linalg.norm(gradient)


@every_kind
@seeded
@given(seed=seeds, n_m=st.integers(1, 5), n_b=st.integers(0, 2), means=st.booleans())
def test_dense_normal_and_finite_differences(kinds, seed, n_m, n_b, means):
    problem = Problem(kinds, seed, n_m, n_b, means=means)
    like, at = problem.like, problem.at
    assert like.compiled == (
        kinds[0] == "diagonal" and kinds[1] in ("none", "convolution", "oversampled")
    )
    assert abs(like.logp(*at) - problem.logp()) < 1e-8
    conditional = like.conditional(*at)
    assert_allclose(conditional.mean, problem.mean, atol=1e-10)
    assert_allclose(conditional.covariance, problem.covariance, atol=1e-12)
    c = conditional.draw(1, rng=problem.rng)[0]
    assert abs(like.unmarginalized_logp(c, *at) - problem.joint(c)) < 1e-8
    check_gradient(like, at, problem.rng)


@every_kind
def test_numerical_integration(kinds):
    problem = Problem(kinds, 2, n_m=1, n_b=1)
    axes = problem.mean + np.outer(np.linspace(-9, 9, 61), np.diag(problem.covariance) ** 0.5)
    density = np.exp(problem.joint(np.stack(np.meshgrid(*axes.T), axis=-1)))
    integral = integrate.trapezoid(integrate.trapezoid(density, axes[:, 0]), axes[:, 1])
    assert abs(problem.like.logp(*problem.at) - np.log(integral)) < 1e-8


@pytest.mark.parametrize("lsf", ["none", "convolution", "oversampled"])
@pytest.mark.parametrize(("n_m", "n_b", "means"), [(4, 1, True), (5, 0, False), (0, 2, True)])
def test_compiled_path_across_blocks(lsf, n_m, n_b, means, monkeypatch):
    problem = Problem(("diagonal", lsf, "dense"), 3, n_m, n_b, size=530, means=means)
    monkeypatch.delattr(MarginalizedLikelihood, "_solve_general")
    assert abs(problem.like.logp(*problem.at) - problem.logp()) < 1e-8
    check_gradient(problem.like, problem.at, problem.rng)


@pytest.mark.parametrize("noise", ["diagonal", "dense"])
def test_no_coefficients(noise):
    problem = Problem((noise, "oversampled", "flat"), 3, 0, 0)
    expected = stats.multivariate_normal(cov=problem.K).logpdf(problem.r)
    assert abs(problem.like.logp(*problem.at) - expected) < 1e-8
    check_gradient(problem.like, problem.at, problem.rng)


@pytest.mark.parametrize("c_cov", [None, np.ones(5)], ids=["flat", "normal"])
@pytest.mark.parametrize("path", ["no L", "banded L", "banded K"])
def test_no_cancellation_at_high_signal_to_noise(path, c_cov):
    size, sigma, rng = 100_000, 1e-5, np.random.default_rng(4)
    L = sparse.diags_array([0.2, 0.5, 0.3], offsets=[0, 1, 2], shape=(size, size + 2))
    L = sparse.eye_array(size) if path == "no L" else L
    x = np.linspace(-1, 1, L.shape[1])
    A, d = legvander(x, 4), np.exp(-2 * np.exp(-0.5 * (x / 0.05) ** 2))
    bands = sigma * np.outer([1, 0.4 if path == "banded K" else 0], np.ones(size))
    factor = sparse.dia_array((bands, [0, -1]), shape=(size, size))
    design = L @ (d[:, None] * A)
    y = design @ [1, 0.2, -0.1, 0.05, 0.02] + factor @ rng.normal(size=size)
    like = MarginalizedLikelihood(
        y, factor @ factor.T, A, L=None if path == "no L" else L, c_cov=c_cov
    )
    assert like.compiled == (path != "banded K")

    stacked = linalg.solve_banded((1, 0), bands, np.column_stack([design, y]))
    if c_cov is not None:
        stacked = np.vstack([stacked, np.eye(5, 6)])
    pivots = abs(np.linalg.qr(stacked, mode="r").diagonal())
    expected = -0.5 * pivots[-1] ** 2 - np.log(pivots[:-1]).sum() - size * np.log(sigma)
    expected -= 0.5 * (len(stacked) - 5) * np.log(2 * np.pi)
    assert abs(like.logp(d) - expected) < 1e-3


@pytest.mark.parametrize("wrap", [np.diag, RowsObject])
def test_powers_of_raw_wavelength(wrap):
    """A nearly dependent basis spans the same space as a good one, with a known Jacobian."""
    x, rng = np.linspace(-1, 1, 60), np.random.default_rng(5)
    d = 1 - 0.6 * np.exp(-0.5 * (x / 0.1) ** 2)
    y, K = d * (1 + 0.1 * x) + 0.01 * rng.normal(size=60), wrap(1e-4 * np.eye(60))
    good = MarginalizedLikelihood(y, K, np.vander(x, 4)).logp_and_gradient(d)
    raw = np.vander(5000 + 50 * x, 4)
    like = MarginalizedLikelihood(y, K, raw)
    found = like.logp_and_gradient(d)
    assert abs(found.logp - (good.logp - 6 * np.log(50))) < 1e-6
    assert_allclose(found.d, good.d, atol=1e-4)
    assert_allclose(raw @ like.conditional(d).mean, np.polyval(np.polyfit(x, y / d, 3, w=d), x))


def test_flux_unit_only_shifts_logp():
    x = np.linspace(-1, 1, 40)
    y, A = 1 + 0.1 * np.sin(40 * x), np.vander(x, 3)
    one, tiny = (
        MarginalizedLikelihood(s * y, np.full(40, 0.01 * s**2), A, c_cov=np.full(3, s**2)).logp(1)
        for s in (1, 1e-17)
    )
    assert_allclose(tiny + 40 * np.log(1e-17), one, atol=1e-10)


def test_black_spectrum_returns_the_prior():
    like = MarginalizedLikelihood([0.1, -0.2], [1, 1], np.eye(2), c_cov=[4, 9])
    assert_allclose(like.conditional(0).covariance, np.diag([4, 9]))
    assert_allclose(like.logp(0), stats.norm.logpdf([0.1, -0.2]).sum())


def test_draws_follow_the_conditional():
    problem, n = Problem(("diagonal", "none", "dense"), 6), 100_000
    draws = problem.like.conditional(*problem.at).draw(n, rng=0)
    white = np.linalg.solve(np.linalg.cholesky(problem.covariance), (draws - problem.mean).T)
    assert_allclose(white.mean(axis=1), 0, atol=5 / n**0.5)
    assert_allclose(np.cov(white), np.eye(5), atol=5 * (2 / n) ** 0.5)


def test_pickle():
    problem = Problem(("diagonal", "oversampled", "dense"), 7)
    copy = pickle.loads(pickle.dumps(problem.like))
    assert copy.logp(*problem.at) == problem.like.logp(*problem.at)


GOOD = {"y_obs": np.ones(4), "y_cov": np.ones(4), "A_m": np.vander(np.arange(4), 2)}


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"y_obs": [1, 1, np.nan, 1]}, "y_obs contains NaN"),
        ({"y_obs": np.ones((2, 2))}, "one spectrum"),
        ({"y_cov": np.ones(3)}, "y_cov must be 4"),
        ({"y_cov": -np.ones(4)}, "y_cov.*not positive definite"),
        ({"y_cov": RowsObject(-np.eye(4))}, "not positive definite"),
        ({"c_cov": np.ones(3)}, "c_cov must be 2"),
        ({"c_cov": ColumnsObject(-np.eye(2))}, "c_cov is not positive definite"),
        ({"A_m": np.ones(4)}, "A_m must have shape"),
        ({"A_m": np.ones((5, 1))}, "L must have shape"),
        ({"A_m": np.ones((4, 5))}, "at least as many pixels"),
        ({"A_m": np.ones((4, 2))}, "linearly dependent"),
        ({"A_b": np.ones((4, 1))}, "linearly dependent"),
        ({"A_b": np.ones((3, 1))}, "A_b has 3"),
        ({"L": np.eye(3, 4)}, "L must have shape"),
    ],
)
def test_bad_problem(change, message):
    with pytest.raises(AmlcError, match=message):
        MarginalizedLikelihood(**GOOD | change).logp(1)


@pytest.mark.parametrize(
    ("at", "message"),
    [
        ((np.ones(3),), "d must be"),
        ((np.ones((4, 1)),), "d must be"),
        ((1, np.ones(5)), "mu_m must be"),
        (([1, 1, 1, np.nan],), "d contains NaN"),
        ((1, 0, np.inf), "mu_b contains NaN"),
        ((0,), "linearly dependent"),
    ],
)
def test_bad_call(at, message):
    with pytest.raises(AmlcError, match=message):
        MarginalizedLikelihood(**GOOD).logp(*at)


def test_large_problems_bring_their_own_scratch_space(monkeypatch):
    rng = np.random.default_rng(0)
    y, d, basis = rng.normal(size=301), rng.random(301), rng.normal(size=(301, 3))
    arguments = y, np.ones(301), basis, None, np.eye(301) + np.eye(301, k=1)
    expected = MarginalizedLikelihood(*arguments).logp_and_gradient(d, 0.5)
    monkeypatch.setattr("astro_amlc.core.likelihood._LARGE_BYTES", 0)
    found = MarginalizedLikelihood(*arguments).logp_and_gradient(d, 0.5)
    np.testing.assert_array_equal(np.hstack(found), np.hstack(expected))
