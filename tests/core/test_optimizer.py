import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from scipy.optimize import lsq_linear

from astro_amlc.core.optimizer import Local, minimize

UNBOUNDED = np.full(2, -np.inf), np.full(2, np.inf)


def least_squares(residual, jacobian):
    return Local(0.5 * residual @ residual, residual @ jacobian, jacobian.T @ jacobian)


def rosenbrock(x):
    residual = np.array([10 * (x[1] - x[0] ** 2), 1 - x[0]])
    return least_squares(residual, np.array([[-20 * x[0], 10], [-1, 0]]))


def test_follows_a_curved_valley():
    minimum = minimize(rosenbrock, np.array([-1.2, 1]), *UNBOUNDED, np.ones(2))
    assert minimum.converged
    assert_allclose(minimum.x, [1, 1], atol=1e-3)


@given(st.integers(0, 2**32 - 1))
def test_bounded_least_squares_matches_scipy(seed):
    rng = np.random.default_rng(seed)
    matrix, target = rng.normal(size=(12, 6)), 3 * rng.normal(size=12)
    lower, upper = np.full(6, -0.5), np.full(6, 0.5)
    expected = lsq_linear(matrix, target, (lower, upper), method="bvls")
    minimum = minimize(
        lambda x: least_squares(matrix @ x - target, matrix), np.zeros(6), lower, upper, np.ones(6)
    )
    assert minimum.converged
    assert minimum.local.value == pytest.approx(expected.cost, abs=1e-7)
    assert np.array_equal(np.abs(minimum.x) == 0.5, expected.active_mask != 0)


def test_running_out_of_steps_is_reported():
    minimum = minimize(rosenbrock, np.array([-1.2, 1]), *UNBOUNDED, np.ones(2), maxiter=2)
    assert not minimum.converged
    assert "maxiter=2" in minimum.message


def test_a_wall_of_nan_is_not_taken_for_a_minimum():
    def walled(x):
        local = least_squares(x - 5, np.eye(2))
        return local if x[0] < 1 else local._replace(value=np.nan)

    assert not minimize(walled, np.zeros(2), *UNBOUNDED, np.ones(2)).converged
