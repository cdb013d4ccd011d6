"""Every covariance against its dense matrix."""

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy import sparse

from astro_amlc.core import (
    AmlcError,
    BandedCovariance,
    DenseCovariance,
    DiagonalCovariance,
    as_covariance,
)


@pytest.mark.parametrize("scale", [1, 1e-34])
@pytest.mark.parametrize("wrap", [np.array, np.asfortranarray, sparse.csr_matrix, sparse.dia_array])
@pytest.mark.parametrize(
    ("width", "kind"), [(0, DiagonalCovariance), (3, BandedCovariance), (19, DenseCovariance)]
)
def test_against_dense(width, kind, wrap, scale):
    rng = np.random.default_rng(1)
    factor = np.triu(np.tril(rng.uniform(-0.3, 0.3, (20, 20))), -width) + np.eye(20)
    dense = scale * factor @ factor.T
    covariance = as_covariance(wrap(dense))
    assert isinstance(covariance, kind)
    assert as_covariance(covariance) is covariance
    assert covariance.size == 20
    assert_allclose(covariance.logdet, np.linalg.slogdet(dense)[1], rtol=1e-12)
    assert_allclose(covariance.variance, np.diag(dense))
    rows = rng.normal(size=(3, 20))
    before, factor = rows.copy(), factor * np.sqrt(scale)
    assert_allclose(covariance.solve(rows) @ dense, rows, atol=1e-12)
    assert_allclose(covariance.whiten(rows) @ factor.T, rows, atol=1e-12)
    assert_allclose(covariance.whiten_adjoint(rows) @ factor, rows, atol=1e-12)
    assert_array_equal(rows, before)
    assert covariance.solve(rows).flags.c_contiguous
    assert covariance.solve(rows[:0]).shape == (0, 20)


@pytest.mark.parametrize(
    ("matrix", "message"),
    [
        ([1.0, 0.0], "not positive definite"),
        ([1.0, np.inf], "NaN or infinity"),
        ([[1.0, 2.0], [2.0, 1.0]], "not positive definite"),
        (np.full((2, 2), 0.7), "not positive definite"),
        (np.eye(9) + np.eye(9, k=1) + np.eye(9, k=-1), "not positive definite"),
        (1e-34 * np.array([[1.0, 0.5], [0.0, 1.0]]), "not symmetric"),
        (sparse.csr_array(np.eye(9) + 0.1 * np.eye(9, k=1)), "not symmetric"),
        (np.ones((2, 3)), "square"),
        (np.ma.array([1.0, 2.0], mask=[0, 1]), "masked"),
        ([], "empty"),
    ],
)
def test_bad_input(matrix, message):
    with pytest.raises(AmlcError, match=message):
        as_covariance(matrix)
